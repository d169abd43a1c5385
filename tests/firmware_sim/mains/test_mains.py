import numpy as np
import pytest

from bench.papers.formulas import wandering_hum
from drivers.synthetic import synthetic_ecg
from firmware_sim.core.jit import kernel
from firmware_sim.mains import mains_init, mains_process


@kernel
def cancel(states, x):
    mains_process(states[0], x)


def cancelled(x, fs, mains="auto", pieces=1):
    state, x = mains_init(fs, mains), x.copy()
    for piece in np.array_split(x, pieces):
        cancel(state, piece)
    lead = state[0]
    return x, lead.grids[lead.grid].hz + lead.phase.slope * lead.hz_per_slope if lead.cancelling else np.nan


def ecg(fs, duration_s=40):
    return synthetic_ecg(duration_s, fs, wander_mv=0.5, muscle_mv=0.002)[0]


def hum(length, fs, hz, period_s=np.inf, harmonics=()):
    return wandering_hum(length, fs, hz, 0.4, period_s, harmonics)


def fall_db(x, added, fs, from_s=10, **options):
    left = cancelled(x + added, fs, **options)[0] - x
    return 10 * np.log10(np.nanvar(added[round(from_s * fs) :]) / np.nanvar(left[round(from_s * fs) :]))


@pytest.mark.parametrize("period_s", [5, 60])
@pytest.mark.parametrize("hz", [50, 60])
@pytest.mark.parametrize("fs", [128, 192.3, 250, 360, 1000, 20_000])
def test_wandering_hum_falls_by_30_db(fs, hz, period_s):
    x = ecg(fs, 25)
    assert fall_db(x, hum(len(x), fs, hz, period_s), fs) > 30


@pytest.mark.parametrize(
    ("fs", "hz"), [(100, 60), (125, 50), (128, 50), (128, 60), (200, 50), (250, 50), (360, 60)]
)
def test_harmonics_and_their_aliases_go_too(fs, hz):
    x = ecg(fs)
    assert fall_db(x, hum(len(x), fs, hz, 30, harmonics=[0.3, 0.2]), fs) > 30


@pytest.mark.parametrize("fs", [100, 150, 200])
def test_steady_hum_goes_even_at_nyquist_or_under_its_own_alias(fs):
    x = ecg(fs)
    assert fall_db(x, hum(len(x), fs, 50, harmonics=[0, 0.2]), fs) > 30


@pytest.mark.parametrize("hz", [49.6, 50, 60.4])
def test_it_finds_the_frequency_within_two_seconds(hz):
    x = ecg(360, 6)
    added = hum(len(x), 360, hz)
    assert cancelled(x + added, 360)[1] == pytest.approx(hz, abs=0.05)
    assert fall_db(x, added, 360, from_s=2) > 30


def test_told_one_frequency_it_leaves_the_other():
    x = ecg(360) + hum(40 * 360, 360, 50)
    np.testing.assert_array_equal(cancelled(x, 360, mains=60)[0], x)


@pytest.mark.parametrize("hz", [50, 60])
def test_hum_that_starts_late_is_gone_in_three_seconds(hz):
    x = ecg(360, 25)
    added = hum(len(x), 360, hz)
    added[: 20 * 360] = 0
    assert fall_db(x, added, 360, from_s=23) > 30


def test_it_follows_a_change_of_frequency():
    x = ecg(360)
    added = np.concatenate([hum(15 * 360, 360, 60), hum(25 * 360, 360, 50)])
    assert fall_db(x, added, 360, from_s=20) > 30


@pytest.mark.parametrize("fs", [100, 128, 360, 2000])
def test_an_ecg_without_hum_is_untouched(fs):
    x = synthetic_ecg(60, fs, wander_mv=0.5, muscle_mv=0.03)[0]
    result, found_hz = cancelled(x, fs)
    assert np.isnan(found_hz) and np.std(result - x) < 0.001


def test_it_does_not_ring_after_a_spike():
    x = np.random.default_rng(0).normal(0, 0.002, 20 * 500)
    x[1000::450] += 3
    assert abs(cancelled(x + hum(len(x), 500, 50), 500)[0] - x)[5 * 500 :].max() < 0.005


def test_a_line_gone_flat_is_not_given_hum():
    x = ecg(360) + hum(40 * 360, 360, 50)
    x[7200:] = 3.3
    np.testing.assert_array_equal(cancelled(x, 360)[0][7200 + 30 :], 3.3)


@pytest.mark.parametrize(("gain", "offset"), [(1e-3, 0), (1e4, 8e6)])
def test_unit_and_offset_change_nothing(gain, offset):
    x = ecg(250) + hum(40 * 250, 250, 60, 20)
    np.testing.assert_allclose(
        (cancelled(gain * x + offset, 250)[0] - offset) / gain, cancelled(x, 250)[0], atol=1e-5
    )


def test_gaps_stay_gaps_and_any_split_gives_the_same_bits():
    x = ecg(360)
    added = hum(len(x), 360, 50, 20, harmonics=[0.3])
    x[::97] = x[500:1000] = x[9000:9050] = np.nan
    whole = cancelled(x + added, 360)[0]
    np.testing.assert_array_equal(np.isnan(whole), np.isnan(x))
    np.testing.assert_array_equal(cancelled(x + added, 360, pieces=2999)[0], whole)
    assert fall_db(x, added, 360) > 30
