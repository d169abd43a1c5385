from itertools import pairwise

import numpy as np
import pytest

from streaming import Pipeline, clean
from tests.streaming.heart import NORMAL, VENTRICULAR, around, draw_ecg, noise, sinus_times, snr_db

FS = 500
TIMES = sinus_times(40)
PEAKS = np.round(TIMES * FS).astype(int)
TRUTH = draw_ecg(FS, 40, [(time_s, NORMAL) for time_s in TIMES])


def modulated_ecg(peaks, gains):
    """An ECG that obeys the paper's model: a fixed QRS, and the rest in proportion to the cycle."""
    x, half = np.zeros(peaks[-1] + FS), round(0.04 * FS)
    qrs = np.exp(-0.5 * (np.arange(-half, half) / 5) ** 2)
    for peak, following, gain in zip(peaks, peaks[1:], gains, strict=False):
        phase = np.linspace(0, 1, following - peak - 2 * half, endpoint=False)
        x[peak - half : following - half] = gain * np.append(qrs, 0.3 * np.sin(np.pi * phase) ** 4)
    return x


def papers_estimate(x, peaks, depth):
    """The paper's steps in plain NumPy, with the median over the last cycles and no shift."""
    half, cycles, estimate = round(0.04 * FS), [], x.copy()
    for peak, following in pairwise(peaks):
        grid = np.append(np.arange(peak - half, peak + half), np.linspace(peak + half, following - half, 351))
        cycles.append(np.interp(grid, np.arange(len(x)), x))
        template = np.median(cycles[-depth:], axis=0)
        design = np.column_stack([template[: 2 * half + 1], np.vander(np.arange(2 * half + 1), 2)])
        gain = np.linalg.lstsq(design, cycles[-1][: 2 * half + 1])[0][0]
        span = np.arange(peak - half, following - half)
        estimate[span] = gain * np.interp(span, grid, template)
    return estimate


@pytest.fixture(scope="module")
def irregular():
    rng = np.random.default_rng(0)
    peaks = np.cumsum(rng.integers(0.6 * FS, 1.05 * FS, 50))
    return peaks, modulated_ecg(peaks, rng.uniform(0.8, 1.2, 50))


@pytest.mark.parametrize("depth", [5, 16])
def test_the_estimate_agrees_with_the_papers_steps(irregular, depth):
    peaks, x = irregular
    x = x + noise(len(x), FS, 0.003)
    expected = papers_estimate(clean(x, FS, "baseline", mains="off", corner_hz=0.5), peaks, depth)
    estimate = clean(x, FS, "sbmm", beats=peaks, mains="off", template_beats=depth)
    assert np.abs(estimate - expected).max() < 0.01


def test_marks_that_are_off_are_fitted_in_shift():
    jitter = np.random.default_rng(0).integers(-7, 8, len(PEAKS)) * (np.arange(len(PEAKS)) > 0)
    residual = clean(TRUTH, FS, "sbmm", beats=PEAKS + jitter, output="residual")
    assert max(np.abs(around(residual, FS, time_s, -0.02, 0.02)).max() for time_s in TIMES[5:-2]) < 0.03


def test_estimate_and_residual_add_up_to_the_levelled_input():
    x = TRUTH + noise(len(TRUTH), FS, 0.05, 0.3)
    parts = [clean(x, FS, "sbmm", output=part) for part in ("estimate", "residual")]
    np.testing.assert_allclose(sum(parts), clean(x, FS, "baseline", corner_hz=0.5), atol=1e-9)


def test_each_class_has_a_template_of_its_own():
    truth = draw_ecg(FS, 40, [(t, NORMAL if k % 4 != 3 else VENTRICULAR) for k, t in enumerate(TIMES)])
    x = truth + noise(len(truth), FS, 0.02)

    def likeness(estimate):
        pairs = [[around(y, FS, t, -0.04, 0.4) for y in (estimate, truth)] for t in TIMES[3:-1:4]]
        return np.median([np.corrcoef(*pair)[0, 1] for pair in pairs])

    assert likeness(clean(x, FS, "sbmm")) > 0.98
    assert likeness(clean(x, FS, "sbmm", beats=PEAKS)) < 0.5  # one class for all erases them


def test_a_pause_and_the_last_beat_pass_through():
    x = draw_ecg(FS, 40, [(time_s, NORMAL) for time_s in np.delete(TIMES, [20, 21, 22])])
    residual = clean(x, FS, "sbmm", output="residual")
    assert not around(residual, FS, TIMES[19], 0, 3).any() and not residual[PEAKS[-1] :].any()


def test_r_peaks_can_come_from_another_lead():
    buried = 0.2 * TRUTH + noise(len(TRUTH), FS, 0.04)
    estimate = clean(np.column_stack([buried, TRUTH]), FS, "sbmm", beat_lead=1)[:, 0]
    assert snr_db(estimate, 0.2 * TRUTH, FS) > snr_db(buried, 0.2 * TRUTH, FS) + 7


@pytest.mark.parametrize("preset", ["sbmm", "diagnostic"])
def test_one_pipeline_can_follow_the_beats_of_another(preset):
    x = TRUTH + noise(len(TRUTH), FS, 0.03)
    leader, follower = Pipeline(FS, preset=preset), Pipeline(FS, preset=preset, beat_lead=None)
    for block in np.split(x, range(0, len(x), 77)):
        led = leader.push(block)
        np.testing.assert_array_equal(follower.push(block, beats=led.beats).clean, led.clean)


def test_the_callers_peaks_give_the_same_bits_in_any_split():
    pipeline, pieces = Pipeline(FS, preset="sbmm", beat_lead=None), []
    for at in range(0, len(TRUTH), 300):
        pieces.append(pipeline.push(TRUTH[at : at + 300], beats=PEAKS[at // 300 == PEAKS // 300]).clean)
    whole = clean(TRUTH, FS, "sbmm", beats=PEAKS)
    np.testing.assert_array_equal(np.concatenate([*pieces, pipeline.flush().clean]), whole)


@pytest.mark.parametrize("preset", ["sbmm", "diagnostic"])
@pytest.mark.parametrize("every", [1, 3, 40, 100])
def test_marks_that_are_no_heartbeats_do_no_harm(preset, every):
    output = clean(TRUTH, FS, preset, beats=np.arange(0, len(TRUTH), every))
    assert np.abs(output).max() < 3


@pytest.mark.parametrize("beats", [[5, 5], [9, 3], [-1], [1000], [1.5], [[1, 2]]])
def test_bad_peaks_are_refused(beats):
    with pytest.raises(ValueError, match="beats must"):
        clean(TRUTH[:1000], FS, "sbmm", beats=beats)


def test_a_pipeline_that_detects_takes_no_peaks():
    with pytest.raises(ValueError, match="beat_lead=None"):
        Pipeline(FS, preset="sbmm").push(TRUTH, beats=PEAKS)


def test_the_template_is_one_cycle():
    pipeline = Pipeline(FS, preset="sbmm")
    assert pipeline.template() is None
    pipeline.push(TRUTH)
    template = pipeline.template()
    assert np.corrcoef(template, TRUTH[PEAKS[10] - 20 :][: len(template)])[0, 1] > 0.97
