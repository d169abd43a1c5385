"""Which candidates are beats. The best since the last beat is held until no rival can unseat it."""

from firmware_sim.core.fixed_point import clamp, i32, log2_q8_of, q4, q8, scaled, since, weighted
from firmware_sim.core.jit import inline, step
from firmware_sim.core.ring import ring_get
from firmware_sim.detector.amplitudes import learn_noise, size_q8
from firmware_sim.detector.candidates import ENVELOPE_DELAY, MEASURE_AGE
from firmware_sim.detector.evidence import MATCHED_Q10, REFRACTORY, score_of
from firmware_sim.detector.pacing import LONGEST_CAPTURE, may_be_spike
from firmware_sim.detector.relearning import SILENCE, relearn, take_up_rhythm
from firmware_sim.detector.report import report_beat
from firmware_sim.detector.rr_estimate import WHOLE_INTERVAL_Q8, share_of_expected_q8
from firmware_sim.detector.state import (
    BAND10,
    BAND20,
    Candidate,
    Detector,
    LastBeat,
    ticks,
)

# Pan and Tompkins's two thresholds. Between them, a candidate counts only if the rhythm misses a beat there.
DETECTION_THRESHOLD_Q8 = q8(1.28)  # higher trades false beats for missed ones
SEARCH_BACK_THRESHOLD_Q8 = q8(0.78)  # lower fills real pauses with noise
RR_GAP_Q8 = q8(1.438)  # of the expected interval; a longer gap speaks for a beat in it
RR_GAP_WEIGHT_Q4 = q4(5)  # of the excess
SEARCH_BACK_RR_Q8 = q8(1.6)  # of the median interval; Pan and Tompkins wait for 1.66 of the mean

# How long a candidate over the threshold is held, from its R peak. Longer holds report it later.
MATCHED_HOLD = ticks(220)
UNMATCHED_HOLD = ticks(265)  # with IMPULSE_LAG, still within 300 ms
SMALL_HOLD = ticks(350)  # it may be a P wave, or a pacemaker's spike

SMALL_Q8 = q8(1.375)  # below a usual beat
LONGEST_PR = ticks(270)  # from peak to peak; longer takes a beat before an early one for a P wave
P_WAVE_DROP_Q8 = q8(0.375)  # how much smaller than its QRS a P wave is, at least
WARY_BEATS = 8  # held long, after a P wave has passed for a beat
RIVAL_SPAN = ticks(220)  # two candidates this close are one beat, unless they are twins
LATER_CREDIT_Q8 = q8(0.125)  # of two alike, the first is the P wave
RIVAL_DROP_Q8 = q8(0.375)  # a peak this much smaller may still win by its shape; more delays beats
RIVAL_SIZE_WEIGHT_Q4 = q4(0.5)  # more lets a large artefact unseat a matched beat


@inline
def ticks_until_decision(detector: Detector) -> int:
    if detector.judged != detector.queued:
        return i32(0)
    return max(since(detector.deadline, detector.tick), i32(0))


@step
def decide(detector: Detector) -> None:
    """One piece of work a tick, so that a backlog cannot make a sample slow."""
    if detector.new_rhythm_age:
        take_up_rhythm(detector)
    if detector.judged != detector.queued:
        candidate = ring_get(detector.queue, detector.judged)
        detector.judged = i32(detector.judged + 1)
        if detector.amplitudes.known:
            judge(detector, candidate)
    elif not detector.holding:
        relearn(detector)
    elif not rival_is_rising(detector):
        settle(detector, i32(detector.tick - MEASURE_AGE))
    if not detector.holding:
        detector.deadline = detector.relearn_tick


@step
def judge(detector: Detector, candidate: Candidate) -> None:
    candidate.score_q8 = score_of(detector, candidate)
    if candidate.match_q10 > MATCHED_Q10 and follows_its_p_wave(candidate, detector.last):
        detector.wary_beats = WARY_BEATS  # too late for that one
    if detector.holding and candidate.score_q8 >= SEARCH_BACK_THRESHOLD_Q8:
        contest(detector, candidate)
    if not detector.holding and candidate.score_q8 >= SEARCH_BACK_THRESHOLD_Q8:
        hold(detector, candidate)
        return
    held = detector.held
    beat_tick = (
        held.tick if detector.holding and held.score_q8 >= DETECTION_THRESHOLD_Q8 else detector.last.tick
    )
    if since(candidate.tick, beat_tick) >= REFRACTORY:  # anything closer is part of that beat
        learn_noise(detector.amplitudes, candidate)


