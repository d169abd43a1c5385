"""How much a candidate looks like a heartbeat.

There are two ways to be one. Any beat, of whatever shape, stands out from a quiet signal. In noise, a beat
is known by its likeness to those before it. The better case counts, less what speaks against the timing.

Evidence is in 1/256 octave, and weights are in sixteenths.
"""

from firmware_sim.core.fixed_point import OCTAVE, Int, Ints, clamp, i32, magnitude, scaled, since, weighted
from firmware_sim.core.jit import Record, step
from firmware_sim.detector.levels import (
    UNMISTAKABLE,
    above_noise,
    clearance,
    contrast,
    sharpness,
    size,
)
from firmware_sim.detector.rr_estimate import WHOLE_INTERVAL, share_of_expected
from firmware_sim.detector.state import FAST, SHARP, SLOW, SPAN, ticks
from firmware_sim.detector.waveform import NO_QRS

IMPOSSIBLE = -16 * OCTAVE
SMALLEST = 900  # below a usual beat: about a twelfth
STEADY = 96  # contrast: hum, however large, stays below it
CLEAN = 864  # the fast band's clearance, with no noise to speak of

# A wide beat is small in the fast band. The other measures speak for it.
SLOW_SIZE_CREDIT = 64
SLOW_NOISE_CREDIT = -128
SPAN_NOISE_CREDIT = -64

SIZE_WEIGHT = 14
NOISE_WEIGHT = 8
ENOUGH_ABOVE_NOISE = 640
CONTRAST_WEIGHT = 8
ENOUGH_CONTRAST = 896
HINT_OF_LIKENESS_WEIGHT = 1

MATCH_BASE = 150
MATCH_LIKENESS_WEIGHT = 20
MATCH_MISFIT_WEIGHT = 1
MATCH_SIZE_WEIGHT = 12
MATCH_CONTRAST_WEIGHT = 6
MATCH_DOUBT_WEIGHT = 4

RHYTHMIC_SCORE = 600
RHYTHMIC_QUALITY = 70
SMALLEST_RHYTHM = 384  # below a usual beat, from peak to peak: P waves and flutter waves repeat too

REFRACTORY = ticks(200)
RELATIVE_REFRACTORY = ticks(300)
RELATIVE_REFRACTORY_COST = 10  # a tick
ON_TIME = 235  # of WHOLE_INTERVAL: sinus rhythm varies this much
NEVER_EARLY = ticks(1100)  # missed beats must not teach a slow rhythm that hides the rest
EXCUSED_LIKENESS = 940  # an early beat of the usual shape is atrial, not noise
EARLY_WEIGHT = 16
EARLY_WEIGHT_PER_DOUBT = 24

T_WAVE = ticks(360)
T_WAVE_END = ticks(450)
T_WAVE_DROP = 200
T_WAVE_WEIGHT = 8
CERTAIN_T_WAVE_DROP = 500
WIDE_BEAT_DROP = 420
WIDE_SHARPNESS = 300
WIDE_T_WAVE_COST = 200

GOOD_QUALITY = 50
TRUSTED_QUALITY = 40
GOOD_CLEARANCE = 944
SLOW_CLEAN = 512
FLANK_TO_PEAK = 200  # noise peaks this far above its usual level
SLOW_CONTRAST_CREDIT = 128
QUALITY_LIKENESS_WEIGHT = 16
LARGEST_STRANGER = 384  # above a usual beat; an unknown shape that is larger still is likely an artefact
FAMILIAR = 920  # likeness


@step
def is_rhythmic(levels: Record, candidate: Record) -> bool:
    return bool(candidate.repeats and size(levels, candidate, SPAN) > -SMALLEST_RHYTHM)


@step
def weigh(detector: Record, candidate: Record) -> Int:
    levels = detector.levels
    vouched_for = candidate.likeness >= FAMILIAR and contrast(candidate) >= OCTAVE  # a beat on an artefact
    if not candidate.side or (candidate.waveform == NO_QRS and not vouched_for):
        return i32(IMPOSSIBLE)
    interval = since(candidate.tick, detector.last.tick) if detector.last.exists else i32(2**16)
    if is_rhythmic(levels, candidate) and interval >= REFRACTORY:
        return i32(RHYTHMIC_SCORE + (max(candidate.likeness, 0) >> 2))
    if max(size(levels, candidate, FAST), size(levels, candidate, SLOW)) < -SMALLEST:
        return i32(IMPOSSIBLE)
    if contrast(candidate) < STEADY and candidate.likeness < FAMILIAR:
        return i32(IMPOSSIBLE)
    doubt = clamp(CLEAN - clearance(levels, FAST), 0, 2 * OCTAVE)
    score = max(as_any_beat(levels, candidate, interval), as_known_beat(levels, candidate, doubt))
    score -= too_early(detector, candidate, interval, doubt) + like_t_wave(detector.last, candidate, interval)
    return clamp(score, IMPOSSIBLE, -IMPOSSIBLE)


