"""Finds the size of the beats afresh: at the start, and after a silence that may be a drop in gain."""

from firmware_sim.core.fixed_point import OCTAVE, Int, i32, since, u32
from firmware_sim.core.jit import Record, step
from firmware_sim.detector.candidates import BLUNTEST_QRS, MEASURE_AGE, STANDS_OUT
from firmware_sim.detector.evidence import FAMILIAR, T_WAVE_END
from firmware_sim.detector.levels import contrast, sharpness, size, start_levels
from firmware_sim.detector.repetition import queued_before
from firmware_sim.detector.state import FAST, IMPULSE_LAG, QUEUE, ticks
from firmware_sim.detector.waveform import NO_QRS

SILENCE = ticks(2650)  # until the next beat at 25 bpm has been measured
RETRY = ticks(250)
LOOK_BACK = ticks(3000)

# A pacemaker's spike is sharper.
SHARPEST_QRS = 650
SHARP_WAIT = ticks(800)
BLUNT_WAIT = ticks(2000)  # it may be a T wave, with its next QRS this far off

DEEPEST_UNQUESTIONED_DROP = 640
CERTAIN_BEATS = 4  # of the dominant shape; fewer may have been artefacts


@step
def take_up_rhythm(detector: Record) -> None:
    """Has a rhythm's first waves judged again, as far as they came after the last beat."""
    age, detector.new_rhythm_age = i32(detector.new_rhythm_age), 0
    if not detector.levels.known:
        start_levels(detector.levels, queued_before(detector, i32(1)))
    while (
        age > 1 and detector.last.exists and since(queued_before(detector, age).tick, detector.last.tick) <= 0
    ):
        age -= 1
    if age > since(detector.queued, detector.judged):
        detector.judged = i32(detector.queued - age)
        if detector.holding and since(detector.held.tick, queued_before(detector, age).tick) >= 0:
            detector.holding = 0


@step
def above_both_flanks(candidate: Record) -> Int:
    return i32(candidate.level[FAST] - max(candidate.before, candidate.after))


@step
def find_likely_beats(detector: Record) -> tuple[Int, Int]:
    """How far back in the queue lie the largest and the first of the unexplained candidates; 0 for none."""
    largest = first = i32(0)
    for age in range(1, QUEUE + 1):
        candidate = queued_before(detector, i32(age))
        explained = detector.last.exists and since(candidate.tick, detector.last.tick) < T_WAVE_END
        if explained or u32(detector.tick - candidate.tick) > u32(LOOK_BACK):
            break
        if not candidate.side or candidate.waveform == NO_QRS or contrast(candidate) < STANDS_OUT:
            continue
        # One loud flank may be the rest of a burst of noise. If the wave has a twin, it is its other edge.
        alone = candidate.period or above_both_flanks(candidate) >= OCTAVE // 2
        if alone and (not largest or candidate.level[FAST] > queued_before(detector, largest).level[FAST]):
            largest = i32(age)
        if largest and candidate.level[FAST] > queued_before(detector, largest).level[FAST] - 2 * OCTAVE:
            first = i32(age)
    return largest, first


@step
def may_be_shrunken_beat(detector: Record, candidate: Record, narrow: bool) -> bool:
    """A pause must stay empty, though P waves go on in it. So what is far smaller has to look like a QRS."""
    if detector.classes[detector.dominant].beats < CERTAIN_BEATS:
        return True
    if size(detector.levels, candidate, FAST) >= -DEEPEST_UNQUESTIONED_DROP:
        return True
    if candidate.likeness >= FAMILIAR:
        return bool(above_both_flanks(candidate) >= 2 * OCTAVE)
    return bool(narrow and above_both_flanks(candidate) >= 3 * OCTAVE)


@step
def relearn(detector: Record) -> None:
    """If something has stood out like a QRS, takes the levels from it, and has the queue judged again."""
    detector.relearn_tick = i32(detector.tick + RETRY)
    largest, first = find_likely_beats(detector)
    if not largest:
        return
    best = queued_before(detector, largest)
    narrow = BLUNTEST_QRS < sharpness(best.level) < SHARPEST_QRS
    waited = since(detector.tick, queued_before(detector, first).tick)
    seen_enough = (
        waited >= (SHARP_WAIT if narrow else BLUNT_WAIT) or detector.ending_ticks > MEASURE_AGE + IMPULSE_LAG
    )
    if seen_enough and may_be_shrunken_beat(detector, best, narrow):
        start_levels(detector.levels, best)
        detector.judged = i32(detector.queued - first)