@step
def follows_its_p_wave(candidate: Candidate, earlier: Candidate | LastBeat) -> bool:
    larger = min(
        candidate.log2_q8[BAND20] - earlier.log2_q8[BAND20],
        candidate.log2_q8[BAND10] - earlier.log2_q8[BAND10],
    )
    return bool(since(candidate.tick, earlier.tick) < LONGEST_PR and larger > P_WAVE_DROP_Q8)


@step
def contest(detector: Detector, candidate: Candidate) -> None:
    """A newcomer lets the held candidate pass as a beat, unseats it, or loses to it."""
    held = detector.held
    apart = since(candidate.tick, held.tick)
    steeper = i32(candidate.log2_q8[BAND20] - held.log2_q8[BAND20])
    held_is_p_wave = candidate.score_q8 >= DETECTION_THRESHOLD_Q8 and follows_its_p_wave(candidate, held)
    if held_is_p_wave and min(held.match_q10, candidate.match_q10) > MATCHED_Q10:
        detector.wary_beats = WARY_BEATS
    if apart == candidate.period and candidate.score_q8 >= DETECTION_THRESHOLD_Q8:
        held.score_q8 = max(held.score_q8, DETECTION_THRESHOLD_Q8)  # its twin is a beat
    separate = apart >= RIVAL_SPAN or apart == candidate.period >= REFRACTORY
    # Of a rhythm's two edges the later would always win, and none would ever be reported.
    credit = i32(
        weighted(steeper, RIVAL_SIZE_WEIGHT_Q4) + (-LATER_CREDIT_Q8 if held.repeats else LATER_CREDIT_Q8)
    )
    if not held_is_p_wave and separate and is_beat(detector, candidate.tick):
        settle(detector, candidate.tick)
        candidate.score_q8 = score_of(detector, candidate)
    elif held_is_p_wave or candidate.score_q8 + credit > held.score_q8:
        detector.holding = 0
        if apart >= REFRACTORY:
            learn_noise(detector.amplitudes, held)


@step
def hold(detector: Detector, candidate: Candidate) -> None:
    detector.held = candidate
    detector.holding = 1
    wait = i32(MATCHED_HOLD if candidate.match_q10 > MATCHED_Q10 else UNMATCHED_HOLD)
    small = (
        max(size_q8(detector.amplitudes, candidate, BAND20), size_q8(detector.amplitudes, candidate, BAND10))
        < -SMALL_Q8
    )
    if small or detector.wary_beats or may_be_spike(detector, candidate):
        wait = i32(SMALL_HOLD)
    if candidate.score_q8 < DETECTION_THRESHOLD_Q8:
        overdue = i32(detector.last.tick + scaled(detector.rr.expected, SEARCH_BACK_RR_Q8, 8) + MEASURE_AGE)
        wait = max(wait, since(overdue, candidate.tick))
    detector.deadline = i32(candidate.tick + wait)


@step
def rival_is_rising(detector: Detector) -> bool:
    """An envelope peak that could unseat the held candidate has yet to be measured."""
    apart = since(detector.tick - detector.peak_age - ENVELOPE_DELAY, detector.held.tick)
    if detector.peak and apart <= LONGEST_CAPTURE and may_be_spike(detector, detector.held):
        return True
    if not detector.peak or apart >= LONGEST_PR:
        return False
    steeper = i32(log2_q8_of(detector.peak) - detector.held.log2_q8[BAND20])
    return bool(steeper > (-RIVAL_DROP_Q8 if apart < RIVAL_SPAN + 4 else P_WAVE_DROP_Q8))


@step
def is_beat(detector: Detector, next_tick: int) -> bool:
    """Search-back: the held candidate counts for more, the longer the R-R gap that it would fill."""
    rr_gap_q8 = i32(share_of_expected_q8(detector.rr, since(next_tick, detector.last.tick)) - RR_GAP_Q8)
    return bool(
        detector.held.score_q8 + weighted(clamp(rr_gap_q8, 0, WHOLE_INTERVAL_Q8), RR_GAP_WEIGHT_Q4)
        >= DETECTION_THRESHOLD_Q8
    )


@step
def settle(detector: Detector, next_tick: int) -> None:
    detector.holding = 0
    if is_beat(detector, next_tick):
        report_beat(detector, detector.held)
        detector.wary_beats = max(detector.wary_beats - 1, 0)
        detector.relearn_tick = i32(detector.last.tick + SILENCE)
    else:
        learn_noise(detector.amplitudes, detector.held)
