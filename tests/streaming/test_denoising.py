"""How well `diagnostic`, `monitor` and `baseline` clean."""

from functools import partial

import numpy as np
import pytest

from bench.denoising import RECORDS, YARDSTICKS, cases, median_gains_db, read_channel
from drivers import synthetic_ecg
from firmware_sim.filters.qvr import lam_for
from streaming import Pipeline, clean
from tests.firmware_sim.filters.test_qvr import whole_record_highpass
from tests.streaming.heart import NORMAL, draw_ecg, noise, sinus_times, snr_db

adaptive_presets = pytest.mark.parametrize("preset", ["diagnostic", "monitor"])


def ecg(fs, duration_s=40):
    return draw_ecg(fs, duration_s, [(time_s, NORMAL) for time_s in sinus_times(duration_s)])


@pytest.fixture(scope="module")
def scored(data):
    all_cases = list(cases([data / "mitdb" / record for record in RECORDS], data / "nstdb"))
    return partial(median_gains_db, all_cases=all_cases)


def test_diagnostic_leads_the_zero_phase_butterworth(scored):
    ours, theirs = scored(clean), scored(YARDSTICKS["zero-phase Butterworth"])
    assert ours["none"] >= 22
    for kind, lead_db in {"bw": 3.5, "ma": 5.5, "em": 3.5, "white": 3}.items():
        assert ours[kind] >= theirs[kind] + lead_db, kind


def test_monitor_leads_the_causal_butterworth(scored):
    ours, theirs = scored(partial(clean, preset="monitor")), scored(YARDSTICKS["causal Butterworth"])
    assert all(ours[kind] >= theirs[kind] + 4 for kind in ours)


@pytest.mark.parametrize("record", ["100", "108", "203"])
def test_baseline_is_within_5_microvolts_of_the_whole_record_solve(data, record):
    x, fs = read_channel(data / "mitdb" / record)
    error = clean(x, fs, "baseline", mains="off", corner_hz=0.4) - whole_record_highpass(x, lam_for(0.4, fs))
    assert np.abs(error).max() < 0.005


@pytest.mark.parametrize("fs", [100, 127.9, 128, 250, 360, 1000, 20_000])
def test_the_delays_keep_their_limits(fs):
    assert Pipeline(fs).delay <= 3.5 and Pipeline(fs, preset="monitor").delay <= 0.25


@pytest.mark.parametrize("fs", [100, 192.3, 1000, 20_000])
@pytest.mark.parametrize(("preset", "least_db"), [("diagnostic", 16), ("monitor", 11), ("sbmm", 13)])
def test_every_rate_is_cleaned(preset, least_db, fs):
    truth = ecg(fs)
    assert snr_db(clean(truth + noise(len(truth), fs, 0.05, 0.2), fs, preset), truth, fs) > least_db


@pytest.mark.parametrize("preset", ["diagnostic", "monitor", "sbmm"])
@pytest.mark.parametrize(("gain", "offset"), [(1e-3, 0), (-1, 0), (200, 512), (3e4, 8e6)])
def test_unit_polarity_and_offset_do_not_matter(preset, gain, offset):
    x = ecg(250) + noise(10_000, 250, 0.04, 0.3)
    np.testing.assert_allclose(clean(gain * x + offset, 250, preset) / gain, clean(x, 250, preset), atol=0.01)


@adaptive_presets
def test_a_flat_line_stays_flat(preset):
    assert np.abs(clean(np.full(5000, 512.0), 250, preset)).max() < 1e-9


@adaptive_presets
def test_smoothing_follows_the_noise(preset):
    truth = ecg(360)
    quiet, loud = slice(5 * 360, 18 * 360), slice(22 * 360, None)
    added = noise(len(truth), 360, 0.06) * (np.arange(len(truth)) > 20 * 360)
    smoothed, unsmoothed = (clean(truth + added, 360, preset, smoothing=amount) for amount in (1, 0))
    assert np.abs(smoothed - unsmoothed)[quiet].max() < 0.005
    assert np.diff(smoothed - truth)[loud].std() < 0.4 * np.diff(unsmoothed - truth)[loud].std()


@adaptive_presets
@pytest.mark.parametrize(("fs", "mains_hz"), [(250, 50), (360, 60), (1000, 50)])
def test_wandering_hum_falls_by_30_db(preset, fs, mains_hz):
    truth = ecg(fs, 60) + noise(60 * fs, fs, 0.005)
    time_s = np.arange(len(truth)) / fs
    hum = 0.5 * np.sin(2 * np.pi * np.cumsum(mains_hz + 0.5 * np.sin(2 * np.pi * time_s / 20)) / fs)
    left = clean(truth + hum, fs, preset) - clean(truth, fs, preset)
    assert 10 * np.log10(hum.var() / left[10 * fs :].var()) >= 30


@adaptive_presets
def test_each_lead_is_cleaned_on_its_own(preset):
    first = ecg(250) + noise(10_000, 250, 0.01)
    second = -0.4 * ecg(250) + noise(10_000, 250, 0.03, 0.3, seed=1)
    both = clean(np.column_stack([first, second]), 250, preset)
    np.testing.assert_array_equal(both[:, 0], clean(first, 250, preset))
    assert snr_db(both[:, 1], -0.4 * ecg(250), 250) > snr_db(second, -0.4 * ecg(250), 250) + 10


@pytest.mark.parametrize("preset", ["diagnostic", "monitor"])
def test_a_pacing_spike_stays_in_the_clean_trace(preset):
    x, peaks = synthetic_ecg(20, 500)
    spikes = peaks[1:] - 110
    x[spikes] += 8
    assert (clean(x, 500, preset)[spikes] > 7).all()


@pytest.mark.parametrize("fs", [40, 49, 62.5, 97])
@pytest.mark.parametrize("preset", ["diagnostic", "monitor", "baseline"])
def test_a_coarse_rate_keeps_its_beats_and_the_canceller_does_no_harm(preset, fs):
    x, _ = synthetic_ecg(40, fs)
    cleaned = clean(x, fs, preset)
    assert np.corrcoef(cleaned, x)[0, 1] > (0.97 if fs > 40 else 0.95)
    np.testing.assert_allclose(cleaned, clean(x, fs, preset, mains="off"), atol=0.05)


def test_the_fetal_preset_names_its_lowest_rate():
    with pytest.raises(ValueError, match="needs 100 Hz or more"):
        clean(np.zeros((100, 2)), 97, "fetal")
