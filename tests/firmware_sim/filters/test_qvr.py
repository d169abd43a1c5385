import numpy as np
import pytest
from scipy.linalg import solveh_banded

from drivers.synthetic import synthetic_ecg
from firmware_sim.core.jit import kernel
from firmware_sim.filters.qvr import lag_of, new_baseline, new_smoother, smooth, stiffness_for


@kernel
def smooth_first_lead(smoother, work, q, stiffness, weights, rough):
    return smooth(smoother[0], work[0], q, stiffness, weights, rough)


def whole_record_rough(q, stiffness, weights=1.0):
    """q less its smooth part, by SciPy's solve of the whole system."""
    present = np.isfinite(q)
    ties = np.broadcast_to(stiffness, q.shape)[:-1]
    weights = np.where(present, weights, 0.0)
    bands = np.array([np.append(0, -ties), weights + np.append(ties, 0) + np.append(0, ties)])
    return q - solveh_banded(bands, weights * np.where(present, q, 0))


def streamed_rough(state, q, stiffness=None, weights=None, block=10**9):
    lag = lag_of(state[0])
    padding = lag + int(state[0]["hop"][0])
    padded = [a if a is None else np.pad(a, (0, padding), constant_values=1) for a in (q, stiffness, weights)]
    padded[0][len(q) :] = np.nan
    rough, written = np.empty(len(q) + padding, q.dtype), 0
    for at in range(0, len(rough), block):
        pieces = [a if a is None else a[at : at + block] for a in padded]
        written += smooth_first_lead(*state, *pieces, rough[written:])
    return rough[lag : lag + len(q)]


def wandering_ecg(fs):
    return synthetic_ecg(20, fs, wander_mv=2, muscle_mv=0.03)[0]


@pytest.mark.parametrize("fs", [100, 360, 2500.5, 20_000])
@pytest.mark.parametrize("corner_hz", [0.15, 0.4, 2])
def test_the_baseline_is_within_5_microvolts_of_the_whole_record_solve(fs, corner_hz):
    x = wandering_ecg(fs)
    error = streamed_rough(new_baseline(fs, corner_hz), x) - whole_record_rough(
        x, stiffness_for(corner_hz, fs)
    )
    assert np.abs(error).max() < 0.005


def test_weights_stiffnesses_and_gaps_follow_the_formula():
    rng = np.random.default_rng(0)
    q, stiffness, weights = rng.normal(size=500), rng.uniform(0, 30, 500), rng.uniform(0.2, 2, 500)
    stiffness[100:120] = weights[200:205] = 0
    q[:3], q[300:330], q[400] = np.nan, np.nan, np.inf
    expected = whole_record_rough(q, stiffness, weights)
    expected[400] = np.nan
    for hop, ahead in (500, 0), (16, 32):
        rough = streamed_rough(new_smoother(1, hop, ahead), q, stiffness, weights)
        np.testing.assert_allclose(rough, expected, atol=1e-10)


@pytest.mark.parametrize("fs", [250, 2000])
def test_float32_holds_a_microvolt_under_a_large_offset(fs):
    x = (wandering_ecg(fs) + 300).astype(np.float32)
    single = streamed_rough(new_baseline(fs, 0.4, real=np.float32), x)
    assert np.abs(single - streamed_rough(new_baseline(fs, 0.4), x.astype(float))).max() < 0.001


@pytest.mark.parametrize("block", [1, 7, 33])
def test_any_block_size_gives_the_same_bits(block):
    x = wandering_ecg(250)
    x[1000:1100] = np.nan
    whole = streamed_rough(new_baseline(250, 0.4), x)
    np.testing.assert_array_equal(streamed_rough(new_baseline(250, 0.4), x, block=block), whole)
