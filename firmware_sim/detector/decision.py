"""Which candidates are beats. The best since the last beat is held until no rival can unseat it."""

from firmware_sim.core.fixed_point import Int, clamp, i32, level_of, scaled, since, weighted
from firmware_sim.core.jit import Record, inline, step
from firmware_sim.detector.candidates import CREST_DELAY, MEASURE_AGE
from firmware_sim.detector.evidence import FAMILIAR, REFRACTORY, weigh
from firmware_sim.detector.levels import learn_noise, size
from firmware_sim.detector.pacing import LONGEST_CAPTURE, may_be_spike
from firmware_sim.detector.relearning import SILENCE, relearn, take_up_rhythm
from firmware_sim.detector.report import report_beat
from firmware_sim.detector.rr_estimate import WHOLE_INTERVAL, share_of_expected
from firmware_sim.detector.state import FAST, QUEUE, SLOW, ticks

# Pan and Tompkins's two thresholds. Between them, a candidate counts only if the rhythm misses a beat there.
SURE = 328
POSSIBLE = 200
HOLE = 368  # of WHOLE_INTERVAL, from the last beat to the next
HOLE_WEIGHT = 80
OVERDUE = 410  # of WHOLE_INTERVAL: search-back waits no longer for the next beat

# How long a sure candidate is held, from its R peak.
FAMILIAR_HOLD = ticks(220)
STRANGER_HOLD = ticks(265)
SMALL_HOLD = ticks(350)  # it may be a P wave

SMALL = 352  # below a usual beat
LONGEST_PR = ticks(270)  # from peak to peak
P_WAVE_DROP = 96
WARY_BEATS = 8
RIVAL_SPAN = ticks(220)  # two candidates this close are one beat at most
LATER_CREDIT = 32  # of two alike, the first is the P wave
RIVAL_DROP = 96  # a crest this much smaller may still win by its shape
RIVAL_SIZE_WEIGHT = 8


@inline
def ticks_until_decision(detector: Record) -> Int:
    if detector.judged != detector.queued:
        return i32(0)
    return max(since(detector.deadline, detector.tick), i32(0))


@step
def decide(detector: Record) -> None:
    """One piece of work a tick, so that a backlog cannot make a sample slow."""
    if detector.new_rhythm_age:
        take_up_rhythm(detector)
    if detector.judged != detector.queued:
        candidate = detector.queue[detector.judged & (QUEUE - 1)]
        detector.judged = i32(detector.judged + 1)
        if detector.levels.known:
            judge(detector, candidate)
    elif not detector.holding:
        relearn(detector)
    elif not rival_is_rising(detector):
        settle(detector, i32(detector.tick - MEASURE_AGE))
    if not detector.holding:
        detector.deadline = detector.relearn_tick


@step
def judge(detector: Record, candidate: Record) -> None:
    candidate.score = weigh(detector, candidate)
    if candidate.likeness > FAMILIAR and follows_its_p_wave(candidate, detector.last):
        detector.wary_beats = WARY_BEATS  # too late for that one
    if detector.holding and candidate.score >= POSSIBLE:
        contest(detector, candidate)
    if not detector.holding and candidate.score >= POSSIBLE:
        hold(detector, candidate)
        return
    held = detector.held
    beat_tick = held.tick if detector.holding and held.score >= SURE else detector.last.tick
    if since(candidate.tick, beat_tick) >= REFRACTORY:  # anything closer is part of that beat
        learn_noise(detector.levels, candidate)


@step
def follows_its_p_wave(candidate: Record, earlier: Record) -> bool:
    larger = min(candidate.level[FAST] - earlier.level[FAST], candidate.level[SLOW] - earlier.level[SLOW])
    return bool(since(candidate.tick, earlier.tick) < LONGEST_PR and larger > P_WAVE_DROP)


@step
def contest(detector: Record, candidate: Record) -> None:
    """A newcomer lets the held candidate pass as a beat, unseats it, or loses to it."""
    held = detector.held
    apart = since(candidate.tick, held.tick)
    steeper = i32(candidate.level[FAST] - held.level[FAST])
    held_is_p_wave = candidate.score >= SURE and follows_its_p_wave(candidate, held)
    if held_is_p_wave and min(held.likeness, candidate.likeness) > FAMILIAR:
        detector.wary_beats = WARY_BEATS
    if apart == candidate.period and candidate.score >= SURE:
        held.score = max(held.score, SURE)  # its twin is a beat
    separate = apart >= RIVAL_SPAN or apart == candidate.period >= REFRACTORY
    # Of a rhythm's two edges the later would always win, and none would ever be reported.
    credit = i32(weighted(steeper, RIVAL_SIZE_WEIGHT) + (-LATER_CREDIT if held.repeats else LATER_CREDIT))
    if not held_is_p_wave and separate and is_beat(detector, candidate.tick):
        settle(detector, candidate.tick)
        candidate.score = weigh(detector, candidate)
    elif held_is_p_wave or candidate.score + credit > held.score:
        detector.holding = 0
        if apart >= REFRACTORY:
            learn_noise(detector.levels, held)


@step
def hold(detector: Record, candidate: Record) -> None:
    detector.held = candidate
    detector.holding = 1
    wait = i32(FAMILIAR_HOLD if candidate.likeness > FAMILIAR else STRANGER_HOLD)
    small = max(size(detector.levels, candidate, FAST), size(detector.levels, candidate, SLOW)) < -SMALL
    if small or detector.wary_beats or may_be_spike(detector, candidate):
        wait = i32(SMALL_HOLD)
    if candidate.score < SURE:
        overdue = i32(detector.last.tick + scaled(detector.rhythm.expected, OVERDUE, 8) + MEASURE_AGE)
        wait = max(wait, since(overdue, candidate.tick))
    detector.deadline = i32(candidate.tick + wait)


@step
def rival_is_rising(detector: Record) -> bool:
    """A crest that could unseat the held candidate has yet to be measured."""
    apart = since(detector.tick - detector.crest_age - CREST_DELAY, detector.held.tick)
    if detector.crest and apart <= LONGEST_CAPTURE and may_be_spike(detector, detector.held):
        return True
    if not detector.crest or apart >= LONGEST_PR:
        return False
    steeper = i32(level_of(detector.crest) - detector.held.level[FAST])
    return bool(steeper > (-RIVAL_DROP if apart < RIVAL_SPAN + 4 else P_WAVE_DROP))


@step
def is_beat(detector: Record, next_tick: Int) -> bool:
    """Search-back: the held candidate counts for more, the bigger the hole that it would fill."""
    hole = i32(share_of_expected(detector.rhythm, since(next_tick, detector.last.tick)) - HOLE)
    return bool(detector.held.score + weighted(clamp(hole, 0, WHOLE_INTERVAL), HOLE_WEIGHT) >= SURE)


@step
def settle(detector: Record, next_tick: Int) -> None:
    detector.holding = 0
    if is_beat(detector, next_tick):
        report_beat(detector, detector.held)
        detector.wary_beats = max(detector.wary_beats - 1, 0)
        detector.relearn_tick = i32(detector.last.tick + SILENCE)
    else:
        learn_noise(detector.levels, detector.held)
