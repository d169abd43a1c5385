"""Every peak of the 20 Hz band's envelope might be a beat. Each is measured, and matched to known shapes."""

from firmware_sim.core.fixed_point import OCTAVE_Q8, at, clamp, i32, log2_q8_of, q4, q8, scaled, since
from firmware_sim.core.jit import inline, step
from firmware_sim.core.ring import ring_get
from firmware_sim.detector.amplitudes import CLOSE_MATCH_Q10, prominence_q8, sharpness_q8, size_q8, snr_q8
from firmware_sim.detector.bands import (
    BAND10_DELAY,
    BAND20_DELAY,
    BAND30_DELAY,
    ENVELOPE_TICKS,
    INTEGRATION_TICKS,
    envelope_q8,
    integrated_q8,
)
from firmware_sim.detector.correlation import best_shift, correlation, normalise_window
from firmware_sim.detector.evidence import MATCHED_Q10, SMALLEST_Q8, SMALLEST_RHYTHM_Q8, is_certain_t_wave
from firmware_sim.detector.pacing import strike_spikes
from firmware_sim.detector.r_peak import SETTLING_REACH, farthest, find_r_peak, peak_sample, smooth
from firmware_sim.detector.repetition import find_twin
from firmware_sim.detector.sampling import IMPULSE, IN_LONG_GAP, is_coarse
from firmware_sim.detector.shapes import ESTABLISHED_BEATS
from firmware_sim.detector.state import (
    BAND10,
    BAND20,
    BAND30,
    HEIGHT,
    REACH,
    WINDOW_POINTS,
    Candidate,
    Detector,
    ShapeClass,
    ticks,
)
from firmware_sim.detector.waveform import DOUBTFUL, OSCILLATION, PLAUSIBLE, judge_waveform

ENVELOPE_DELAY = BAND20_DELAY + ENVELOPE_TICKS // 2
MEASURE_AGE = ticks(195)  # of a candidate's centre, when the 10 Hz band has passed it
FLANK = ticks(70)  # from the centre to where even a wide QRS has ended

# Where each window begins, from the R peak. The 10 Hz one ends early, as that band runs late.
BAND30_START = BAND30_DELAY - WINDOW_POINTS // 2
BAND10_START = MEASURE_AGE - REACH - SETTLING_REACH - WINDOW_POINTS + 1
BROAD_START = -ticks(80)
BROAD_POINTS = 21  # every other tick

FAINT_Q8 = q8(2.5)  # below a usual beat; less saves work, and misses small ventricular beats
BLUNTER_Q8 = q8(0.375)  # than a usual beat
BLUNTEST_QRS_Q8 = q8(1.29)  # the sharpness of a narrow QRS; P and T waves are blunter
STANDS_OUT_Q8 = q8(1.5)  # prominence; less learns from noise at the start
USUAL_SHORTFALL_Q8 = q8(0.25)  # breathing varies the size of a beat this much
SHORTFALL_WEIGHT_Q4 = q4(0.75)  # less lets a large class claim a small beat
EVEN_BAND30_WEIGHT_Q4 = q4(0.7)  # its say when both bands are equally clear; more suits motion
BAND30_WEIGHT_PER_OCTAVE_Q4 = q4(1)  # of its lead in SNR


@inline
def follow_envelope(detector: Detector, stop: int) -> bool:
    """Moves on towards a slot. Stops early, with True, where a peak has stood unbeaten for 100 ms."""
    slope, slot, passed = detector.band20, stop, False
    height, peak, age = detector.envelope, detector.peak, detector.peak_age
    for next_slot in range(detector.slot + 1, stop + 1):
        rise = i32(at(slope, next_slot) - at(slope, next_slot - ENVELOPE_TICKS))
        height = i32(height + rise)
        rising_height = height if rise > 0 else i32(0)
        age = i32(0) if rising_height > peak else i32(age + 1)
        peak = max(peak, rising_height)
        if age == MEASURE_AGE - ENVELOPE_DELAY:
            slot, passed = i32(next_slot), True
            break
    detector.tick = i32(detector.tick + slot - detector.slot)
    detector.slot, detector.envelope, detector.peak, detector.peak_age = slot, height, peak, age
    return bool(passed and peak > 0)


@inline
def in_gap(detector: Detector, slot: int) -> bool:
    return bool(at(detector.gaps, slot) & IN_LONG_GAP)


