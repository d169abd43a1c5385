import warnings

import numpy as np
import pytest

from firmware_sim.core.jit import kernel
from firmware_sim.morphology.templates import (
    TemplateSize,
    capture,
    claim_slot,
    fit,
    learn,
    templates_init,
)


@kernel
def learn_beat(templates, morphology, learnt, beat):
    claim_slot(templates, 0, morphology, 0, learnt)
    learn(templates, 0, morphology, learnt[morphology], beat)
    learnt[morphology] += 1


@kernel
def capture_and_fit(ring, sample, spacing, qrs, seen, scores):
    capture(ring, sample, 0.0, spacing, 0.0, seen)
    return fit(qrs, seen, scores)


@pytest.mark.parametrize("depth", [1, 4, 7])
def test_the_running_median_is_numpys_with_ties_gaps_and_a_restart(depth):
    rng, templates = np.random.default_rng(depth), templates_init(1, TemplateSize(depth), 37)
    for _ in range(2):
        beats = rng.integers(-4, 5, (25, 37)).astype(np.float32)
        beats[rng.random(beats.shape) < 0.3] = np.nan
        for learnt, beat in enumerate(beats):
            learn_beat(templates, 0, np.array([learnt]), beat)
            recent = beats[: learnt + 1][-depth:]
            with warnings.catch_warnings(action="ignore"):
                expected = np.nanmedian(recent, axis=0)
            expected[np.isnan(recent).mean(axis=0) > 0.5] = np.nan
            np.testing.assert_array_equal(templates.of(0, 0), expected)


def test_averaging_makes_up_for_a_shallow_median_and_still_rejects_an_outlier():
    beats = np.random.default_rng(0).normal(size=(80, 2000)).astype(np.float32)
    beats[-2] = 1000
    templates, learnt = templates_init(1, TemplateSize(3, averaged=12), 2000), np.zeros(16, int)
    for beat in beats:
        learn_beat(templates, 0, learnt, beat)
    assert templates.of(0, 0).std() < 1.1 * np.median(beats[-24:], axis=0).std()
    assert abs(templates.of(0, 0).mean()) < 0.15


def test_few_slots_keep_the_dominant_class_and_the_latest_others_and_never_mix_two():
    templates, learnt = templates_init(1, TemplateSize(3, slots=3, averaged=4), 5), np.zeros(16, int)
    latest = []
    for morphology in [0, *np.random.default_rng(0).choice([0, 1, 2, 7, 9, 15], 200)]:
        learn_beat(templates, morphology, learnt, np.full(5, morphology, np.float32))
        latest = [morphology, *(other for other in latest if other != morphology)]
        kept = {0, *[other for other in latest if other][:2]}
        assert set(np.flatnonzero(learnt)) == kept
        assert all((templates.of(0, each) == each).all() for each in kept)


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
