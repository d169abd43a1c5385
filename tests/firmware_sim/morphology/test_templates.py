import warnings

import numpy as np
import pytest

from firmware_sim.core.jit import kernel
from firmware_sim.morphology.templates import MEDIAN, capture, fit, learn, templates_init


@kernel
def learn_beat(rows, learnt, beat):
    learn(rows, learnt, beat)


@kernel
def capture_and_fit(ring, sample, spacing, qrs, seen, scores):
    capture(ring, sample, 0.0, spacing, 0.0, seen)
    return fit(qrs, seen, scores)


@pytest.mark.parametrize("depth", [1, 4, 7])
def test_the_running_median_is_numpys_with_ties_gaps_and_a_restart(depth):
    rng, rows = np.random.default_rng(depth), templates_init(1, depth, 37)[0, 0]
    for _ in range(2):
        beats = rng.integers(-4, 5, (25, 37)).astype(np.float32)
        beats[rng.random(beats.shape) < 0.3] = np.nan
        for learnt, beat in enumerate(beats):
            learn_beat(rows, learnt, beat)
            recent = beats[: learnt + 1][-depth:]
            with warnings.catch_warnings(action="ignore"):
                expected = np.nanmedian(recent, axis=0)
            expected[np.isnan(recent).mean(axis=0) > 0.5] = np.nan
            np.testing.assert_array_equal(rows[MEDIAN], expected)


@pytest.mark.parametrize("spacing", [1.0, 2.5, 8.0])
def test_the_fit_finds_shift_and_amplitude_on_a_sloping_baseline(spacing):
    def wave(points):
        return np.exp(-0.5 * (points / 4) ** 2)

    first, ring = 2**40 - 30, np.zeros(1024)  # the stretch wraps round the ring
    offsets = np.arange(-20, 1000)
    ring[(first + offsets) % 1024] = 0.7 * wave(offsets / spacing - 27 - 2.3) + 5 + 0.01 * offsets / spacing
    qrs, seen = wave(np.arange(-20, 21)).astype(np.float32), np.zeros(55, np.float32)
    shift, gain, share = capture_and_fit(ring, first, spacing, qrs, seen, np.zeros(15))
    assert shift == pytest.approx(2.3, abs=0.05) and gain == pytest.approx(0.7, rel=0.01) and share > 0.99
