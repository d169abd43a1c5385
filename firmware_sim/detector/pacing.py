"""A pacemaker's spike that the recorder has smeared is too wide for an impulse. Its QRS gives it away."""

from firmware_sim.core.fixed_point import OCTAVE_Q8, at, i32, q8, since
from firmware_sim.core.jit import step
from firmware_sim.detector.amplitudes import is_thin, sharpness_q8
from firmware_sim.detector.evidence import MATCHED_Q10
from firmware_sim.detector.repetition import queued_before
from firmware_sim.detector.sampling import IMPULSE
from firmware_sim.detector.shapes import ESTABLISHED_BEATS
from firmware_sim.detector.state import BAND20, BAND30, HEIGHT, Candidate, Detector, ticks

NARROW_Q8 = q8(1.133)  # the sharpness of a normal QRS, or of anything narrower
WIDE_Q8 = q8(0.78)  # of a QRS that is wide enough to be a paced one
LONGEST_CAPTURE = ticks(320)  # from an atrial spike to the peak of the QRS
VENTRICULAR_CAPTURE = ticks(120)
THINNER_Q8 = q8(0.312)  # the beats of one heart differ by less


@step
def may_be_spike(detector: Detector, candidate: Candidate) -> bool:
    if detector.last.exists and 0 < since(candidate.tick, detector.last.tick) < LONGEST_CAPTURE:
        return False  # a beat of a fast rhythm: the next one follows as a paced QRS would
    usual = detector.classes[detector.dominant]
    if usual.beats >= ESTABLISHED_BEATS and sharpness_q8(usual.log2_q8) > WIDE_Q8:
        return bool(is_thin(candidate) and candidate.match_q10 < MATCHED_Q10)
    return bool(sharpness_q8(candidate.log2_q8) > NARROW_Q8)


@step
def follows_an_impulse(detector: Detector, centre: int) -> bool:
    notes = i32(0)
    for slot in range(centre - VENTRICULAR_CAPTURE, centre):
        notes |= at(detector.gaps, slot)
    return bool(notes & IMPULSE)


@step
def paces(detector: Detector, spike: Candidate, qrs: Candidate, centre: int) -> bool:
    delay, blunter = since(qrs.tick, spike.tick), i32(spike.log2_q8[BAND20] - qrs.log2_q8[BAND20])
    if not 0 < delay <= LONGEST_CAPTURE or blunter >= 2 * OCTAVE_Q8 or is_thin(qrs):
        return False
    if sharpness_q8(qrs.log2_q8) > NARROW_Q8:
        return bool(is_thin(spike) and spike.log2_q8[BAND30] - qrs.log2_q8[BAND30] - blunter > THINNER_Q8)
    # A T wave follows a narrow QRS in the same way, but later, less steeply, and with no spike of its own.
    if (
        qrs.log2_q8[HEIGHT] <= spike.log2_q8[HEIGHT] - (OCTAVE_Q8 // 4 if delay < VENTRICULAR_CAPTURE else 0)
        or sharpness_q8(qrs.log2_q8) <= 0
    ):
        return False
    return bool(delay < VENTRICULAR_CAPTURE or blunter < OCTAVE_Q8 or follows_an_impulse(detector, centre))


@step
def strike_spikes(detector: Detector, qrs: Candidate, centre: int) -> None:
    """For a candidate that is about to join the queue. A dual-chamber pacemaker leaves two spikes."""
    for age in range(1, 3):
        spike = queued_before(detector, i32(age))
        if spike.side and paces(detector, spike, qrs, centre) and may_be_spike(detector, spike):
            spike.side, qrs.before_q8 = 0, min(qrs.before_q8, spike.before_q8)
            if detector.holding and detector.held.tick == spike.tick:
                detector.holding, detector.deadline = 0, detector.relearn_tick
