"""How much a candidate looks like a heartbeat.

There are two ways to be one. Any beat, of whatever shape, stands out from a quiet signal. In noise, a beat
is known by its correlation with those before it. The better case counts, less what speaks against the timing.

Evidence is in octaves. The constants were tuned with bench/accuracy.py and bench/sweep.py.
"""

from firmware_sim.core.fixed_point import (
    OCTAVE_Q8,
    clamp,
    i32,
    magnitude,
    q4,
    q8,
    q10,
    scaled,
    since,
    weighted,
)
from firmware_sim.core.jit import step
from firmware_sim.core.structs import Array
from firmware_sim.detector.amplitudes import (
    CLOSE_MATCH_Q10,
    above_noise_q8,
    prominence_q8,
    sharpness_q8,
    size_q8,
    snr_q8,
)
from firmware_sim.detector.rr_estimate import WHOLE_INTERVAL_Q8, share_of_expected_q8
from firmware_sim.detector.state import (
    BAND10,
    BAND20,
    BAND30,
    HEIGHT,
    Amplitudes,
    Candidate,
    Detector,
    ticks,
)
from firmware_sim.detector.waveform import NO_QRS

IMPOSSIBLE_Q8 = -16 * OCTAVE_Q8
SMALLEST_Q8 = q8(3.516)  # below a usual beat, about a twelfth; more lets the P waves of a pause in
STEADY_Q8 = q8(0.375)  # hum, however large, has less prominence than this
CLEAN_SNR_Q8 = q8(3.375)  # in the 20 Hz band; what the SNR lacks of this is its deficit

# The score of any beat. A wide beat is small in the 20 Hz band, so the other measures speak for it.
BAND10_SIZE_CREDIT_Q8 = q8(0.25)  # more finds smaller ventricular beats, and more T waves
BAND10_SNR_CREDIT_Q8 = q8(-0.5)  # motion lifts this band, so it counts for less
HEIGHT_SNR_CREDIT_Q8 = q8(-0.25)  # the same, for the height
SIZE_WEIGHT_Q4 = q4(0.9)  # of being smaller than a usual beat; more misses small beats
SNR_WEIGHT_Q4 = q4(0.5)  # more lets large artefacts in
ENOUGH_SNR_Q8 = q8(2.5)  # a cap; more lets the P and T waves of a clean trace in
PROMINENCE_WEIGHT_Q4 = q4(0.5)  # more lets lone artefacts in, and less misses beats in noise
ENOUGH_PROMINENCE_Q8 = q8(3.5)  # a cap, for the same reason
HINT_OF_MATCH_WEIGHT_Q4 = q4(0.06)  # only breaks ties between rivals

# The score of a beat that matches a class.
MATCH_BASE_Q8 = q8(0.586)  # at a correlation of 0.75; more finds beats in noise, and invents them
MATCH_WEIGHT_Q4 = q4(1.25)  # more trusts the shape, and less the size
MATCH_MISFIT_WEIGHT_Q4 = q4(0.06)  # of being larger or smaller than a usual beat; only breaks ties
MATCH_SIZE_WEIGHT_Q4 = q4(0.75)  # of being smaller than the class; less lets P waves match
MATCH_PROMINENCE_WEIGHT_Q4 = q4(0.4)  # more misses beats in muscle noise
MATCH_DEFICIT_WEIGHT_Q4 = q4(0.25)  # noise lowers every correlation; more invents beats in it

# A wave of a rhythm.
RHYTHMIC_SCORE_Q8 = q8(2.344)  # over the threshold, and under a clear QRS, which may unseat it
RHYTHMIC_QUALITY = 70  # enough to found a class
SMALLEST_RHYTHM_Q8 = q8(1.5)  # below a usual beat's height; more lets P and flutter waves in

# The cost of coming early.
REFRACTORY = ticks(200)  # sets the highest rate
RELATIVE_REFRACTORY = ticks(300)
RELATIVE_REFRACTORY_COST_Q8 = q8(0.04)  # a tick; more misses the onset of a tachycardia
ON_TIME_Q8 = q8(0.918)  # of the expected interval: sinus rhythm varies this much
NEVER_EARLY = ticks(1100)  # missed beats must not teach a slow rhythm that hides the rest
EXCUSED_Q10 = q10(0.918)  # an early beat of the usual shape is atrial, not noise
EARLY_WEIGHT_Q4 = q4(1)  # more misses premature beats
EARLY_WEIGHT_PER_DEFICIT_Q4 = q4(1.5)  # an octave; less invents beats in motion

# The cost of looking like the last beat's T wave. A drop is from that beat, in the 20 Hz band.
T_WAVE = ticks(360)  # Pan and Tompkins's limit
T_WAVE_END = ticks(450)  # for a far smaller wave
T_WAVE_DROP_Q8 = q8(0.78)  # costs nothing; less misses early ventricular beats
T_WAVE_WEIGHT_Q4 = q4(0.5)  # of the drop beyond that
CERTAIN_T_WAVE_DROP_Q8 = q8(1.953)  # more counts tall T waves
WIDE_BEAT_DROP_Q8 = q8(1.64)  # in the 10 Hz band; more counts late T waves
WIDE_SHARPNESS_Q8 = q8(1.17)  # a blunter beat is a wide one
WIDE_T_WAVE_COST_Q8 = q8(0.78)  # more misses the second beat of a couplet