@step
def measure_candidate(detector: Detector) -> None:
    """Queues the envelope peak that has just passed."""
    centre = i32(detector.slot - MEASURE_AGE)
    candidate = ring_get(detector.queue, detector.queued)
    measure_amplitudes(detector, candidate, centre)
    top, bottom = farthest(detector, centre, REACH, 1), farthest(detector, centre, REACH, -1)
    candidate.log2_q8[HEIGHT] = log2_q8_of(i32(smooth(detector, top) - smooth(detector, bottom)))
    mark = centre
    candidate.side = candidate.match_q10 = candidate.over_class_q8 = 0
    candidate.period = candidate.run_ticks = candidate.repeats = 0
    if not is_faint(detector, candidate):
        matched, aligned = match_common_shapes(detector, candidate, centre)
        mark = find_r_peak(detector, candidate, centre, top, bottom, matched, aligned)
        candidate.sample, candidate.gaps = peak_sample(detector, mark), at(detector.gaps, mark) & ~IMPULSE
        if matched < 0 or mark != aligned:
            window_bands(detector, candidate, mark)
        window_broad(detector, candidate, mark)
        candidate.waveform = waveform_of(detector, candidate, centre, matched)
    candidate.tick = i32(detector.tick - (detector.slot - mark))
    # Where a gap cuts a wave off there is a corner, and no telling where its peak was. A gap is known
    # to be long only 20 ms after it began.
    if in_gap(detector, centre - 6) or in_gap(detector, mark) or in_gap(detector, mark + 8):
        candidate.side = 0
    else:
        if candidate.side and candidate.waveform < OSCILLATION:
            strike_spikes(detector, candidate, centre)
            find_twin(detector, candidate)
        detector.queued = i32(detector.queued + 1)


@step
def waveform_of(detector: Detector, candidate: Candidate, centre: int, matched: int) -> int:
    """A close match of a plausible class needs no judging, except where a glitch looks like an R wave."""
    close = candidate.match_q10 >= CLOSE_MATCH_Q10 and prominence_q8(candidate) >= 2 * OCTAVE_Q8
    if close and detector.classes[matched].waveform == PLAUSIBLE and not is_coarse(detector.resampler):
        return i32(PLAUSIBLE)
    cut_short = candidate.match_q10 < MATCHED_Q10 and in_gap(detector, detector.slot - 4)
    return max(judge_waveform(detector, candidate, centre), i32(DOUBTFUL if cut_short else PLAUSIBLE))


