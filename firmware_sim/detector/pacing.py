"""A pacemaker's spike that the recorder has smeared is too wide for an impulse. Its QRS gives it away."""

from firmware_sim.core.fixed_point import OCTAVE, Int, at, i32, since
from firmware_sim.core.jit import Record, step
from firmware_sim.detector.evidence import FAMILIAR
from firmware_sim.detector.levels import is_thin, sharpness
from firmware_sim.detector.repetition import queued_before
from firmware_sim.detector.sampling import IMPULSE
from firmware_sim.detector.shapes import ESTABLISHED_BEATS
from firmware_sim.detector.state import FAST, SHARP, SPAN, ticks

# Sharpness: of a normal QRS or anything narrower, and of a QRS wide enough to be a paced one.
NARROW, WIDE = 290, 200
LONGEST_CAPTURE = ticks(320)  # from an atrial spike to the peak of the QRS
VENTRICULAR_CAPTURE = ticks(120)
THINNER = 80  # the beats of one heart differ by less


@step
def may_be_spike(detector: Record, candidate: Record) -> bool:
    if detector.last.exists and 0 < since(candidate.tick, detector.last.tick) < LONGEST_CAPTURE:
        return False  # a beat of a fast rhythm: the next one follows as a paced QRS would
    usual = detector.classes[detector.dominant]
    if usual.beats >= ESTABLISHED_BEATS and sharpness(usual.level) > WIDE:
        return bool(is_thin(candidate) and candidate.likeness < FAMILIAR)
    return bool(sharpness(candidate.level) > NARROW)


@step
def follows_an_impulse(detector: Record, centre: Int) -> bool:
    notes = i32(0)
    for slot in range(centre - VENTRICULAR_CAPTURE, centre):
        notes |= at(detector.gaps, slot)
    return bool(notes & IMPULSE)


@step
def paces(detector: Record, spike: Record, qrs: Record, centre: Int) -> bool:
    delay, blunter = since(qrs.tick, spike.tick), i32(spike.level[FAST] - qrs.level[FAST])
    if not 0 < delay <= LONGEST_CAPTURE or blunter >= 2 * OCTAVE or is_thin(qrs):
        return False
    if sharpness(qrs.level) > NARROW:
        return bool(is_thin(spike) and spike.level[SHARP] - qrs.level[SHARP] - blunter > THINNER)
    # A T wave follows a narrow QRS in the same way, but later, less steeply, and with no spike of its own.
    if (
        qrs.level[SPAN] <= spike.level[SPAN] - (OCTAVE // 4 if delay < VENTRICULAR_CAPTURE else 0)
        or sharpness(qrs.level) <= 0
    ):
        return False
    return bool(delay < VENTRICULAR_CAPTURE or blunter < OCTAVE or follows_an_impulse(detector, centre))


@step
def strike_spikes(detector: Record, qrs: Record, centre: Int) -> None:
    """For a candidate that is about to join the queue. A dual-chamber pacemaker leaves two spikes."""
    for age in range(1, 3):
        spike = queued_before(detector, i32(age))
        if spike.side and paces(detector, spike, qrs, centre) and may_be_spike(detector, spike):
            spike.side, qrs.before = 0, min(qrs.before, spike.before)
            if detector.holding and detector.held.tick == spike.tick:
                detector.holding, detector.deadline = 0, detector.relearn_tick
