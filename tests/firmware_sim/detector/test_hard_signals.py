"""Inputs on which ECG tools are known to go wrong."""

import numpy as np
import pytest

from firmware_sim.core.events import SignalState
from firmware_sim.detector.float_input import float_input_init
from tests.firmware_sim.detector.waves import (
    HURRIED,
    NORMAL,
    P_WAVE,
    QRS,
    assert_beats,
    draw,
    every,
    follow,
    states_between,
)

FS = 360
TIMES_S = every(0.8, 30)
either_noise = pytest.mark.parametrize("noise_mv", [0, 0.01])


@pytest.mark.parametrize("size", [1, 7, 1000])
def test_blocks_of_any_size_give_the_same_output(size):
    x = draw(TIMES_S, 30, noise_mv=0.05)
    x[4000:4400] = np.nan
    source = float_input_init(FS)
    pieces = [piece for start in range(0, len(x), size) for piece in (x[start : start + size], x[:0])]
    parts = [follow(piece, source=source, last=False) for piece in pieces] + [follow([], source=source)]
    for joined, whole in zip(map(np.concatenate, zip(*parts, strict=True)), follow(x), strict=True):
        assert len(whole) > 1
        for field in whole.dtype.names:
            np.testing.assert_array_equal(joined[field], whole[field])


@pytest.mark.parametrize("level", [0, 512, -3.3e-7])
def test_a_constant_has_no_beats_and_is_flat(level):
    beats, changes = follow(np.full(60 * FS, level))
    assert len(beats) == 0
    assert states_between(changes, 3, 60) == {SignalState.FLAT}


def test_an_empty_array_has_no_beats():
    assert len(follow([])[0]) == 0


@pytest.mark.parametrize("fs", [125, 360, 1000])
def test_white_noise_has_no_good_beat_and_no_heart_rate(fs):
    for seed in range(40):
        beats, changes = follow(np.random.default_rng(seed).normal(size=10 * fs), fs)
        assert not beats["good"].any()
        assert np.isnan(beats["heart_rate_bpm"]).all()
        assert states_between(changes, 0, 10, fs) == {SignalState.STARTING, SignalState.NOISY}


@either_noise
@pytest.mark.parametrize("first_s", [0.05, 0.3, 0.7])
def test_two_seconds_give_their_beats(first_s, noise_mv):
    times_s = np.arange(first_s, 1.97, 0.62)
    assert_beats(follow(draw(times_s, 2, noise_mv=noise_mv))[0], times_s)


@either_noise
def test_every_beat_after_a_long_flat_start(noise_mv):
    x = np.concatenate([np.zeros(45 * FS), draw(TIMES_S, 30, noise_mv=noise_mv)])
    assert_beats(follow(x)[0], 45 + TIMES_S)


def test_no_beats_in_ten_minutes_of_faint_noise():
    beats, changes = follow(draw(every(0.8, 10), 610, noise_mv=0.01))
    assert_beats(beats, every(0.8, 10))
    assert states_between(changes, 3, 24) == {SignalState.GOOD}  # as long as a heart can pause
    assert states_between(changes, 25, 610) == {SignalState.FLAT}


@either_noise
@pytest.mark.parametrize(("gain", "offset"), [(-1, 0), (1e-3, 0), (1e-3, 0.3), (225, 512), (44739, 4e6)])
def test_polarity_unit_and_offset_make_no_difference(gain, offset, noise_mv):
    x = draw(TIMES_S, 30, noise_mv=noise_mv)
    assert_beats(follow(x)[0], TIMES_S)
    np.testing.assert_array_equal(follow(x * gain + offset)[0]["sample"], follow(x)[0]["sample"])


@pytest.mark.parametrize("counts_per_mv", [30, 225])
def test_whole_counts_give_the_same_beats_and_a_good_signal(counts_per_mv):
    beats, changes = follow(np.round(draw(TIMES_S, 30, noise_mv=0.005) * counts_per_mv + 512))
    assert_beats(beats, TIMES_S, within_s=0.003)
    assert states_between(changes, 3, 30) == {SignalState.GOOD}


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("at_s", [0, 10.1, 10.09, 10.5])
def test_one_bad_sample_costs_no_beat(bad, at_s):
    x = draw(TIMES_S, 30, noise_mv=0.01) + 40
    x[round(at_s * FS)] = bad
    beats, changes = follow(x)
    assert_beats(beats, TIMES_S)
    assert states_between(changes, 3, 30) == {SignalState.GOOD}


