"""The qvr preset and the single waves, against dense solves of the papers' formula."""

import numpy as np
import pytest

from bench.papers.formulas import dense_qvr, published_qvr, rows_near
from drivers.synthetic import synthetic_ecg
from streaming import Pipeline, analyse, clean
from streaming.measures import correlation, snr_gain_db
from streaming.waves import PWaves, p_wave_variability, smooth_wave
from tests.streaming.drawn_beats import Drawn, draw


@pytest.mark.parametrize("fs", [128, 360])
def test_smoothing_by_segment_equals_the_dense_solve(fs):
    x, peaks = synthetic_ecg(5, fs, wander_mv=0.3, muscle_mv=0.05)
    assert abs(clean(x, fs, "qvr", mains="off", beats=peaks) - published_qvr(x, fs, peaks)).max() < 0.001


def test_the_joint_solution_follows_the_dense_solve():
    fs = 128
    x, peaks = synthetic_ecg(14, fs, wander_mv=0.3, muscle_mv=0.02)
    t = np.arange(len(x)) / fs
    x += 0.2 * np.sin(2 * np.pi * 30.1 * t) + 0.2 * np.sin(2 * np.pi * 47.3 * t)
    expected = published_qvr(x, fs, peaks, 40, rows_near(len(x), fs, [30, 47], 3))
    result = clean(x, fs, "qvr", mains="off", beats=peaks, reject_hz=(30, 47), reject_width_hz=3)
    assert np.std((result - expected)[2 * fs : -2 * fs]) < 0.005
    assert np.std(published_qvr(x, fs, peaks) - expected) > 0.1


@pytest.mark.parametrize(("fs", "hz"), [(360, 16.7), (250, 180), (2000, 400)])
def test_any_frequency_or_its_alias_is_rejected_in_every_lead(fs, hz):
    x = synthetic_ecg(14, fs)[0][:, None] * [1, -0.5]
    tone = 0.5 * np.sin(2 * np.pi * hz * np.arange(len(x)) / fs)[:, None]
    settings = {"mains": "off", "reject_hz": hz, "nu": 1000, "lam_iso": 0, "lam_p": 0, "lam_t": 0}
    left = clean(x + tone, fs, "qvr", **settings) - clean(x, fs, "qvr", **settings)
    assert np.std(left[3 * fs : -3 * fs]) < 0.02 * np.std(tone)


def test_rejection_survives_gaps_and_any_split():
    x = synthetic_ecg(16, 250, muscle_mv=0.05)[0]
    x[2000:2100] = x[2500] = np.nan
    whole = clean(x, 250, "qvr", reject_hz=30)
    pipeline = Pipeline(250, preset="qvr", reject_hz=[30])
    pieces = [pipeline.push(block).clean for block in np.array_split(x, 301)]
    np.testing.assert_array_equal(np.concatenate([*pieces, pipeline.flush().clean]), whole)
    np.testing.assert_array_equal(np.isnan(whole), np.isnan(x))


def test_detected_beats_spare_the_qrs_from_smoothing():
    x, peaks = synthetic_ecg(10, 360)
    unsmoothed = clean(x, 360, "qvr", lam_iso=0, lam_p=0, lam_t=0)
    np.testing.assert_allclose(clean(x, 360, "qvr", lam_iso=100)[peaks], unsmoothed[peaks], atol=1e-9)
    assert (clean(x, 360, "qvr", lam_iso=100, beats=[])[peaks] < 0.6 * unsmoothed[peaks]).all()


@pytest.mark.parametrize("reject_hz", [-1, [50, np.nan], "50", range(17)])
def test_bad_frequencies_are_refused_by_name(reject_hz):
    with pytest.raises(ValueError, match=r"reject_hz must .*from 0 to"):
        Pipeline(360, preset="qvr", reject_hz=reject_hz)


@pytest.mark.parametrize("nu", [0, 40, 1e5])
@pytest.mark.parametrize("n", [200, 201])
def test_a_wave_is_solved_exactly(n, nu):
    random = np.random.default_rng(n)
    q, lam = random.normal(size=n), random.uniform(0, 500, n - 1)
    expected = dense_qvr(q, lam, nu, rows_near(n, 1000, [0, 60, 500], 12))
    result = smooth_wave(q, 1000, lam=lam, reject_hz=(0, 60, 500), reject_width_hz=12, nu=nu)
    np.testing.assert_allclose(result, expected, atol=1e-8)


