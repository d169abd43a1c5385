"""Signals that invite a confident wrong heart rate. Each gives the right rate, or none."""

import numpy as np
import pytest
from scipy import signal

from bench.scoring import match_beats, reference_beats
from bench.sweep import is_plain, judge, random_case
from firmware_sim.core.events import SignalState
from tests.firmware_sim.detector.waves import (
    HURRIED,
    NORMAL,
    P_WAVE,
    assert_beats,
    draw,
    every,
    follow,
    states_between,
)

TIMES_S = every(60 / 70, 30, first_s=0.4)


def assert_rate(beats, bpm, after=4, rel=0.03):
    np.testing.assert_allclose(beats["heart_rate_bpm"][after:], bpm, rtol=rel)


def assert_no_rate(beats, changes):
    assert not beats["good"].any()
    assert np.isnan(beats["heart_rate_bpm"]).all()
    assert SignalState.GOOD not in changes["state"]


def with_impulses(x, fs, times_s, height_mv, width_s):
    x = x.copy()
    for first in np.rint(np.asarray(times_s) * fs).astype(int):
        x[first : first + max(round(width_s * fs), 1)] += height_mv
    return x


@pytest.mark.parametrize("fs", [125, 250, 1000])
@pytest.mark.parametrize(("bpm", "width_s"), [(45, 0.14), (120, 0.14), (120, 0.18), (170, 0.12)])
def test_a_wide_qrs_with_two_steep_edges_from_the_first_second(bpm, width_s, fs):
    times_s, time_s = every(60 / bpm, 30), np.arange(30 * fs) / fs
    x = draw(times_s, 30, fs, waves=((-0.2, 0.3, 0.03), (0.19, -0.3, 0.04)), noise_mv=0.005)
    for beat_s in times_s:
        x += np.interp((time_s - beat_s) / width_s, [-0.5, -0.3, -0.1, 0.3, 0.5], [0, 1, 0.7, 0.6, 0])
    beats, _ = follow(x, fs)
    assert_beats(beats, times_s, fs, within_s=0.1)
    assert_rate(beats, bpm, after=5)


@pytest.mark.parametrize("fs", [250, 500])
@pytest.mark.parametrize("bpm", [180, 220, 245])
def test_a_wide_tachycardia_with_no_quiet_after_a_normal_rhythm(bpm, fs):
    slow_s, fast_s = every(60 / 70, 20), every(60 / bpm, 40, first_s=20.3)
    wide = ((0, 1.4, 0.038), (30 / bpm, -0.7, 0.05))
    beats, _ = follow(draw(slow_s, 40, fs, noise_mv=0.01) + draw(fast_s, 40, fs, waves=wide), fs)
    assert_beats(beats, np.concatenate([slow_s, fast_s]), fs, within_s=0.05)
    assert_rate(beats, bpm, after=len(slow_s) + 10)


@pytest.mark.parametrize("fs", [97, 125, 250, 360, 1000])
@pytest.mark.parametrize("height_mv", [3, -1.5, 200])
def test_glitches_of_one_sample_are_no_beats(height_mv, fs):
    glitches_s = TIMES_S[:30] + np.random.default_rng(0).uniform(0.08, 0.78, 30)
    x = with_impulses(draw(TIMES_S, 30, fs, noise_mv=0.005), fs, glitches_s, height_mv, 0)
    beats, _ = follow(x, fs)
    assert_beats(beats, TIMES_S, fs)
    assert_rate(beats, 70)


@pytest.mark.parametrize("fs", [250, 500, 2000])
@pytest.mark.parametrize("width_s", [0.0005, 0.002, 0.005])
@pytest.mark.parametrize("before_s", [(0.22,), (0.06,), (0.25, 0.07)], ids=["atrial", "ventricular", "dual"])
def test_a_paced_beat_is_marked_on_its_qrs(before_s, width_s, fs):
    spikes_s = np.subtract.outer(TIMES_S, before_s).ravel()
    beats, _ = follow(with_impulses(draw(TIMES_S, 30, fs, noise_mv=0.005), fs, spikes_s, 8, width_s), fs)
    assert_beats(beats, TIMES_S, fs)
    assert_rate(beats, 70)


