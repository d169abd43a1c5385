"""A wave that repeats at even intervals is evidence of a heart, even with no quiet around it.

Each candidate looks back for its twin: the last wave of the same shape and size, with nothing larger in
between. Twins at even intervals make a run, and a run that lasts is a rhythm.
"""

from firmware_sim.core.fixed_point import OCTAVE_Q8, i32, magnitude, q8, q10, since
from firmware_sim.core.jit import inline, step
from firmware_sim.core.ring import ring_get
from firmware_sim.detector.amplitudes import prominence_q8
from firmware_sim.detector.correlation import candidate_correlation
from firmware_sim.detector.evidence import MATCHED_Q10, REFRACTORY, T_WAVE_END
from firmware_sim.detector.sampling import is_coarse
from firmware_sim.detector.state import (
    BAND10,
    BAND20,
    HEIGHT,
    QUEUE,
    Candidate,
    Detector,
    ticks,
)

TWIN_CANDIDATES = 6  # how far back to look: a cycle seldom has more envelope peaks
LONGEST_PERIOD = ticks(2500)
SAME_WAVE = ticks(90)  # two marks this close lie on one wave
SAME_SIZE_Q8 = q8(0.332)  # breathing stays within this
EQUAL_EDGES_Q8 = q8(0.094)  # the two edges of one wide QRS take turns at being the larger
TWIN_Q10 = q10(0.9375)  # less finds rhythms in motion artefacts
EXACT_TWIN_Q10 = q10(0.967)  # three such waves are enough; less alike, it takes five
SHORTEST_RUN = ticks(1050)  # a shorter one fits between two normal beats, as tremor does
FAINTEST_RHYTHM_Q8 = q8(3.5)  # below the input's height: the aliases of a loud hum repeat too
SHORTEST_HALF = ticks(170)  # the two edges of one QRS lie closer
LOOKALIKE_Q10 = q10(0.83)  # less withholds the rate more often


@inline
def queued_before(detector: Detector, age: int) -> Candidate:
    return ring_get(detector.queue, detector.queued - age)


@inline
def strength(candidate: Candidate) -> int:
    return i32(candidate.log2_q8[BAND20] + candidate.log2_q8[BAND10])


@step
def twin_match_q10(candidate: Candidate, other: Candidate) -> int:
    """0 for waves of different sizes."""
    in_height, in_band = (
        candidate.log2_q8[HEIGHT] - other.log2_q8[HEIGHT],
        candidate.log2_q8[BAND10] - other.log2_q8[BAND10],
    )
    if max(magnitude(in_height), magnitude(in_band)) > SAME_SIZE_Q8 or not other.side:
        return i32(0)
    broad = candidate_correlation(candidate.windows.broad, other.windows.broad)
    return min(broad, candidate_correlation(candidate.windows.band10, other.windows.band10))


@step
def find_twin(detector: Detector, candidate: Candidate) -> None:
    """For a candidate that is about to join the queue."""
    largest_between = i32(-(2**20))
    for age in range(1, TWIN_CANDIDATES + 1):
        other = queued_before(detector, i32(age))
        period = since(candidate.tick, other.tick)
        if not 0 <= period <= LONGEST_PERIOD:
            return
        alike_q10 = twin_match_q10(candidate, other)
        if period >= SAME_WAVE and alike_q10 >= TWIN_Q10:
            if largest_between <= max(strength(candidate), strength(other)) + EQUAL_EDGES_Q8:
                candidate.period, candidate.twin_age = period, age
                extend_run(detector, candidate, other, alike_q10)
            return
        if other.side:
            if other.match_q10 > MATCHED_Q10 > candidate.match_q10 and period >= REFRACTORY:
                return  # the known heart beats on, so what repeats around it is something else
            largest_between = max(largest_between, strength(other))


@step
def extend_run(detector: Detector, candidate: Candidate, twin: Candidate, alike_q10: int) -> None:
    period = candidate.period
    if period < REFRACTORY or candidate.log2_q8[HEIGHT] < detector.signal.height_q8 - FAINTEST_RHYTHM_Q8:
        return
    even = magnitude(period - twin.period) <= (period >> 3) + 2
    candidate.run_ticks = min((twin.run_ticks if even else 0) + period, 2**14)
    periods = 1 if alike_q10 >= EXACT_TWIN_Q10 else 3
    if candidate.run_ticks >= SHORTEST_RUN and candidate.run_ticks > periods * period:
        mark_rhythm(detector, candidate)


@step
def mark_rhythm(detector: Detector, candidate: Candidate) -> None:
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
def may_follow_a_missed_beat(detector: Detector, beat: Candidate) -> bool:
    """Since the last beat lies a wave that could as well be one. Then the rate could read half."""
    interval = since(beat.tick, detector.last.tick)
    expected = detector.rr.expected
    if is_coarse(detector.resampler) and 4 * magnitude(interval - 2 * expected) < expected:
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
def rivals(detector: Detector, beat: Candidate, other: Candidate, apart: int, midway: bool) -> bool:
    """`apart` is the other wave's distance from the nearer beat."""
    smaller = i32(beat.log2_q8[HEIGHT] - other.log2_q8[HEIGHT])
    if (
        apart >= (SHORTEST_HALF if midway else REFRACTORY)
        and prominence_q8(beat) < OCTAVE_Q8
        and smaller < OCTAVE_Q8 // 2
    ):
        return True  # the beat stands out neither by quiet nor by size
    if midway and apart > T_WAVE_END and smaller < 3 * OCTAVE_Q8 // 4:
        return True
    if midway and 4 * apart > 3 * detector.rr.expected and smaller < 3 * OCTAVE_Q8 // 2:
        return True  # just where a beat was due
    return bool(twin_match_q10(beat, other) >= LOOKALIKE_Q10)