def test_a_wave_gets_the_papers_lambda_scaled_to_its_rate():
    q = np.random.default_rng(0).normal(size=100)
    np.testing.assert_allclose(smooth_wave(q, 512), dense_qvr(q, 524 / 16), atol=1e-12)


def test_the_shortest_waves():
    assert smooth_wave([], 360).shape == (0,)
    np.testing.assert_array_equal(smooth_wave([2], 360), [2])


@pytest.mark.parametrize(
    ("wave", "keywords", "message"),
    [
        ([1, np.nan], {}, "no sample missing"),
        ([[1, 2]], {}, "shape"),
        ([1, 2, 3], {"lam": -1}, "lam must be from 0"),
        ([1, 2, 3], {"lam": [1, 1, 1]}, "one number or 2"),
        ([1, 2, 3], {"nu": -1}, "nu must be from 0"),
        (np.zeros(650_000), {"reject_hz": 60}, "use the qvr preset"),
    ],
)
def test_a_bad_wave_is_refused(wave, keywords, message):
    with pytest.raises(ValueError, match=message):
        smooth_wave(wave, 360, **keywords)


def p_waves_of(x, fs, pieces=1, **keywords):
    stream = PWaves(fs, **keywords)
    return [wave for block in np.array_split(x, pieces) for wave in stream.push(block)] + stream.flush()


def test_each_beat_gives_its_own_p_wave_whatever_the_split():
    fs = 1000
    x, peaks = synthetic_ecg(12, fs)
    x[peaks[6] - 270 : peaks[6] - 70] = x[peaks[6] - 270]
    noisy = x + np.random.default_rng(0).normal(0, 0.03, len(x))
    noisy[peaks[9] - 150] = np.nan
    waves = p_waves_of(noisy, fs, lam=60)
    np.testing.assert_allclose([wave.beat for wave in waves], np.delete(peaks, 9), atol=8)
    for number, (_, start, samples) in enumerate(waves):
        span = slice(start, start + 200)
        if number == 6:
            assert np.ptp(samples) < 0.4 * np.ptp(waves[5].samples)
        else:
            assert correlation(x[span], samples) > 0.95 and snr_gain_db(x[span], noisy[span], samples) > 8
    for wave, same in zip(waves, p_waves_of(noisy, fs, pieces=997, lam=60), strict=True):
        np.testing.assert_array_equal(wave.samples, same.samples)


def test_found_segments_spare_a_wide_qrs_and_keep_any_split():
    true = draw([Drawn(qrs=0.16, qt=0.46)] * 16, 360, noise_mv=0)[0]
    noisy = true + np.random.default_rng(0).normal(0, 0.02, len(true))
    settings = {"mains": "off", "lam_iso": 30, "lam_p": 10, "lam_t": 10}
    reference = clean(true, 360, "baseline", corner_hz=0.955, mains="off")
    fixed, found = (clean(noisy, 360, "qvr", segments=kind, **settings) for kind in ("fixed", "found"))
    assert np.std(found - reference) < np.std(fixed - reference)

    pipeline = Pipeline(360, preset="qvr", segments="found", **settings)
    pieces = [pipeline.push(block).clean for block in np.array_split(noisy, 700)]
    np.testing.assert_array_equal(np.concatenate([*pieces, pipeline.flush().clean]), found)


def test_found_p_waves_are_the_drawn_ones_and_none_else():
    x, truth = draw([Drawn(), Drawn(p=0.12, p_mv=0.2)] * 6 + [Drawn(p_mv=0)] * 4, 500)
    stream = PWaves(500, segments="found", lam=1)
    waves = [wave for block in np.array_split(x, 300) for wave in stream.push(block)] + stream.flush()
    np.testing.assert_allclose([start / 500 for _, start, _ in waves], truth["p_onset"][:12], atol=0.015)
    assert [wave.duration_ms for wave in waves] == [2 * (len(wave.samples) - 1) for wave in waves]
    for count, duration_ms, amplitude in p_wave_variability(waves), p_wave_variability(analyse(x, 500).beats):
        assert count == 12
        assert duration_ms == pytest.approx((110, 10, 20), rel=0.3)
        assert amplitude == pytest.approx((0.175, 0.026, 0.05), rel=0.25)


def test_variability_needs_found_waves():
    assert np.isnan(p_wave_variability([]).amplitude).all()
    with pytest.raises(ValueError, match='segments="found"'):
        p_wave_variability(PWaves(360).push(synthetic_ecg(10, 360)[0]))


def test_the_firmware_refuses_found_segments():
    with pytest.raises(ValueError, match="only its fixed segments"):
        Pipeline(250, preset="qvr", segments="found", firmware=True)