# Quality.
GOOD_QUALITY = 50
TRUSTED_QUALITY = 40  # a beat below this barely moves the usual amplitudes
GOOD_SNR_Q8 = q8(3.688)  # gives GOOD_QUALITY; less marks more beats good, false ones among them
BAND10_CLEAN_SNR_Q8 = q8(2)  # below this, the 10 Hz band speaks less for a wide beat
FLANK_TO_PEAK_Q8 = q8(0.78)  # noise peaks this far above its usual amplitude
BAND10_PROMINENCE_CREDIT_Q8 = q8(0.5)  # more calls motion artefacts good
QUALITY_MATCH_WEIGHT_Q4 = q4(1)  # more calls matched beats good in heavier noise
LARGEST_UNMATCHED_Q8 = q8(1.5)  # above a usual beat; a larger wave is likely an artefact
MATCHED_Q10 = q10(0.898)  # from here a candidate is matched; less lets noise pass for a known beat


@step
def is_rhythmic(amplitudes: Amplitudes, candidate: Candidate) -> bool:
    return bool(candidate.repeats and size_q8(amplitudes, candidate, HEIGHT) > -SMALLEST_RHYTHM_Q8)


@step
def score_of(detector: Detector, candidate: Candidate) -> int:
    amplitudes = detector.amplitudes
    # A known beat may ride on an artefact.
    vouched_for = candidate.match_q10 >= MATCHED_Q10 and prominence_q8(candidate) >= OCTAVE_Q8
    if not candidate.side or (candidate.waveform == NO_QRS and not vouched_for):
        return i32(IMPOSSIBLE_Q8)
    interval = since(candidate.tick, detector.last.tick) if detector.last.exists else i32(2**16)
    if is_rhythmic(amplitudes, candidate) and interval >= REFRACTORY:
        return i32(RHYTHMIC_SCORE_Q8 + (max(candidate.match_q10, 0) >> 2))
    if max(size_q8(amplitudes, candidate, BAND20), size_q8(amplitudes, candidate, BAND10)) < -SMALLEST_Q8:
        return i32(IMPOSSIBLE_Q8)
    if prominence_q8(candidate) < STEADY_Q8 and candidate.match_q10 < MATCHED_Q10:
        return i32(IMPOSSIBLE_Q8)
    deficit_q8 = clamp(CLEAN_SNR_Q8 - snr_q8(amplitudes, BAND20), 0, 2 * OCTAVE_Q8)
    as_any = as_any_beat(amplitudes, candidate, interval)
    as_known = as_known_beat(amplitudes, candidate, deficit_q8)
    early = too_early(detector, candidate, interval, deficit_q8)
    against = i32(early + like_t_wave(detector, candidate, interval))
    return clamp(max(as_any, as_known) - against, IMPOSSIBLE_Q8, -IMPOSSIBLE_Q8)


@step
def as_any_beat(amplitudes: Amplitudes, candidate: Candidate, interval: int) -> int:
    height_deficit_q8 = i32(4 * OCTAVE_Q8 if interval < T_WAVE else 0)  # a T wave can be as tall as any beat
    largest = max(
        size_q8(amplitudes, candidate, BAND20),
        i32(size_q8(amplitudes, candidate, BAND10) + BAND10_SIZE_CREDIT_Q8),
        i32(size_q8(amplitudes, candidate, HEIGHT) - height_deficit_q8),
    )
    clearest = max(
        above_noise_q8(amplitudes, candidate, BAND20),
        i32(above_noise_q8(amplitudes, candidate, BAND10) + BAND10_SNR_CREDIT_Q8),
        i32(above_noise_q8(amplitudes, candidate, HEIGHT) + HEIGHT_SNR_CREDIT_Q8 - height_deficit_q8),
    )
    return i32(
        weighted(min(largest, 0), SIZE_WEIGHT_Q4)
        + weighted(min(clearest, ENOUGH_SNR_Q8), SNR_WEIGHT_Q4)
        + weighted(min(prominence_q8(candidate), ENOUGH_PROMINENCE_Q8), PROMINENCE_WEIGHT_Q4)
        + weighted(max(candidate.match_q10 - 512, 0), HINT_OF_MATCH_WEIGHT_Q4)
    )


@step
def as_known_beat(amplitudes: Amplitudes, candidate: Candidate, deficit_q8: int) -> int:
    misfit = min(
        magnitude(size_q8(amplitudes, candidate, BAND20)), magnitude(size_q8(amplitudes, candidate, BAND30))
    )
    return i32(
        MATCH_BASE_Q8
        + weighted(candidate.match_q10 - 768, MATCH_WEIGHT_Q4)
        - weighted(misfit, MATCH_MISFIT_WEIGHT_Q4)
        + weighted(min(candidate.over_class_q8, 0), MATCH_SIZE_WEIGHT_Q4)
        + weighted(min(prominence_q8(candidate), ENOUGH_PROMINENCE_Q8), MATCH_PROMINENCE_WEIGHT_Q4)
        + weighted(deficit_q8, MATCH_DEFICIT_WEIGHT_Q4)  # noise lowers every correlation
    )


