import numpy as np
import pytest

from drivers.synthetic import synthetic_ecg
from streaming import clean


@pytest.mark.parametrize(("fs", "window_s"), [(360, 1.0), (100, 0.1), (1000, 2.5)])
def test_it_subtracts_the_mean_of_the_samples_present_around_each(fs, window_s):
    x = 1000 + synthetic_ecg(8, fs, wander_mv=0.5)[0]
    x[3 * fs : 3 * fs + 4] = np.nan
    window = np.ones(round(window_s * fs) + 1)
    mean = np.convolve(np.nan_to_num(x), window, "same") / np.convolve(np.isfinite(x), window, "same")
    result = clean(x, fs, "moving-average", mains="off", window_s=window_s)
    np.testing.assert_allclose(result, x - mean, atol=1e-9)
