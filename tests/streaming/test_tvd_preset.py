"""The tvd preset, against the exact minimiser from SciPy's bounded least squares."""

import numpy as np
import pytest
from scipy.signal import resample_poly

from bench.papers.formulas import exact_tvd
from drivers.synthetic import synthetic_ecg
from streaming import clean


@pytest.mark.parametrize(("lam", "step_mv"), [(1.0, 1e-9), (0.05, 0.02)])
def test_it_converges_to_the_exact_minimiser(lam, step_mv):
    # Coarse steps make many second differences exactly 0, where majorisation-minimisation can stick.
    y = step_mv * np.round(synthetic_ecg(1.6, 360, wander_mv=0.3, muscle_mv=0.02)[0] / step_mv)
    exact = exact_tvd(y, lam)
    assert np.std(clean(y, 360, "tvd", mains="off", lam=lam) - exact) < 0.002
    assert abs(clean(y, 360, "tvd", mains="off", lam=lam, iterations=2000) - exact).max() < 0.0005


def test_the_runs_on_each_side_of_a_gap_are_solved_apart():
    y = synthetic_ecg(1.2, 360, muscle_mv=0.05)[0]
    y[200] = np.nan
    y[201:] += 5
    expected = np.concatenate([exact_tvd(y[:200], 1), [np.nan], exact_tvd(y[201:], 1)])
    np.testing.assert_allclose(clean(y, 360, "tvd", mains="off", iterations=2000), expected, atol=0.0005)


@pytest.mark.parametrize("times", [4, 55])
def test_lambda_means_the_same_at_any_rate(times):
    y = synthetic_ecg(3, 360)[0]
    faster = clean(resample_poly(y, times, 1, padtype="line"), 360 * times, "tvd", mains="off")
    expected = clean(y, 360, "tvd", mains="off")
    assert np.std(faster[::times] - expected) < 0.15 * np.std(expected - y)
