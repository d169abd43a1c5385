import numpy as np
import pytest

from drivers.synthetic import synthetic_ecg
from streaming.profiler.workload import load_workload


def test_a_file_keeps_its_rate_unless_another_is_asked_for(tmp_path):
    times_s = np.arange(10_000) / 500
    path = tmp_path / "sine.csv"
    table = np.column_stack([times_s, np.sin(2 * np.pi * 5 * times_s)])
    np.savetxt(path, table, "%.5f", ",", header="time (s),ECG (mV)", comments="")

    own = load_workload(path, None, 1, 10)
    assert (own.fs, own.signal.shape) == (500, (5000, 1))
    slower = load_workload(path, 250, 3, 10)
    assert slower.signal.shape == (2500, 3)
    assert slower.signal[100:-100, 2] == pytest.approx(own.signal[200:-200:2, 0], abs=0.01)


def test_a_file_with_no_rate_takes_the_one_given(tmp_path):
    ecg = synthetic_ecg(4, 300)[0].round(4)
    np.savetxt(tmp_path / "bare.txt", ecg, "%.4f")
    assert load_workload(tmp_path / "bare.txt", 300, 1, 60).signal[:, 0] == pytest.approx(ecg)
