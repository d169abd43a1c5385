"""The integer stages against the equations, worked in Python's unbounded integers and by SciPy."""

import math

import numpy as np
import pytest
from scipy.signal import lfilter

from firmware_sim.core.fixed_point import OCTAVE_Q8, log2_q8_of, square_root
from firmware_sim.core.jit import kernel
from firmware_sim.detector import DETECTOR, RAW_BEAT, detector_init, most_beats
from firmware_sim.detector.bands import (
    BAND10_HIGH_SPAN,
    BAND10_LOW_SPAN,
    INTEGRATION_TICKS,
    high_pass_rise,
    integrate_squares,
    low_pass,
)
from firmware_sim.detector.sampling import FULL_SCALE
from firmware_sim.detector.state import IMPULSE_LAG
from firmware_sim.export.stages.detector import process_detector

LOW = np.convolve(np.ones(6, np.int64), np.ones(6, np.int64))
HIGH = 32 * (np.arange(32) == 16) - 1
SLOPE = np.array([1, 2, 0, -2, -1])


@kernel
def integrate(slope, first):
    return integrate_squares(slope, first)


@kernel
def low_and_rise(sums, slot):
    return low_pass(sums, slot, BAND10_LOW_SPAN), high_pass_rise(
        sums, slot, BAND10_LOW_SPAN, BAND10_HIGH_SPAN
    )


@kernel
def level_and_root(value):
    return log2_q8_of(value), square_root(value)


def stages(counts, fs=200):
    """Each stage's newest value after each sample."""
    detector, beats = detector_init(fs), np.zeros(most_beats(1, fs), RAW_BEAT)
    state, rows, high = detector[0], [], 0
    band = state["band10"]
    for count in [*counts, *[counts[-1]] * IMPULSE_LAG]:
        state["impulse_floor"], state["tone"]["until_check"] = (
            2**20,
            99,
        )  # only the bands may act
        process_detector(detector, np.array([count], np.int32), beats)
        slot = state["slot"]
        squares = integrate(band, slot + 1 - INTEGRATION_TICKS)
        tick = np.diff(state["trace"][slot - 2 : slot + 1], 2)[0]  # the line holds the ticks' double sums
        low, rise = low_and_rise(state["trace"], slot)
        high += rise
        rows.append((tick, low, high, band[slot], *squares))
    return np.array(rows[IMPULSE_LAG:] if fs == 200 else rows, np.int64).T


def worst_case(response):
    """The full-scale input that drives a filter farthest, one way and then the other."""
    return FULL_SCALE * np.concatenate([np.sign(response[::-1]), -np.sign(response[::-1])])


INPUTS = {
    "small": np.random.default_rng(0).integers(-20, 21, 400),
    "full-scale noise": FULL_SCALE * np.random.default_rng(1).choice([-1, 1], 400),
    "worst for the high-pass": worst_case(np.convolve(LOW, HIGH)),
    "worst for the derivative": np.tile(worst_case(np.convolve(np.convolve(LOW, HIGH), SLOPE)), 3),
    "full-scale square at 11 Hz": FULL_SCALE * np.tile([1] * 9 + [-1] * 9, 20),
}


@pytest.mark.parametrize("name", INPUTS)
def test_each_stage_equals_the_corrected_equation(name):
    x = np.concatenate([[0], INPUTS[name]])
    trace, low, high, slope, mean_square, shift = stages(x + 1_000_000)
    comb = np.zeros(13)
    comb[[0, 6, 12]] = 1, -2, 1
    want_low = lfilter(comb, [1, -2, 1], x).astype(np.int64)
    want_high = np.convolve(want_low, HIGH)[: len(x)]
    want_slope = np.convolve(want_high, SLOPE)[: len(x)] // 8
    np.testing.assert_array_equal([trace, low, high, slope], [x, want_low, want_high, want_slope])

    windows = np.lib.stride_tricks.sliding_window_view(np.pad(want_slope, (29, 0)), 30)
    np.testing.assert_array_equal(mean_square, ((windows >> shift[:, None]) ** 2).sum(axis=1) // 30)
    np.testing.assert_array_equal(shift > 0, np.abs(windows).max(axis=1) >= 2**13)


def test_the_worst_case_input_reaches_the_stated_gain():
    slope = stages(np.concatenate([[0], INPUTS["worst for the derivative"]]))[3]
    assert np.abs(slope).max() == 3264 * FULL_SCALE // 8


@pytest.mark.parametrize("fs", [40, 49, 97, 100, 192.3, 360, 1000])
def test_a_full_scale_level_passes_the_resampler_exactly(fs):
    trace = stages([0] + [FULL_SCALE] * 60 + [-FULL_SCALE] * 60, fs)[0]
    assert (trace[60], trace[-1]) == (FULL_SCALE, -FULL_SCALE)


def test_levels_and_roots_are_as_close_as_stated():
    for value in np.unique(np.geomspace(1, 2**30, 3000).astype(int)):
        level, root = level_and_root(np.int32(value))
        assert level / OCTAVE_Q8 == pytest.approx(math.log2(value), abs=0.02)
        assert root == pytest.approx(math.sqrt(value), abs=1)


def scalar_types(dtype):
    if dtype.subdtype:
        return scalar_types(dtype.subdtype[0])
    return set().union(*(scalar_types(dtype[name]) for name in dtype.names)) if dtype.names else {dtype}


def test_the_state_is_small_and_holds_only_integers_of_at_most_32_bits():
    assert DETECTOR.itemsize <= 8192
    assert all(kind.kind in "iu" and kind.itemsize <= 4 for kind in scalar_types(DETECTOR))
