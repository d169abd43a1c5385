"""Finds the size of the beats afresh: at the start, and after a silence that may be a drop in gain."""

from firmware_sim.core.fixed_point import OCTAVE_Q8, i32, q8, since, u32
from firmware_sim.core.jit import step
from firmware_sim.detector.amplitudes import prominence_q8, sharpness_q8, size_q8, start_amplitudes
from firmware_sim.detector.candidates import BLUNTEST_QRS_Q8, MEASURE_AGE, STANDS_OUT_Q8
from firmware_sim.detector.evidence import MATCHED_Q10, T_WAVE_END
from firmware_sim.detector.repetition import queued_before
from firmware_sim.detector.state import BAND20, IMPULSE_LAG, QUEUE, Candidate, Detector, ticks
from firmware_sim.detector.waveform import NO_QRS

SILENCE = ticks(2650)  # until the next beat at 25 bpm has been measured
RETRY = ticks(250)
LOOK_BACK = ticks(3000)
SHARPEST_QRS_Q8 = q8(2.54)  # a pacemaker's spike is sharper
NARROW_WAIT = ticks(800)  # shorter reports the first beat sooner, and may learn from an artefact
BLUNT_WAIT = ticks(2000)  # it may be a T wave, with its next QRS this far off
UNQUESTIONED_DROP_Q8 = q8(2.5)  # more learns from the P waves of a pause
CERTAIN_BEATS = 4  # of the dominant shape; fewer may have been artefacts


@step
def take_up_rhythm(detector: Detector) -> None:
    """Has a rhythm's first waves judged again, as far as they came after the last beat."""
    age, detector.new_rhythm_age = i32(detector.new_rhythm_age), 0
    if not detector.amplitudes.known:
        start_amplitudes(detector.amplitudes, queued_before(detector, i32(1)))
    while (
        age > 1 and detector.last.exists and since(queued_before(detector, age).tick, detector.last.tick) <= 0
    ):
        age -= 1
    if age > since(detector.queued, detector.judged):
        detector.judged = i32(detector.queued - age)
        if detector.holding and since(detector.held.tick, queued_before(detector, age).tick) >= 0:
            detector.holding = 0


@step
def above_flanks_q8(candidate: Candidate) -> int:
    return i32(candidate.log2_q8[BAND20] - max(candidate.before_q8, candidate.after_q8))


@step
def find_likely_beats(detector: Detector) -> tuple[int, int]:
    """How far back in the queue lie the largest and the first of the unexplained candidates; 0 for none."""
    largest = first = i32(0)
    for age in range(1, QUEUE + 1):
        candidate = queued_before(detector, i32(age))
        explained = detector.last.exists and since(candidate.tick, detector.last.tick) < T_WAVE_END
        if explained or u32(detector.tick - candidate.tick) > u32(LOOK_BACK):
            break
        if not candidate.side or candidate.waveform == NO_QRS or prominence_q8(candidate) < STANDS_OUT_Q8:
            continue
        # One loud flank may be the rest of a burst of noise. If the wave has a twin, it is its other edge.
        alone = candidate.period or above_flanks_q8(candidate) >= OCTAVE_Q8 // 2
        if alone and (
            not largest or candidate.log2_q8[BAND20] > queued_before(detector, largest).log2_q8[BAND20]
        ):
            largest = i32(age)
        if (
            largest
            and candidate.log2_q8[BAND20] > queued_before(detector, largest).log2_q8[BAND20] - 2 * OCTAVE_Q8
        ):
            first = i32(age)
    return largest, first


@step
def may_be_shrunken_beat(detector: Detector, candidate: Candidate, narrow: bool) -> bool:
    """A pause must stay empty, though P waves go on in it. So what is far smaller has to look like a QRS."""
    if detector.classes[detector.dominant].beats < CERTAIN_BEATS:
        return True
    if size_q8(detector.amplitudes, candidate, BAND20) >= -UNQUESTIONED_DROP_Q8:
        return True
    if candidate.match_q10 >= MATCHED_Q10:
        return bool(above_flanks_q8(candidate) >= 2 * OCTAVE_Q8)
    return bool(narrow and above_flanks_q8(candidate) >= 3 * OCTAVE_Q8)


@step
def relearn(detector: Detector) -> None:
    """If something has stood out like a QRS, takes the amplitudes from it, and has the queue judged again."""
    detector.relearn_tick = i32(detector.tick + RETRY)
    largest, first = find_likely_beats(detector)
    if not largest:
        return
    best = queued_before(detector, largest)
    narrow = BLUNTEST_QRS_Q8 < sharpness_q8(best.log2_q8) < SHARPEST_QRS_Q8
    waited = since(detector.tick, queued_before(detector, first).tick)
    seen_enough = (
        waited >= (NARROW_WAIT if narrow else BLUNT_WAIT) or detector.ending_ticks > MEASURE_AGE + IMPULSE_LAG
    )
    if seen_enough and may_be_shrunken_beat(detector, best, narrow):
        start_amplitudes(detector.amplitudes, best)
        detector.judged = i32(detector.queued - first)
