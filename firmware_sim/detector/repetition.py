"""A wave that repeats at even intervals is evidence of a heart, even with no quiet around it.

Each candidate looks back for its twin: the last wave of the same shape and size, with nothing larger in
between. Twins at even intervals make a run, and a run that lasts is a rhythm.
"""

from firmware_sim.core.fixed_point import OCTAVE, Int, i32, magnitude, since
from firmware_sim.core.jit import Record, inline, step
from firmware_sim.detector.correlation import candidate_correlation
from firmware_sim.detector.evidence import FAMILIAR, REFRACTORY
from firmware_sim.detector.levels import contrast
from firmware_sim.detector.sampling import is_coarse
from firmware_sim.detector.state import FAST, QUEUE, SLOW, SPAN, ticks

TWIN_CANDIDATES = 6  # how far back to look: a cycle seldom has more envelope peaks
LONGEST_PERIOD = ticks(2500)
SAME_WAVE = ticks(90)  # two marks this close lie on one wave
SAME_SIZE = OCTAVE // 3
EQUAL_EDGES = 24  # the two edges of one wide QRS take turns at being the larger
TWIN_CORRELATION = 960
EXACT_CORRELATION = 990  # three such waves are enough; less alike, it takes five
SHORTEST_RUN = ticks(1050)  # a shorter one fits between two normal beats, as tremor does
FAINTEST_RHYTHM = 7 * OCTAVE // 2  # below the input's swing: the aliases of a loud hum repeat too
LOOKALIKE_CORRELATION = 850
T_WAVE_END = ticks(450)


@inline
def queued_before(detector: Record, age: Int) -> Record:
    return detector.queue[(detector.queued - age) & (QUEUE - 1)]


@inline
def strength(candidate: Record) -> Int:
    return i32(candidate.level[FAST] + candidate.level[SLOW])


@step
def twin_correlation(candidate: Record, other: Record) -> Int:
    """0 for waves of different sizes."""
    in_span, in_band = candidate.level[SPAN] - other.level[SPAN], candidate.level[SLOW] - other.level[SLOW]
    if max(magnitude(in_span), magnitude(in_band)) > SAME_SIZE or not other.side:
        return i32(0)
    broad = candidate_correlation(candidate.shape.broad, other.shape.broad)
    return min(broad, candidate_correlation(candidate.shape.slow, other.shape.slow))


@step
def find_twin(detector: Record, candidate: Record) -> None:
    """For a candidate that is about to join the queue."""
    largest_between = i32(-(2**20))
    for age in range(1, TWIN_CANDIDATES + 1):
        other = queued_before(detector, i32(age))
        period = since(candidate.tick, other.tick)
        if not 0 <= period <= LONGEST_PERIOD:
            return
        alike = twin_correlation(candidate, other)
        if period >= SAME_WAVE and alike >= TWIN_CORRELATION:
            if largest_between <= max(strength(candidate), strength(other)) + EQUAL_EDGES:
                candidate.period, candidate.twin_age = period, age
                extend_run(detector, candidate, other, alike)
            return
        if other.side:
            if other.likeness > FAMILIAR > candidate.likeness and period >= REFRACTORY:
                return  # the known heart beats on, so what repeats around it is something else
            largest_between = max(largest_between, strength(other))


@step
def extend_run(detector: Record, candidate: Record, twin: Record, alike: Int) -> None:
    period = candidate.period
    if period < REFRACTORY or candidate.level[SPAN] < detector.condition.swing - FAINTEST_RHYTHM:
        return
    even = magnitude(period - twin.period) <= (period >> 3) + 2
    candidate.run_ticks = min((twin.run_ticks if even else 0) + period, 2**14)
    periods = 1 if alike >= EXACT_CORRELATION else 3
    if candidate.run_ticks >= SHORTEST_RUN and candidate.run_ticks > periods * period:
        mark_rhythm(detector, candidate)


@step
def mark_rhythm(detector: Record, candidate: Record) -> None:
    """Marks a run back to its start. Its first waves were judged without this, and are judged again."""
    wave, age, in_run = candidate, i32(0), True
    wave.repeats = 1
    while in_run and age + wave.twin_age < QUEUE:
        age, in_run = i32(age + wave.twin_age), wave.run_ticks > wave.period
        wave = queued_before(detector, age)
        if wave.repeats:
            return
        wave.repeats, detector.new_rhythm_age = 1, age + 1


@step
def may_follow_a_missed_beat(detector: Record, beat: Record) -> bool:
    """Since the last beat lies a wave that could as well be one. Then the rate could read half."""
    interval = since(beat.tick, detector.last.tick)
    expected = detector.rhythm.expected
    if is_coarse(detector.sampler) and 4 * magnitude(interval - 2 * expected) < expected:
        return True  # a narrow QRS can fall between two samples, and leave no wave at all
    for age in range(1, QUEUE + 1):
        other = queued_before(detector, i32(age))
        after_last = since(other.tick, detector.last.tick)
        if after_last < SAME_WAVE:
            break
        apart = min(i32(interval - after_last), after_last)
        if apart >= SAME_WAVE and rivals(detector, beat, other, apart, 5 * apart > 2 * interval):
            return True
    return False


@step
def rivals(detector: Record, beat: Record, other: Record, apart: Int, midway: bool) -> bool:
    """`apart` is the other wave's distance from the nearer beat."""
    smaller = i32(beat.level[SPAN] - other.level[SPAN])
    if apart >= REFRACTORY and contrast(beat) < OCTAVE and smaller < OCTAVE // 2:
        return True  # the beat stands out neither by quiet nor by size
    if midway and apart > T_WAVE_END and smaller < 3 * OCTAVE // 4:
        return True
    if midway and 4 * apart > 3 * detector.rhythm.expected and smaller < 3 * OCTAVE // 2:
        return True  # just where a beat was due
    return bool(twin_correlation(beat, other) >= LOOKALIKE_CORRELATION)
