"""A real arrhythmia stays as it is, and trouble with the signal passes within seconds."""

import numpy as np
import pytest

from firmware_sim.core.events import SignalState
from tests.firmware_sim.detector.waves import (
    HURRIED,
    NORMAL,
    P_WAVE,
    PACED,
    QRS,
    VENTRICULAR,
    assert_beats,
    draw,
    every,
    follow,
    states_between,
)

FS = 360
TIMES_S = every(0.8, 60)
any_noise = pytest.mark.parametrize("noise_mv", [0, 0.01, 0.03])


@any_noise
@pytest.mark.parametrize("coupling_s", [0.32, 0.4, 0.55])
@pytest.mark.parametrize("compensated", [True, False])
def test_premature_ventricular_beats_are_found_and_classed_apart(compensated, coupling_s, noise_mv):
    premature_s = TIMES_S[10:-1:7] + coupling_s
    normal_s = np.delete(TIMES_S, np.s_[11::7]) if compensated else TIMES_S
    beats, _ = follow(draw(normal_s, 60, noise_mv=noise_mv) + draw(premature_s, 60, waves=VENTRICULAR))
    assert_beats(beats, np.concatenate([normal_s, premature_s]), within_s=0.02)
    ectopic = np.abs(beats["sample"][:, None] / FS - premature_s).min(axis=1) < 0.05
    assert not set(beats["morphology"][ectopic]) & set(beats["morphology"][~ectopic])
    assert not beats["dominant"][ectopic].any()


@any_noise
def test_atrial_fibrillation_keeps_its_intervals(noise_mv):
    times_s = np.cumsum(np.random.default_rng(1).uniform(0.3, 1.4, 130))
    duration_s = times_s[-1] + 0.5
    x = draw(times_s, duration_s, waves=(*QRS, (0.22, 0.25, 0.04)), noise_mv=noise_mv)
    beats, changes = follow(x + 0.06 * np.sin(2 * np.pi * 6.3 * np.arange(len(x)) / FS))
    assert_beats(beats, times_s)
    np.testing.assert_allclose(beats["rr_ms"][1:], 1000 * np.diff(times_s), atol=6)
    assert states_between(changes, 5, duration_s) == {SignalState.GOOD}


@any_noise
def test_paced_beats_are_counted_once(noise_mv):
    x = draw(TIMES_S[:30], 60, noise_mv=noise_mv) + draw(TIMES_S[30:], 60, waves=PACED)
    assert_beats(follow(x)[0], TIMES_S, within_s=0.05)


@any_noise
@pytest.mark.parametrize("dropped", [1, 3, 25])
def test_a_pause_stays_empty_though_p_waves_go_on(dropped, noise_mv):
    conducted_s = np.delete(TIMES_S, np.s_[20 : 20 + dropped])
    x = draw(conducted_s, 60, waves=NORMAL[1:], noise_mv=noise_mv) + draw(TIMES_S, 60, waves=P_WAVE)
    beats, _ = follow(x)
    assert_beats(beats, conducted_s)
    assert beats["rr_ms"][20] == pytest.approx(800 * (dropped + 1), abs=6)


@any_noise
@pytest.mark.parametrize("bpm", [150, 190, 230])
@pytest.mark.parametrize("waves", [HURRIED, ((0, -1.4, 0.028), (0.14, 0.6, 0.045))], ids=["narrow", "wide"])
def test_a_sudden_tachycardia_is_followed_beat_for_beat(waves, bpm, noise_mv):
    fast_s = every(60 / bpm, 40, first_s=20.2)
    slow_s = TIMES_S[(TIMES_S < 20) | (TIMES_S > 40.5)]
    beats, _ = follow(draw(slow_s, 60, noise_mv=noise_mv) + draw(fast_s, 60, waves=waves))
    assert_beats(beats, np.concatenate([slow_s, fast_s]), within_s=0.02)
    assert beats["heart_rate_bpm"][beats["sample"] < 39 * FS][-1] == pytest.approx(bpm, rel=0.02)


@pytest.mark.parametrize("gain", [1e-3, 0.05, 0.2, 0.5, 3, 20, 1e3])
def test_a_change_of_gain_passes_within_seconds(gain):
    x = draw(TIMES_S, 60, noise_mv=0.01)
    x[round(20.2 * FS) :] *= gain
    beats, changes = follow(x)
    assert_beats(beats, TIMES_S, between_s=(0, 20))
    assert_beats(beats, TIMES_S, between_s=(23, 60))
    assert states_between(changes, 28, 60) == {SignalState.GOOD}


@pytest.mark.parametrize("gain", [0.3, 8])
def test_a_lead_moved_to_another_shape_and_size_is_learned(gain):
    moved = ((-0.015, 0.3, 0.008), (0.0, -1.0, 0.012), (0.28, -0.2, 0.05))
    x = draw(TIMES_S[:25], 60, noise_mv=0.005) + gain * draw(TIMES_S[25:], 60, waves=moved)
    beats, changes = follow(x)
    assert_beats(beats, TIMES_S, within_s=0.025)
    assert states_between(changes, 40, 60) == {SignalState.GOOD}


@pytest.mark.parametrize("height_mv", [30, 1e4, 1e12, 1e300])
@pytest.mark.parametrize("at_s", [0.9, 20.2])
@pytest.mark.parametrize("lasts_s", [0.01, 1.5])
def test_a_huge_artefact_passes_within_seconds(lasts_s, at_s, height_mv):
    x = draw(TIMES_S, 60, noise_mv=0.01)
    hit = np.arange(round(at_s * FS), round((at_s + lasts_s) * FS))
    x[hit] += height_mv * np.random.default_rng(0).normal(size=len(hit))
    beats, changes = follow(x)
    assert_beats(beats, TIMES_S, between_s=(at_s + lasts_s + 3, 60))
    assert states_between(changes, at_s + lasts_s + 8, 60) == {SignalState.GOOD}


@pytest.mark.parametrize("gap_s", [0.05, 0.5, 3, 30])
def test_no_interval_spans_a_gap_and_its_edges_are_no_beats(gap_s):
    x = draw(TIMES_S, 60, noise_mv=0.01)
    x[round(20.2 * FS) :] += 5
    x[round(20.2 * FS) : round((20.2 + gap_s) * FS)] = np.nan
    beats, changes = follow(x)
    seen_s = TIMES_S[(TIMES_S < 20.2) | (20.2 + gap_s < TIMES_S)]
    assert_beats(beats, seen_s)
    assert list(np.flatnonzero(np.isnan(beats["rr_ms"]))) == [0, np.searchsorted(seen_s, 20.2)]
    assert (SignalState.MISSING in changes["state"]) == (gap_s > 1)


def test_clipped_r_peaks_are_flagged_and_still_counted():
    beats, changes = follow(np.minimum(draw(TIMES_S, 60, noise_mv=0.005, waves=((0, 2, 0.014),)), 0.8))
    assert_beats(beats, TIMES_S, within_s=0.03)
    assert states_between(changes, 4, 59) == {SignalState.CLIPPING}
    assert np.isnan(beats["heart_rate_bpm"][5:]).all()