@step
def measure_amplitudes(detector: Detector, candidate: Candidate, centre: int) -> None:
    candidate.log2_q8[BAND20] = log2_q8_of(detector.peak)
    detector.peak = 0
    candidate.log2_q8[BAND10] = integrated_q8(
        detector.band10, centre + BAND10_DELAY - INTEGRATION_TICKS // 2 + 1
    )
    candidate.log2_q8[BAND30] = envelope_q8(detector.band30, centre + BAND30_DELAY - ENVELOPE_TICKS // 2)
    before = envelope_q8(detector.band20, centre + BAND20_DELAY - FLANK - ENVELOPE_TICKS)
    after = envelope_q8(detector.band20, detector.slot - ENVELOPE_TICKS + 1)
    # The quiet of a gap says nothing about the noise.
    candidate.before_q8 = max(before, after) if in_gap(detector, centre - FLANK - 8) else before
    candidate.after_q8 = max(before, after) if in_gap(detector, detector.slot - 8) else after


@step
def is_faint(detector: Detector, candidate: Candidate) -> bool:
    """It cannot be a beat, even if the gain has dropped, so it is not worth a closer look."""
    amplitudes, held = detector.amplitudes, detector.held
    if not amplitudes.known:
        return False
    after_held = detector.holding and held.match_q10 > MATCHED_Q10
    log2_q8, tick = (held.log2_q8, held.tick) if after_held else (detector.last.log2_q8, detector.last.tick)
    if is_certain_t_wave(log2_q8, candidate, since(detector.tick - MEASURE_AGE, tick), detector.rr.known > 0):
        return True
    smaller = -max(size_q8(amplitudes, candidate, BAND20), size_q8(amplitudes, candidate, BAND10))
    if smaller <= FAINT_Q8 or size_q8(amplitudes, candidate, HEIGHT) >= -SMALLEST_RHYTHM_Q8:
        return False
    blunter = sharpness_q8(candidate.log2_q8) < sharpness_q8(amplitudes.qrs_q8) - BLUNTER_Q8
    return bool(
        prominence_q8(candidate) < STANDS_OUT_Q8
        or (smaller > SMALLEST_Q8 and blunter and sharpness_q8(candidate.log2_q8) < BLUNTEST_QRS_Q8)
    )


@step
def match_common_shapes(detector: Detector, candidate: Candidate, centre: int) -> tuple[int, int]:
    """Slides the two commonest shapes over the candidate. Returns the better class, or -1, and its R peak."""
    # The band in which beats stand further above the noise has the greater say.
    lead = i32(snr_q8(detector.amplitudes, BAND30) - snr_q8(detector.amplitudes, BAND10))
    band30_weight_q4 = clamp(EVEN_BAND30_WEIGHT_Q4 + scaled(lead, BAND30_WEIGHT_PER_OCTAVE_Q4, 8), 0, 16)
    matched, other = detector.dominant, detector.runner_up
    if not detector.classes[matched].beats:
        return i32(-1), centre
    aligned, match_q10 = match_shape(detector, candidate, centre, matched, band30_weight_q4)
    fit = i32(match_q10 - shortfall_q10(candidate, detector.classes[matched]))
    if fit < CLOSE_MATCH_Q10 and other != matched and detector.classes[other].beats >= ESTABLISHED_BEATS:
        other_aligned, other_match_q10 = match_shape(detector, candidate, centre, other, band30_weight_q4)
        if other_match_q10 - shortfall_q10(candidate, detector.classes[other]) > fit:
            matched, aligned, match_q10 = other, other_aligned, other_match_q10
        else:
            window_bands(detector, candidate, aligned)
    candidate.match_q10, candidate.over_class_q8 = (
        match_q10,
        over_class_of(candidate, detector.classes[matched]),
    )
    return matched, aligned


@step
def over_class_of(candidate: Candidate, shape_class: ShapeClass) -> int:
    return clamp(candidate.log2_q8[BAND10] - shape_class.log2_q8[BAND10], -16 * OCTAVE_Q8, 16 * OCTAVE_Q8)


@step
def shortfall_q10(candidate: Candidate, shape_class: ShapeClass) -> int:
    """A far larger class is a poor match, however alike the shapes."""
    return scaled(max(-over_class_of(candidate, shape_class) - USUAL_SHORTFALL_Q8, 0), SHORTFALL_WEIGHT_Q4, 4)


@step
def match_shape(
    detector: Detector, candidate: Candidate, centre: int, number: int, band30_weight_q4: int
) -> tuple[int, int]:
    """Where one class's R peak lies when its shape fits best, and the correlation there."""
    windows, band30 = detector.classes[number].windows, band30_weight_q4 >= 8
    band = detector.band30 if band30 else detector.band10
    first = i32(centre - REACH + (BAND30_START if band30 else BAND10_START))
    shift = best_shift(windows.band30 if band30 else windows.band10, band, first, detector.narrow_scratch)
    aligned = i32(centre - REACH + shift)
    window_bands(detector, candidate, aligned)
    in_band30 = correlation(windows.band30, candidate.windows.band30)
    in_band10 = correlation(windows.band10, candidate.windows.band10)
    return aligned, i32(in_band10 + scaled(in_band30 - in_band10, band30_weight_q4, 4))


@step
def window_bands(detector: Detector, candidate: Candidate, mark: int) -> None:
    normalise_window(
        detector.band30, i32(mark + BAND30_START), detector.narrow_scratch, candidate.windows.band30
    )
    normalise_window(
        detector.band10, i32(mark + BAND10_START), detector.narrow_scratch, candidate.windows.band10
    )


@step
def window_broad(detector: Detector, candidate: Candidate, mark: int) -> None:
    """The smoothed trace around the mark, less its mean and half its tilt, which is mostly wander."""
    values, total = detector.wide_scratch, i32(0)
    for point in range(BROAD_POINTS):
        values[point] = smooth(detector, mark + BROAD_START + 2 * point)
        total = i32(total + values[point])
    tilt = i32(values[BROAD_POINTS - 1] - values[0]) >> 1
    for point in range(BROAD_POINTS):
        values[point] = i32(BROAD_POINTS * values[point] - total - tilt * (point - BROAD_POINTS // 2))
    for point in range(BROAD_POINTS, WINDOW_POINTS):
        values[point] = 0
    normalise_window(values, i32(0), detector.narrow_scratch, candidate.windows.broad)