@pytest.mark.parametrize("fs", [100, 125, 192.3, 360, 1000, 10_050, 20_000])
def test_any_rate_gives_the_same_beats(fs):
    beats, _ = follow(draw(TIMES_S, 30, fs, noise_mv=0.005), fs)
    assert_beats(beats, TIMES_S, fs, within_s=0.002 + 0.5 / fs)
    np.testing.assert_allclose(beats["heart_rate_bpm"][3:], 75, atol=0.5)


@pytest.mark.parametrize("depth_mv", [0.8, 1.0, 1.3, 1.5, 1.7, 2.2])
def test_the_mark_stays_on_one_side_of_a_deep_s_wave(depth_mv):
    x = draw(TIMES_S, 30, waves=(*P_WAVE, (0, 1, 0.010), (0.28, 0.3, 0.05)), noise_mv=0.01)
    for time_s in TIMES_S:  # breathing makes it deeper and shallower
        x += draw([time_s], 30, waves=((0.04, -depth_mv * (1 + 0.25 * np.sin(1.7 * time_s)), 0.010),))
    offsets_s = follow(x)[0]["sample"] / FS - TIMES_S
    assert np.ptp(offsets_s) < 0.01


@either_noise
@pytest.mark.parametrize("width_s", [0.03, 0.04, 0.06])
def test_a_tall_t_wave_is_no_beat(width_s, noise_mv):
    times_s = every(1.2, 60)
    x = draw(times_s, 60, waves=(*P_WAVE, *QRS, (0.3, 0.9, width_s)), noise_mv=noise_mv)
    assert_beats(follow(x)[0], times_s)


@either_noise
@pytest.mark.parametrize(("bpm", "waves"), [(30, NORMAL), (200, HURRIED), (200, NORMAL), (250, HURRIED)])
def test_very_slow_and_very_fast_hearts(bpm, waves, noise_mv):
    times_s = every(60 / bpm, 60)
    beats, changes = follow(draw(times_s, 60, waves=waves, noise_mv=noise_mv))
    assert_beats(beats, times_s)
    assert states_between(changes, 5.5, 59) == {SignalState.GOOD}
    np.testing.assert_allclose(beats["heart_rate_bpm"][beats["sample"] > 4 * FS], bpm, rtol=0.01)


@pytest.mark.parametrize("fs", [125, 250, 360, 1000])
@pytest.mark.parametrize("hum_hz", [50, 60])
def test_every_beat_under_hum_of_ten_times_the_energy(hum_hz, fs):
    x = draw(TIMES_S, 30, fs)
    hum = np.sqrt(2 * 10 * np.mean(x**2)) * np.sin(2 * np.pi * hum_hz * np.arange(len(x)) / fs + 1)
    assert_beats(follow(x + hum, fs)[0], TIMES_S, fs)


@pytest.mark.parametrize("fs", [192.3, 250, 360, 500])
@pytest.mark.parametrize("hum_hz", [50, 59.9])
@pytest.mark.parametrize("start_s", [0, 8])
def test_clipping_hum_shows_no_rate_and_beats_return_after_it(start_s, hum_hz, fs):
    x = np.round(340 + 225 * draw(TIMES_S, 30, fs, noise_mv=0.01))
    loose = np.arange(round(start_s * fs), round((start_s + 10) * fs))
    x[loose] = np.clip(np.round(340 + 1500 * np.sin(2 * np.pi * hum_hz * loose / fs + 0.3)), 0, 675)
    beats, changes = follow(x, fs)
    assert SignalState.GOOD not in states_between(changes, start_s + 0.6, start_s + 10, fs)
    assert states_between(changes, start_s + 3.1, start_s + 10, fs) == {SignalState.CLIPPING}
    assert_beats(beats, [], fs, between_s=(start_s + 0.6, start_s + 9.9))
    assert_beats(beats, TIMES_S, fs, between_s=(start_s + 10.3, 30))
    assert (beats["reported"][beats["sample"] > (start_s + 10.3) * fs][0]) / fs < start_s + 12
    assert states_between(changes, start_s + 15, 30, fs) == {SignalState.GOOD}