@step
def too_early(detector: Detector, candidate: Candidate, interval: int, deficit_q8: int) -> int:
    """A premature beat needs more evidence, and the more so in noise. Lateness is never held against one."""
    if interval < REFRACTORY:
        return i32(-2 * IMPOSSIBLE_Q8)
    rr, last = detector.rr, detector.last
    early = clamp(ON_TIME_Q8 - share_of_expected_q8(rr, interval), 0, max(NEVER_EARLY - interval, 0))
    early -= scaled(early, max(candidate.match_q10 - EXCUSED_Q10, 0), 7)
    if not rr.known:
        early = i32(0)
    elif last.quality < TRUSTED_QUALITY:
        # The last beat may have been noise, and this the one that was due.
        from_before = share_of_expected_q8(rr, since(candidate.tick, last.tick_before))
        early = min(early, i32(2 * magnitude(from_before - WHOLE_INTERVAL_Q8)))
    # The ventricles recover sooner at a high rate.
    barely_recovered = max(min(RELATIVE_REFRACTORY, rr.expected) - interval, 0) * RELATIVE_REFRACTORY_COST_Q8
    return i32(
        weighted(early, EARLY_WEIGHT_Q4 + scaled(deficit_q8, EARLY_WEIGHT_PER_DEFICIT_Q4, 8))
        + barely_recovered
    )


@step
def is_certain_t_wave(beat_q8: Array[int], candidate: Candidate, interval: int, timed: bool) -> bool:
    """Soon after a beat, lower, and far less steep.

    A late one that is strong may be a ventricular beat, once the rhythm is known and can speak against it.
    """
    if interval >= T_WAVE_END or beat_q8[BAND20] - candidate.log2_q8[BAND20] <= CERTAIN_T_WAVE_DROP_Q8:
        return False
    weak = beat_q8[BAND10] - candidate.log2_q8[BAND10] > WIDE_BEAT_DROP_Q8
    return bool(candidate.log2_q8[HEIGHT] < beat_q8[HEIGHT] and (interval < T_WAVE or weak or not timed))


@step
def like_t_wave(detector: Detector, candidate: Candidate, interval: int) -> int:
    """A T wave follows its QRS closely, and is less steep."""
    last = detector.last
    drop = i32(last.log2_q8[BAND20] - candidate.log2_q8[BAND20])
    if is_certain_t_wave(last.log2_q8, candidate, interval, detector.rr.known > 0):
        return i32(-2 * IMPOSSIBLE_Q8)
    if interval >= T_WAVE or drop <= 0:
        return i32(0)
    # A wide beat's T wave is nearly as steep as the beat, but blunter still.
    blunter = sharpness_q8(candidate.log2_q8) + 48 < sharpness_q8(last.log2_q8) < WIDE_SHARPNESS_Q8
    return i32(
        weighted(max(drop - T_WAVE_DROP_Q8, 0), T_WAVE_WEIGHT_Q4) + (WIDE_T_WAVE_COST_Q8 if blunter else 0)
    )


@step
def quality_of(amplitudes: Amplitudes, beat: Candidate) -> int:
    """0 to 100: how clear of the noise the beat is. An octave is 32 points."""
    band10_deficit_q8 = clamp(BAND10_CLEAN_SNR_Q8 - snr_q8(amplitudes, BAND10), 0, 4 * OCTAVE_Q8)
    as_if_narrow = i32(
        amplitudes.qrs_q8[BAND20] + min(size_q8(amplitudes, beat, BAND10) - band10_deficit_q8, OCTAVE_Q8 // 2)
    )
    noise = max(i32(amplitudes.noise_q8[BAND20]), i32(min(beat.before_q8, beat.after_q8) + FLANK_TO_PEAK_Q8))
    in_band20 = i32(max(i32(beat.log2_q8[BAND20]), as_if_narrow) - noise)
    in_band10 = min(
        above_noise_q8(amplitudes, beat, BAND10), i32(prominence_q8(beat) + BAND10_PROMINENCE_CREDIT_Q8)
    )
    clear_q8 = i32(
        max(in_band20, in_band10) + weighted(max(beat.match_q10 - 700, 0), QUALITY_MATCH_WEIGHT_Q4)
    )
    # At a very high rate there is no quiet between beats, but noise would not let them be so alike.
    clear_q8 = i32(clear_q8 + 4 * max(beat.match_q10 - CLOSE_MATCH_Q10, 0))
    if beat.match_q10 < MATCHED_Q10:
        clear_q8 = i32(clear_q8 - 2 * max(size_q8(amplitudes, beat, HEIGHT) - LARGEST_UNMATCHED_Q8, 0))
    quality = clamp(GOOD_QUALITY + (i32(clear_q8 - GOOD_SNR_Q8) >> 3), 0, 100)
    return max(quality, i32(RHYTHMIC_QUALITY)) if beat.repeats else quality
