import numpy as np
import pytest

from streaming import measures

REFERENCE = np.array([2.0, -2.0, 2.0, -2.0])
ERROR = np.array([0.2, 0.2, -0.2, -0.2])


def test_each_measure_on_a_case_worked_by_hand():
    estimate = REFERENCE + ERROR
    assert measures.snr_db(REFERENCE, estimate) == pytest.approx(20)
    assert measures.snr_db(REFERENCE + 9, estimate) == pytest.approx(20)
    assert measures.snr_gain_db(REFERENCE, REFERENCE + 100 * ERROR, estimate) == pytest.approx(40)
    assert measures.peak_snr_db(REFERENCE - 18, estimate - 18) == pytest.approx(40)
    assert measures.mse(REFERENCE, estimate + 0.1) == pytest.approx(0.05)
    assert measures.largest_error(REFERENCE, estimate - 0.1) == pytest.approx(0.3)
    assert measures.correlation(REFERENCE, -estimate) == pytest.approx(-1 / 1.01**0.5)


def test_missing_samples_are_left_out():
    assert measures.mse([1, np.nan, 1, 1], [3, 50, np.inf, 3]) == 4


def test_limits_give_numbers_and_no_warning():
    assert measures.snr_db(REFERENCE, REFERENCE) == np.inf
    assert np.isnan(measures.correlation(REFERENCE, np.ones(4)))


@pytest.mark.parametrize(
    ("reference", "estimate", "message"),
    [([1, 2], [1], "one shape"), ([], [], "no sample"), (np.ones((3, 2)), np.ones((3, 2)), "one lead")],
)
def test_traces_that_cannot_be_compared_are_refused(reference, estimate, message):
    with pytest.raises(ValueError, match=message):
        measures.mse(reference, estimate)
