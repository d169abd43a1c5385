import numpy as np
import pytest
from scipy.linalg import solveh_banded

from drivers.synthetic import synthetic_ecg
from firmware_sim.core.jit import kernel
from firmware_sim.filters.qvr import baseline_init, lam_for, qvr_init, qvr_process


@kernel
def smooth_first_lead(smoother, work, q, lam, weights, highpass):
    return qvr_process(smoother[0], work[0], q, lam, weights, highpass)


def whole_record_highpass(q, lam, weights=1.0):
    """q less its smooth part, by SciPy's solve of the whole system."""
    present = np.isfinite(q)
    lams = np.broadcast_to(lam, q.shape)[:-1]
    weights = np.where(present, weights, 0.0)
    bands = np.array([np.append(0, -lams), weights + np.append(lams, 0) + np.append(0, lams)])
    return q - solveh_banded(bands, weights * np.where(present, q, 0))


def streamed_highpass(state, q, lam=None, weights=None, block=10**9):
    hop, lag = state.timing
    padding = lag + hop
    padded = [a if a is None else np.pad(a, (0, padding), constant_values=1) for a in (q, lam, weights)]
    padded[0][len(q) :] = np.nan
    highpass, written = np.empty(len(q) + padding, q.dtype), 0
    for at in range(0, len(highpass), block):
        pieces = [a if a is None else a[at : at + block] for a in padded]
        written += smooth_first_lead(*state, *pieces, highpass[written:])
    return highpass[lag : lag + len(q)]


def wandering_ecg(fs):
    return synthetic_ecg(20, fs, wander_mv=2, muscle_mv=0.03)[0]


@pytest.mark.parametrize("fs", [100, 360, 2500.5, 20_000])
@pytest.mark.parametrize("corner_hz", [0.15, 0.4, 2])
def test_the_baseline_is_within_5_microvolts_of_the_whole_record_solve(fs, corner_hz):
    x = wandering_ecg(fs)
    error = streamed_highpass(baseline_init(fs, corner_hz), x) - whole_record_highpass(
        x, lam_for(corner_hz, fs)
    )
    assert np.abs(error).max() < 0.005


def test_weights_lams_and_gaps_follow_the_formula():
    rng = np.random.default_rng(0)
    q, lam, weights = rng.normal(size=500), rng.uniform(0, 30, 500), rng.uniform(0.2, 2, 500)
    lam[100:120] = weights[200:205] = 0
    q[:3], q[300:330], q[400] = np.nan, np.nan, np.inf
    expected = whole_record_highpass(q, lam, weights)
    expected[400] = np.nan
    for hop, ahead in (500, 0), (16, 32):
        highpass = streamed_highpass(qvr_init(1, hop, ahead), q, lam, weights)
        np.testing.assert_allclose(highpass, expected, atol=1e-10)


@pytest.mark.parametrize("fs", [250, 2000])
def test_float32_holds_a_microvolt_under_a_large_offset(fs):
    x = (wandering_ecg(fs) + 300).astype(np.float32)
    single = streamed_highpass(baseline_init(fs, 0.4, real=np.float32), x)
    assert np.abs(single - streamed_highpass(baseline_init(fs, 0.4), x.astype(float))).max() < 0.001


@pytest.mark.parametrize("block", [1, 7, 33])
def test_any_block_size_gives_the_same_bits(block):
    x = wandering_ecg(250)
    x[1000:1100] = np.nan
    whole = streamed_highpass(baseline_init(250, 0.4), x)
    np.testing.assert_array_equal(streamed_highpass(baseline_init(250, 0.4), x, block=block), whole)
