"""Which candidates are beats. The best since the last beat is held until no rival can unseat it."""

from firmware_sim.detector import tune as T
from firmware_sim.detector.arithmetic import OCTAVE, Int, clamp, i32, level_of, scaled, since, u32
from firmware_sim.detector.candidates import MEASURE_AGE
from firmware_sim.detector.evidence import contrast, learn_noise, weigh
from firmware_sim.detector.report import report_beat
from firmware_sim.detector.rhythm import expected_interval, share_of
from firmware_sim.detector.state import LEARNING_TICKS, QUEUE, ticks
from firmware_sim.jit import Record, inline, step

REPORT_AGE = ticks(285)
RETRY_TICKS = ticks(250)
SHARP_WAIT = ticks(800)
BLUNT_WAIT = ticks(2000)
LOOK_BACK = ticks(3000)
T_WAVE_END = ticks(400)


@inline
def decision_is_due(detector: Record) -> bool:
    return bool(detector.judged != detector.queued or since(detector.tick, detector.deadline) >= 0)


@step
def decide(detector: Record) -> None:
    """One piece of work a tick, so that a backlog cannot make a sample slow."""
    if detector.judged != detector.queued:
        candidate = detector.queue[detector.judged & (QUEUE - 1)]
        detector.judged = i32(detector.judged + 1)
        if detector.levels.known:
            judge(detector, candidate)
    elif detector.holding:
        if not rival_is_rising(detector):
            settle(detector, i32(detector.tick - MEASURE_AGE))
    else:
        relearn(detector)
    if not detector.holding:
        detector.deadline = detector.relearn_tick


@step
def judge(detector: Record, candidate: Record) -> None:
    t = detector.tune
    held = detector.held
    candidate.score = weigh(detector, candidate)
    if detector.holding and candidate.score >= t[T.WEAK]:
        apart = since(candidate.tick, held.tick)
        if (
            apart < t[T.P_TICKS]
            and candidate.score >= t[T.SURE]
            and min(candidate.fast - held.fast, candidate.slow - held.slow) > t[T.P_DROP]
        ):
            detector.holding = 0
            if apart >= t[T.REFR]:
                learn_noise(detector, held)
        elif apart >= t[T.REFR] and is_beat(detector, candidate.tick):
            settle(detector, candidate.tick)
            candidate.score = weigh(detector, candidate)
        elif candidate.score + scaled(candidate.fast - held.fast, t[T.RIVAL_SIZE], 4) > held.score:
            detector.holding = 0
            if since(candidate.tick, held.tick) >= t[T.REFR]:
                learn_noise(detector, held)
    if not detector.holding and candidate.score >= t[T.WEAK]:
        hold(detector, candidate)
    else:
        beat_tick = held.tick if detector.holding and held.score >= t[T.SURE] else detector.last.tick
        if since(candidate.tick, beat_tick) >= t[T.REFR]:
            learn_noise(detector, candidate)


@step
def hold(detector: Record, candidate: Record) -> None:
    t = detector.tune
    detector.held = candidate
    detector.holding = 1
    detector.deadline = i32(candidate.tick + (t[T.AGE_LIKE] if candidate.likeness > 900 else t[T.AGE]))
    if (
        max(candidate.fast - detector.levels.qrs_fast, candidate.slow - detector.levels.qrs_slow)
        < -t[T.P_SMALL]
    ):
        detector.deadline = i32(candidate.tick + t[T.AGE_SMALL])
    if candidate.score < t[T.SURE]:
        overdue = i32(
            detector.last.tick + scaled(expected_interval(detector.rhythm), t[T.SB], 8) + MEASURE_AGE
        )
        if since(overdue, detector.deadline) > 0:
            detector.deadline = overdue


@step
def rival_is_rising(detector: Record) -> bool:
    """A crest too close to the held candidate for both to be beats has yet to be measured."""
    rival_tick = i32(detector.tick - detector.crest_age - 19)
    if not detector.crest or since(rival_tick, detector.held.tick) >= detector.tune[T.P_TICKS]:
        return False
    if since(rival_tick, detector.held.tick) >= detector.tune[T.REFR] + 4:
        return bool(level_of(detector.crest) > detector.held.fast + detector.tune[T.P_DROP])
    return bool(level_of(detector.crest) > detector.held.fast - detector.tune[T.RIVAL])


@step
def is_beat(detector: Record, next_tick: Int) -> bool:
    """Search-back: a doubtful candidate counts for more, the bigger the hole that it would fill."""
    t = detector.tune
    hole = share_of(since(next_tick, detector.last.tick), expected_interval(detector.rhythm)) - t[T.HOLE_0]
    return bool(detector.held.score + scaled(min(max(hole, 0), 256), t[T.W_HOLE], 3) >= t[T.SURE])


@step
def settle(detector: Record, next_tick: Int) -> None:
    detector.holding = 0
    if is_beat(detector, next_tick):
        report_beat(detector, detector.held)
        detector.relearn_tick = i32(detector.last.tick + LEARNING_TICKS)
    else:
        learn_noise(detector, detector.held)


@step
def queued_before(detector: Record, age: Int) -> Record:
    return detector.queue[(detector.queued - age) & (QUEUE - 1)]


@step
def unexplained(detector: Record) -> Int:
    """How many of the newest candidates lie after the last beat and its T wave."""
    for age in range(1, QUEUE + 1):
        candidate = queued_before(detector, age)
        if not candidate.side or u32(detector.tick - candidate.tick) > LOOK_BACK:
            return i32(age - 1)
        if detector.last.exists and since(candidate.tick, detector.last.tick) < T_WAVE_END:
            return i32(age - 1)
    return i32(QUEUE)


@step
def relearn(detector: Record) -> None:
    """After a silence: if something stood out like a QRS, takes the levels from it and judges all again."""
    detector.relearn_tick = i32(detector.tick + RETRY_TICKS)
    levels = detector.levels
    best_age = first_age = i32(0)
    for age in range(1, unexplained(detector) + 1):
        candidate = queued_before(detector, age)
        if contrast(candidate) >= 384 and candidate.fast - max(candidate.before, candidate.after) >= 128:
            if not best_age or candidate.fast > queued_before(detector, best_age).fast:
                best_age = i32(age)
            if candidate.fast > queued_before(detector, best_age).fast - 2 * OCTAVE:
                first_age = i32(age)
    if not best_age:
        return
    best = queued_before(detector, best_age)
    waited = since(detector.tick, queued_before(detector, first_age).tick)
    sharp = 330 < best.fast - best.slow < 650
    if waited < (SHARP_WAIT if sharp else BLUNT_WAIT) and detector.ending_ticks < MEASURE_AGE:
        return
    stands = best.fast - max(best.before, best.after)
    established = detector.classes[detector.dominant].beats >= 4
    if established and best.fast < levels.qrs_fast - detector.tune[T.RELEARN]:
        if not (best.likeness >= 920 and stands >= 2 * OCTAVE) and not (sharp and stands >= 3 * OCTAVE):
            return
    levels.known = 1
    levels.qrs_fast, levels.qrs_slow, levels.qrs_sharp, levels.qrs_span = (
        best.fast,
        best.slow,
        best.sharp,
        best.span,
    )
    clear = clamp(contrast(best) - OCTAVE // 2, 0, 4 * OCTAVE)
    levels.noise_fast, levels.noise_sharp = best.fast - clear, best.sharp - clear
    levels.noise_slow, levels.noise_span = best.slow - min(clear, 2 * OCTAVE), best.span - OCTAVE
    detector.judged = i32(detector.queued - first_age)
