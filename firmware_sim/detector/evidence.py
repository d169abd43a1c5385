"""How much a candidate looks like a heartbeat. Each piece of evidence is in 1/256 octave, and they add."""

from firmware_sim.detector import tune as T
from firmware_sim.detector.arithmetic import OCTAVE, Int, clamp, i32, scaled, since
from firmware_sim.detector.rhythm import expected_interval, share_of
from firmware_sim.jit import Record, step

IMPOSSIBLE = -16 * OCTAVE


@step
def contrast(candidate: Record) -> Int:
    return i32(candidate.fast - (i32(candidate.before + candidate.after) >> 1))


@step
def weigh(detector: Record, candidate: Record) -> Int:
    t = detector.tune
    levels, last = detector.levels, detector.last
    interval = since(candidate.tick, last.tick)
    if last.exists and interval < t[T.REFR]:
        return i32(IMPOSSIBLE)
    size = i32(candidate.fast - levels.qrs_fast)
    slow_size = i32(candidate.slow - levels.qrs_slow)
    slow_doubt = clamp(t[T.SLOW_CLEAN] - (levels.qrs_slow - levels.noise_slow), 0, 4 * OCTAVE)
    big = max(size - OCTAVE // 2, 0)
    size = max(size, slow_size - t[T.SLOW_BIAS] - slow_doubt)
    if size < -t[T.FLOOR]:
        return i32(IMPOSSIBLE)
    score = scaled(min(size, t[T.SIZE_CAP]), t[T.W_SIZE], 4) - scaled(big, t[T.W_BIG], 4)
    score += scaled(min(candidate.fast - levels.noise_fast, t[T.NOISE_CAP]), t[T.W_NOISE], 4)
    score += scaled(min(candidate.fast - candidate.before, t[T.CONTRAST_CAP]), t[T.W_CONTRAST], 5)
    score += scaled(min(candidate.fast - candidate.after, t[T.CONTRAST_CAP]), t[T.W_AFTER], 5)
    score += scaled(max(candidate.likeness - t[T.LIKE_0], 0), t[T.W_LIKE], 4)
    if last.exists:
        early = (
            t[T.EARLY_0]
            - scaled(detector.rhythm.scatter, t[T.SCATTER], 4)
            - share_of(interval, expected_interval(detector.rhythm))
        )
        score -= scaled(max(early, 0), t[T.W_EARLY], 4)
        if interval < t[T.T_TICKS] and candidate.fast < last.fast - t[T.T_DROP]:
            score -= last.fast - t[T.T_DROP] - candidate.fast
    return clamp(score, IMPOSSIBLE, -IMPOSSIBLE)


@step
def quality_of(detector: Record, candidate: Record) -> Int:
    t = detector.tune
    clear = min(candidate.fast - detector.levels.noise_fast, contrast(candidate))
    clear += scaled(max(candidate.likeness - 700, 0), t[T.QL], 4)
    return clamp(50 + scaled(clear - t[T.GOOD], 32, 8), 0, 100)


@step
def learn_noise(detector: Record, candidate: Record) -> None:
    t = detector.tune
    levels = detector.levels
    fast = max(candidate.fast, levels.qrs_fast - t[T.N_CLAMP]) - levels.noise_fast
    levels.noise_fast += scaled(fast, t[T.N_UP] if fast > 0 else t[T.N_DOWN], 5)
    slow = max(candidate.slow, levels.qrs_slow - t[T.N_CLAMP]) - levels.noise_slow
    levels.noise_slow += scaled(slow, t[T.N_UP] if slow > 0 else t[T.N_DOWN], 5)


@step
def learn_beat(detector: Record, beat: Record) -> None:
    t = detector.tune
    levels = detector.levels
    slew = t[T.Q_SLEW]
    levels.qrs_fast += scaled(clamp(beat.fast - levels.qrs_fast, -slew, slew), t[T.Q_RATE], 4)
    levels.qrs_slow += scaled(clamp(beat.slow - levels.qrs_slow, -slew, slew), t[T.Q_RATE], 4)
    levels.qrs_span += scaled(clamp(beat.span - levels.qrs_span, -slew, slew), t[T.Q_RATE], 4)
    levels.noise_fast = min(levels.noise_fast, max(beat.before, beat.after) + 2 * OCTAVE)
