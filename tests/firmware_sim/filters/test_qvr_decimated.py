"""The two-stage baseline, against SciPy's solution for the whole record at the full rate."""

import numpy as np
import pytest
from scipy import linalg, signal

from firmware_sim.core.jit import kernel
from firmware_sim.core.ring import hop_for
from firmware_sim.filters.qvr import lam_for
from firmware_sim.filters.qvr_decimated import decimated_qvr_init, decimated_qvr_process, subtract_lines

AHEAD_S = 2.1


def low_pass(fs, corner_hz, ahead_s):
    length, cutoff_hz = 2 * round(ahead_s * fs) + 1, min(1.2 * corner_hz, 1)
    taps = signal.firwin(length, cutoff_hz, fs=fs, window=("kaiser", 2.5), scale=False)
    return taps * min(taps.sum(), 1) ** 2


def whole_record_baseline(x, fs, corner_hz, ahead_s, weights=1.0):
    lam, weights = lam_for(corner_hz, fs), weights * np.isfinite(x)
    bands = np.array([weights + 2 * lam, np.full(len(x), -lam)])
    bands[0, [0, -1]] -= lam
    first = linalg.solveh_banded(bands, weights * np.nan_to_num(x), lower=True)
    return first + signal.fftconvolve(np.nan_to_num(x - first), low_pass(fs, corner_hz, ahead_s), "same")


@kernel
def _stream(remover, x, weights, hop, lag, corrected, detrended):
    for start in range(0, len(x), hop):
        new, old = slice(start, start + hop), slice(max(start - lag, 0), max(start - lag, 0) + hop)
        decimated_qvr_process(remover, 0, x[new], weights[new], x[new], 0.0)
        subtract_lines(x[old], remover.leads[0].baseline, corrected[old])
        subtract_lines(x[old], remover.leads[0].trend, detrended[old])


def streamed(x, fs, corner_hz, weights=1.0):
    """The baseline, the trend, and the look-ahead in seconds."""
    hop = hop_for(fs, 0.18)
    lag = round(AHEAD_S * fs / hop) * hop
    padding = (0, lag + -len(x) % hop)
    given, weights = (np.pad(y, padding, constant_values=np.nan) for y in (x, weights * np.ones(len(x))))
    outputs = np.zeros((2, len(given)))
    _stream(decimated_qvr_init(fs, corner_hz, hop, lag // hop, 1), given, weights, hop, lag, *outputs)
    return *(x - outputs[:, : len(x)]), lag / fs


def waves(fs):
    time_s = np.arange(round(30 * fs)) / fs
    return sum(mv * np.sin(2 * np.pi * hz * time_s + 1) for hz, mv in [(0.2, 0.3), (0.6, 0.05), (5.3, 0.2)])


@pytest.mark.parametrize("fs", [40, 128, 360, 20_000])
@pytest.mark.parametrize("corner_hz", [0.35, 1])
@pytest.mark.parametrize("offset", [0, 1e6])
def test_it_is_within_5_microvolts_of_the_whole_record_solve(fs, corner_hz, offset):
    baseline, _, ahead_s = streamed(waves(fs) + offset, fs, corner_hz)
    assert np.abs(baseline - offset - whole_record_baseline(waves(fs), fs, corner_hz, ahead_s)).max() < 0.005


def test_weights_and_gaps_count_as_in_the_whole_record_solve():
    """The low-pass counts a point in full though some of its samples are missing, so the limit is wider."""
    x = waves(360)
    x[2000:2007] = x[4000:4400] = x[6000:8000:50] = np.nan
    weights = 3 + 2.9 * np.sin(np.arange(len(x)) / 200)
    baseline, _, ahead_s = streamed(x, 360, 0.35, weights)
    assert np.nanmax(np.abs(baseline - whole_record_baseline(x, 360, 0.35, ahead_s, weights))) < 0.01


@pytest.mark.parametrize("corner_hz", [0.05, 0.35])
def test_the_trend_is_the_low_pass_of_the_signal_whatever_the_weights(corner_hz):
    x = waves(360) + 100
    _, trend, ahead_s = streamed(x, 360, corner_hz, weights=50.0)
    taps = low_pass(360, corner_hz, ahead_s)
    assert np.abs(trend - signal.fftconvolve(x, taps / taps.sum(), "same"))[1000:-1000].max() < 0.005
