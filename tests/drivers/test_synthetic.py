from itertools import islice

import numpy as np
import pytest
from scipy.signal import find_peaks, periodogram

from drivers.synthetic import SyntheticEcg, SyntheticSource, synthetic_ecg

NOISE = {"wander_mv": 0.4, "hum_mv": 0.1, "muscle_mv": 0.05}


@pytest.mark.parametrize("fs", [100, 192.3, 360, 10_050])
@pytest.mark.parametrize("bpm", [30, 72, 240])
def test_the_stated_r_peaks_are_the_peaks_of_the_trace(fs, bpm):
    signal, r_peaks = synthetic_ecg(40, fs, heart_rate_bpm=bpm)
    found, _ = find_peaks(np.pad(signal, 1), height=0.7)
    assert len(found) == len(r_peaks)
    assert np.abs(found - 1 - r_peaks).max() <= max(1, fs / 5000)
    assert 60 * fs / np.diff(r_peaks).mean() == pytest.approx(bpm, rel=0.01)


def test_the_rhythm_varies_like_a_resting_heart():
    rr = np.diff(synthetic_ecg(600, 1000)[1])
    assert 0.015 < rr.std() / rr.mean() < 0.035


def test_each_noise_has_its_size_and_its_band():
    clean, _ = synthetic_ecg(120, 500)

    def noise(**options):
        added = synthetic_ecg(120, 500, **options)[0] - clean
        hz, power = periodogram(added, 500, window="hann")
        return added, np.average(hz, weights=power)

    wander, wander_hz = noise(wander_mv=0.5)
    assert 0.35 < np.abs(wander).max() <= 0.5 and wander_hz < 0.4
    hum, hum_hz = noise(hum_mv=0.2, hum_hz=60)
    assert hum.max() == pytest.approx(0.2, rel=0.01) and hum_hz == pytest.approx(60, abs=0.1)
    muscle, muscle_hz = noise(muscle_mv=0.05)
    assert muscle.std() == pytest.approx(0.05, rel=0.03) and 60 < muscle_hz < 120


def test_the_seed_alone_decides_the_signal_however_it_is_read():
    whole, _ = synthetic_ecg(8, 250, seed=3, **NOISE)
    ecg = SyntheticEcg(250, seed=3, **NOISE)
    pieces = [ecg.read(count) for count in (1, 0, 7, 992, 1000)]
    np.testing.assert_allclose(np.concatenate(pieces), whole, atol=1e-12)
    assert np.abs(synthetic_ecg(8, 250, seed=4, **NOISE)[0] - whole).max() > 0.1


def test_a_source_ends_only_if_it_has_a_duration():
    assert sum(len(block.samples) for block in SyntheticSource(2.5, 200).blocks()) == 500
    assert len(list(islice(SyntheticSource().blocks(), 100))) == 100


def test_an_impossible_heart_rate_is_refused():
    with pytest.raises(ValueError, match="30 to 240"):
        synthetic_ecg(1, 250, heart_rate_bpm=400)