def test_a_pacing_spike_that_the_recorder_has_smeared():
    waves = ((-0.29, 0.25, 0.005), (0, -0.3, 0.022), (0.28, 0.08, 0.06))
    times_s = every(1, 30, first_s=0.7)
    beats, _ = follow(draw(times_s, 30, 500, waves=waves, noise_mv=0.002), 500)
    assert_beats(beats, times_s, 500)
    assert_rate(beats, 60)


@pytest.mark.parametrize("fs", [49, 125, 500])
@pytest.mark.parametrize("noise_mv", [0, 0.005])
def test_a_pacemaker_that_does_not_capture(noise_mv, fs):
    assert_no_rate(*follow(with_impulses(draw([], 30, fs, noise_mv=noise_mv), fs, TIMES_S, 5, 0.002), fs))


@pytest.mark.parametrize("fs", [49, 250, 360])
@pytest.mark.parametrize(
    "column",
    [lambda n: n * 4e-5, lambda n: n, lambda n: n % 256, lambda n: n % 100, lambda n: n // 300],
    ids=["line", "counter", "byte", "hundred", "seconds"],
)
def test_a_line_or_a_counter_has_no_rate(column, fs):
    assert_no_rate(*follow(column(np.arange(37_898)), fs))


@pytest.mark.parametrize("fs", [100, 250, 1000])
@pytest.mark.parametrize("wave", [np.sin, signal.sawtooth, signal.square, lambda p: signal.sawtooth(p, 0.5)])
def test_a_signal_generator_has_no_rate(wave, fs):
    for hz in (0.5, 1, 1.3, 2, 3, 4.5, 10):
        x = wave(2 * np.pi * hz * np.arange(20 * fs) / fs + 0.3)
        assert_no_rate(*follow(x, fs))
        assert_no_rate(*follow(np.round(200 * x), fs))


def test_the_rate_counts_beats_of_every_shape():
    shapes = NORMAL, ((0, 1, 0.028), (0.22, -0.5, 0.06)), ((0, -1, 0.025), (0.22, 0.5, 0.055))
    times_s = [every(2, 30, first_s=first_s) for first_s in (0.45, 1.04, 1.5)]
    x = sum(draw(t, 30, 500, waves, noise_mv=0.005) for t, waves in zip(times_s, shapes, strict=True))
    beats, _ = follow(x, 500)
    assert_beats(beats, np.concatenate(times_s), 500)
    assert len(set(beats["morphology"])) == 3
    assert_rate(beats, 90, after=12, rel=0.08)


@pytest.mark.parametrize("fs", [250, 500])
@pytest.mark.parametrize("bpm", [285, 300, 320, 360, 450])
def test_a_heart_too_fast_to_follow_never_reads_half(bpm, fs):
    beats, _ = follow(draw(every(60 / bpm, 30), 30, fs, waves=HURRIED[1:], noise_mv=0.005), fs)
    rates = beats["heart_rate_bpm"][np.isfinite(beats["heart_rate_bpm"])]
    np.testing.assert_allclose(rates, bpm, rtol=0.1)
    assert len(rates) > 100 or bpm > 285


@pytest.mark.parametrize("fs", [125, 250, 1000])
@pytest.mark.parametrize(("hum_hz", "height_mv"), [(16.7, 0.3), (16.5, 1.0), (12, 0.3), (25, 0.3)])
def test_every_beat_under_a_tone_in_the_band_of_the_qrs(hum_hz, height_mv, fs):
    x = draw(TIMES_S, 30, fs, noise_mv=0.005)
    beats, _ = follow(x + height_mv * np.sin(2 * np.pi * hum_hz * np.arange(len(x)) / fs), fs)
    assert_beats(beats, TIMES_S, fs, between_s=(1, 30))
    assert_rate(beats, 70, after=6)


def test_a_tone_that_comes_and_goes_costs_no_more_than_a_beat():
    x = draw(TIMES_S, 30, noise_mv=0.005)
    x[3700:7300] += 0.3 * np.sin(2 * np.pi * 16.7 * np.arange(3600) / 360)
    beats, _ = follow(x)
    for between_s in (0, 10), (11.2, 30):
        assert_beats(beats, TIMES_S, between_s=between_s)


@pytest.mark.parametrize("fs", [49, 62.5, 97])
def test_a_slow_sketch_s_whole_counts(fs):
    beats, changes = follow(np.round(512 + 200 * draw(TIMES_S, 30, fs, noise_mv=0.005)), fs)
    assert_beats(beats, TIMES_S, fs, within_s=0.6 / fs + 0.003)
    assert states_between(changes, 5, 30, fs) == {SignalState.GOOD}
    assert_rate(beats, 70, after=5)


def test_at_the_lowest_rate_a_beat_between_two_samples_is_doubtful_but_found():
    beats, _ = follow(draw(TIMES_S, 30, 40, noise_mv=0.005), 40)
    assert_beats(beats, TIMES_S, 40, within_s=0.018)
    rates = beats["heart_rate_bpm"][np.isfinite(beats["heart_rate_bpm"])]
    assert len(rates) >= 5
    np.testing.assert_allclose(rates, 70, rtol=0.03)


@pytest.mark.parametrize("p_waves", [False, True])
@pytest.mark.parametrize("dropped", [3, 6, 13])
def test_a_pause_in_a_clean_trace_stays_good(dropped, p_waves):
    conducted_s = np.delete(TIMES_S, np.s_[12 : 12 + dropped])
    x = draw(conducted_s, 30, waves=NORMAL[1:], noise_mv=0.01)
    beats, changes = follow(x + draw(TIMES_S if p_waves else conducted_s, 30, waves=P_WAVE))
    assert_beats(beats, conducted_s)
    assert states_between(changes, 4, 30) == {SignalState.GOOD}


def test_an_input_that_stands_still_is_flat_at_once():
    x = draw(TIMES_S, 30, noise_mv=0.01)
    x[3700:] = x[3700]
    assert states_between(follow(x)[1], 13.6, 30) == {SignalState.FLAT}


def test_one_shape_stays_one_class_as_it_drifts_with_breathing():
    times_s = every(0.8, 120)
    x = draw(times_s, 120, waves=(*P_WAVE, (0, 1, 0.012), (0.28, 0.3, 0.05)), noise_mv=0.01)
    for time_s in times_s:
        x += draw([time_s], 120, waves=((0.035, -0.45 - 0.25 * np.sin(1.3 * time_s), 0.011),))
    beats, _ = follow(x + 0.4 * np.sin(1.3 * np.arange(len(x)) / 360))
    assert beats["dominant"][10:].all()


def test_a_sample_of_the_sweep():
    outcomes = [judge(random_case(seed), follow) for seed in range(10_000, 10_200)]
    assert not [outcome.case for outcome in outcomes if outcome.verdict == "wrong"]
    assert np.mean([outcome.f1 >= 98 for outcome in outcomes if is_plain(outcome.case)]) >= 0.97


def read(record, lead=0):
    import wfdb

    return wfdb.rdrecord(str(record), channels=[lead]).p_signal[:, 0]


def test_the_pauses_of_a_real_heart_stay_good(data):
    changes = follow(read(data / "mitdb" / "201"))[1]
    for at_s in 381, 1789:
        assert states_between(changes, at_s - 4, at_s + 6) == {SignalState.GOOD}


@pytest.mark.parametrize(("record", "least"), [("112", 0.99), ("111", 0.94), ("215", 0.99), ("222", 0.85)])
def test_the_normal_beats_of_a_real_heart_are_dominant(data, record, least):
    beats, reference = follow(read(data / "mitdb" / record))[0], reference_beats(data / "mitdb" / record)
    labels, found = match_beats(reference.samples, beats["sample"], 54)
    assert beats["dominant"][found][np.isin(reference.symbols[labels], ["N", "L"])].mean() >= least


@pytest.mark.parametrize("lead", [0, 6], ids=["i", "v1"])
def test_a_real_dual_chamber_pacemaker(data, lead):
    labelled_s = [1.3, 1.87, 3.15, 4.15, 5.15, 6.15, 7.15, 8.15]  # the database leaves out the ends
    beats = follow(read(data / "ludb" / "45", lead), 500)[0]
    assert_beats(beats, labelled_s, 500, 0.06, between_s=(0.9, 8.5))
    rates = beats["heart_rate_bpm"][np.isfinite(beats["heart_rate_bpm"])]
    assert (rates < 75).all()  # counting the spikes gives twice as much