@step
def as_any_beat(levels: Record, candidate: Record, interval: Int) -> Int:
    span_doubt = i32(4 * OCTAVE if interval < T_WAVE else 0)  # a T wave can be as tall as any beat
    largest = max(
        size(levels, candidate, FAST),
        i32(size(levels, candidate, SLOW) + SLOW_SIZE_CREDIT),
        i32(size(levels, candidate, SPAN) - span_doubt),
    )
    clearest = max(
        above_noise(levels, candidate, FAST),
        i32(above_noise(levels, candidate, SLOW) + SLOW_NOISE_CREDIT),
        i32(above_noise(levels, candidate, SPAN) + SPAN_NOISE_CREDIT - span_doubt),
    )
    return i32(
        weighted(min(largest, 0), SIZE_WEIGHT)
        + weighted(min(clearest, ENOUGH_ABOVE_NOISE), NOISE_WEIGHT)
        + weighted(min(contrast(candidate), ENOUGH_CONTRAST), CONTRAST_WEIGHT)
        + weighted(max(candidate.likeness - 512, 0), HINT_OF_LIKENESS_WEIGHT)
    )


@step
def as_known_beat(levels: Record, candidate: Record, doubt: Int) -> Int:
    misfit = min(magnitude(size(levels, candidate, FAST)), magnitude(size(levels, candidate, SHARP)))
    return i32(
        MATCH_BASE
        + weighted(candidate.likeness - 768, MATCH_LIKENESS_WEIGHT)
        - weighted(misfit, MATCH_MISFIT_WEIGHT)
        + weighted(min(candidate.over_like, 0), MATCH_SIZE_WEIGHT)
        + weighted(min(contrast(candidate), ENOUGH_CONTRAST), MATCH_CONTRAST_WEIGHT)
        + weighted(doubt, MATCH_DOUBT_WEIGHT)  # noise lowers every likeness
    )


@step
def too_early(detector: Record, candidate: Record, interval: Int, doubt: Int) -> Int:
    """A premature beat needs more evidence, and the more so in noise. Lateness is never held against one."""
    if interval < REFRACTORY:
        return i32(-2 * IMPOSSIBLE)
    rhythm, last = detector.rhythm, detector.last
    early = clamp(ON_TIME - share_of_expected(rhythm, interval), 0, max(NEVER_EARLY - interval, 0))
    early -= scaled(early, max(candidate.likeness - EXCUSED_LIKENESS, 0), 7)
    if not rhythm.known:
        early = i32(0)
    elif early and last.quality < TRUSTED_QUALITY:
        # The last beat may have been noise, and this the one that was due.
        from_before = share_of_expected(rhythm, since(candidate.tick, last.tick_before))
        early = min(early, i32(2 * magnitude(from_before - WHOLE_INTERVAL)))
    # The ventricles recover sooner at a high rate.
    barely_recovered = max(min(RELATIVE_REFRACTORY, rhythm.expected) - interval, 0) * RELATIVE_REFRACTORY_COST
    return i32(weighted(early, EARLY_WEIGHT + scaled(doubt, EARLY_WEIGHT_PER_DOUBT, 8)) + barely_recovered)


@step
def is_certain_t_wave(beat_level: Ints, candidate: Record, interval: Int) -> bool:
    """Soon after a beat, lower, and far less steep. A late one that is strong may be a ventricular beat."""
    if interval >= T_WAVE_END or beat_level[FAST] - candidate.level[FAST] <= CERTAIN_T_WAVE_DROP:
        return False
    weak = beat_level[SLOW] - candidate.level[SLOW] > WIDE_BEAT_DROP
    return bool(candidate.level[SPAN] < beat_level[SPAN] and (interval < T_WAVE or weak))


@step
def like_t_wave(last: Record, candidate: Record, interval: Int) -> Int:
    """A T wave follows its QRS closely, and is less steep."""
    drop = i32(last.level[FAST] - candidate.level[FAST])
    if is_certain_t_wave(last.level, candidate, interval):
        return i32(-2 * IMPOSSIBLE)
    if interval >= T_WAVE or drop <= 0:
        return i32(0)
    # A wide beat's T wave is nearly as steep as the beat, but blunter still.
    blunter = sharpness(candidate.level) + 48 < sharpness(last.level) < WIDE_SHARPNESS
    return i32(weighted(max(drop - T_WAVE_DROP, 0), T_WAVE_WEIGHT) + (WIDE_T_WAVE_COST if blunter else 0))


@step
def quality_of(levels: Record, beat: Record) -> Int:
    """0 to 100: how clear of the noise the beat is. An octave is 32 points."""
    slow_doubt = clamp(SLOW_CLEAN - clearance(levels, SLOW), 0, 4 * OCTAVE)
    as_if_narrow = i32(levels.qrs[FAST] + min(size(levels, beat, SLOW) - slow_doubt, OCTAVE // 2))
    noise = max(i32(levels.noise[FAST]), i32(min(beat.before, beat.after) + FLANK_TO_PEAK))
    in_fast_band = i32(max(i32(beat.level[FAST]), as_if_narrow) - noise)
    in_slow_band = min(above_noise(levels, beat, SLOW), i32(contrast(beat) + SLOW_CONTRAST_CREDIT))
    clear = i32(
        max(in_fast_band, in_slow_band) + weighted(max(beat.likeness - 700, 0), QUALITY_LIKENESS_WEIGHT)
    )
    # At a very high rate there is no quiet between beats, but noise would not let them be so alike.
    clear = i32(clear + 4 * max(beat.likeness - UNMISTAKABLE, 0))
    if beat.likeness < FAMILIAR:
        clear = i32(clear - 2 * max(size(levels, beat, SPAN) - LARGEST_STRANGER, 0))
    quality = clamp(GOOD_QUALITY + (i32(clear - GOOD_CLEARANCE) >> 3), 0, 100)
    return max(quality, i32(RHYTHMIC_QUALITY)) if beat.repeats else quality
