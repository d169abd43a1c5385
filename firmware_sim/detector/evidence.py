"""How much a candidate looks like a heartbeat. Each piece of evidence is in 1/256 octave, and they add."""

from firmware_sim.detector import tune as T
from firmware_sim.detector.arithmetic import OCTAVE, Int, clamp, i32, magnitude, scaled, since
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
    span_size = i32(candidate.span - levels.qrs_span)
    if max(size, slow_size) < -t[T.FLOOR]:
        return i32(IMPOSSIBLE)
    doubt = clamp(t[T.CLEAR] - (levels.qrs_fast - levels.noise_fast), 0, 2 * OCTAVE)
    slow_doubt = clamp(t[T.SLOW_CLEAN] - (levels.qrs_slow - levels.noise_slow), 0, 4 * OCTAVE)
    best_size = max(size, slow_size + t[T.SLOW_BIAS] - slow_doubt)
    span_doubt = clamp(t[T.SPAN_CLEAN] - (levels.qrs_span - levels.noise_span), 0, 4 * OCTAVE)
    if interval < t[T.T_TICKS]:
        span_doubt = 4 * OCTAVE
    best_size = max(best_size, span_size + t[T.SPAN_BIAS] - 2 * span_doubt)
    above = max(
        candidate.span - levels.noise_span + t[T.SPAN_ABOVE] - span_doubt,
        candidate.fast - levels.noise_fast,
        candidate.slow - levels.noise_slow + t[T.SLOW_ABOVE],
    )
    stand = scaled(min(best_size, t[T.SIZE_CAP]), t[T.W_SIZE], 4) + scaled(
        min(above, t[T.NOISE_CAP]), t[T.W_NOISE], 4
    )
    stand += scaled(min(contrast(candidate), t[T.CONTRAST_CAP]), t[T.W_CONTRAST], 4)
    stand += scaled(max(candidate.likeness - 512, 0), t[T.S_LIKE], 4)
    mismatch = min(magnitude(size), magnitude(candidate.sharp - levels.qrs_sharp))
    match = t[T.M_0] + scaled(candidate.likeness - 768, t[T.W_LIKE], 4) - scaled(mismatch, t[T.M_SIZE], 4)
    if t[T.OWN]:
        slow_size = candidate.slow - candidate.like_slow
    match += scaled(min(slow_size, 0), t[T.M_SLOW], 4) + scaled(
        min(contrast(candidate), t[T.CONTRAST_CAP]), t[T.M_CONTRAST], 4
    )
    match += scaled(doubt, t[T.M_DOUBT], 4)
    score = max(stand, match)
    if last.exists:
        expected = expected_interval(detector.rhythm)
        early = t[T.EARLY_0] - share_of(interval, expected)
        if not last.trusted:
            early = min(
                early,
                scaled(
                    magnitude(share_of(since(candidate.tick, last.tick_before), expected) - 256), t[T.SKIP], 4
                ),
            )
        score -= scaled(max(early, 0), t[T.W_EARLY] + scaled(doubt, t[T.D_EARLY], 8), 4)
        score -= max(t[T.SOFT] - interval, 0) * t[T.W_SOFT]
        if interval < t[T.T_LONG] and candidate.fast < last.fast - t[T.T_HARD] and candidate.span < last.span:
            return i32(IMPOSSIBLE)
        if (
            interval < t[T.T_TICKS]
            and candidate.fast - candidate.slow < last.sharpness - 48
            and last.sharpness < t[T.BLUNT]
            and candidate.fast < last.fast
        ):
            score -= t[T.T_WIDE]
        if interval < t[T.T_TICKS] and candidate.fast < last.fast - t[T.T_DROP]:
            score -= scaled(last.fast - t[T.T_DROP] - candidate.fast, t[T.W_T], 4)
    return clamp(score, IMPOSSIBLE, -IMPOSSIBLE)


@step
def quality_of(detector: Record, candidate: Record) -> Int:
    t = detector.tune
    levels = detector.levels
    slow_doubt = clamp(t[T.SLOW_CLEAN] + 256 - (levels.qrs_slow - levels.noise_slow), 0, 4 * OCTAVE)
    height = max(candidate.fast, min(candidate.slow - levels.qrs_slow - slow_doubt, 128) + levels.qrs_fast)
    clear = height - max(levels.noise_fast, min(candidate.before, candidate.after) + t[T.Q_FLANK])
    clear = max(clear, min(candidate.slow - levels.noise_slow, contrast(candidate) + t[T.Q_SLOW]))
    if candidate.likeness < 920:
        clear -= scaled(max(candidate.span - levels.qrs_span - t[T.OVER], 0), t[T.W_OVER], 3)
    clear += scaled(max(candidate.likeness - 700, 0), t[T.QL], 4)
    return clamp(50 + scaled(clear - t[T.GOOD], 32, 8), 0, 100)


@step
def follow_noise(detector: Record, noise: Int, qrs: Int, level: Int) -> Int:
    t = detector.tune
    change = max(level, qrs - t[T.N_CLAMP]) - noise
    return i32(noise + scaled(change, t[T.N_UP] if change > 0 else t[T.N_DOWN], 5))


@step
def learn_noise(detector: Record, candidate: Record) -> None:
    levels = detector.levels
    levels.noise_fast = follow_noise(detector, levels.noise_fast, levels.qrs_fast, candidate.fast)
    levels.noise_slow = follow_noise(detector, levels.noise_slow, levels.qrs_slow, candidate.slow)
    levels.noise_span = follow_noise(detector, levels.noise_span, levels.qrs_span, candidate.span)
    levels.noise_sharp = follow_noise(detector, levels.noise_sharp, levels.qrs_sharp, candidate.sharp)


@step
def learn_beat(detector: Record, beat: Record, trusted: bool) -> None:
    t = detector.tune
    levels = detector.levels
    slew = t[T.Q_SLEW]
    rate = t[T.Q_RATE] if trusted else t[T.Q_UPDOUBT]
    if beat.fast < levels.qrs_fast:
        rate = t[T.Q_DOWN] if trusted else t[T.Q_DOUBT]
    young = detector.classes[detector.dominant].beats < 3 and beat.fast - levels.qrs_fast > OCTAVE
    if trusted and (
        young
        or (beat.likeness > 950 and min(beat.fast - levels.qrs_fast, beat.slow - beat.like_slow) > OCTAVE)
    ):
        rate, slew = 40, 16 * OCTAVE
    levels.qrs_fast += scaled(clamp(beat.fast - levels.qrs_fast, -slew, slew), rate, 6)
    levels.qrs_slow += scaled(clamp(beat.slow - levels.qrs_slow, -slew, slew), rate, 6)
    levels.qrs_sharp += scaled(clamp(beat.sharp - levels.qrs_sharp, -slew, slew), rate, 6)
    levels.qrs_span += scaled(clamp(beat.span - levels.qrs_span, -slew, slew), rate, 6)
    levels.noise_fast = min(levels.noise_fast, max(beat.before, beat.after) + 2 * OCTAVE)
