"""Labels and episodes, on drawn hearts whose rhythm is known."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from streaming import Pipeline, analyse
from tests.streaming.drawn_beats import VENTRICULAR, Drawn, draw

FS = 250
N, V = Drawn(rr=0.8), replace(VENTRICULAR, rr=0.52)
S, AFTER_V = Drawn(rr=0.55, p_mv=-0.08, pr=0.13), Drawn(rr=1.08)


def fibrillation(count, mean_s=0.75):
    intervals = mean_s * np.random.default_rng(3).lognormal(0, 0.2, count)
    return [Drawn(rr=max(rr, 0.42), p_mv=0, qt=0.34) for rr in intervals]


def drawn(beats, fs=FS):
    return draw(beats, fs, noise_mv=0.01)[0]


def episodes_s(x, fs=FS, **settings):
    return [(kind, start / fs, end / fs) for kind, start, end in analyse(x, fs, **settings).episodes.tolist()]


def assert_episode(beats, kind, first, last, within_s=0.03, **settings):
    times = np.cumsum([beat.rr for beat in beats])
    start, end = (pytest.approx(times[index], abs=within_s) for index in (first, last))
    assert episodes_s(drawn(beats), **settings) == [(kind, start, end)]


@pytest.mark.parametrize(("fs", "gain"), [(128, 1), (250, -300), (1000, 1e-3)])
def test_early_beats_are_told_apart_at_any_rate_gain_and_polarity(fs, gain):
    beats = [N] * 10 + [V, AFTER_V] + [N] * 5 + [S, Drawn(rr=0.9)] + [N] * 5
    labels = analyse(gain * drawn(beats, fs), fs).beats["label"]
    assert "".join(labels) == "N" * 10 + "V" + "N" * 6 + "S" + "N" * 6


def test_a_heart_whose_every_beat_is_wide_is_not_ventricular():
    assert set(analyse(drawn([Drawn(rr=0.8, qrs=0.15, qt=0.43)] * 30), FS).beats["label"]) == {"N"}


def test_a_beat_that_a_gap_cuts_cannot_be_told():
    x, peaks = drawn([N] * 20), np.arange(1, 21) * 200
    x[peaks[10] + 3 : peaks[10] + 20] = np.nan
    assert "".join(analyse(x, FS, beats=peaks).beats["label"]) == "N" * 10 + "Q" + "N" * 9


def test_a_sinus_rhythm_that_follows_the_breath_has_no_episode():
    assert episodes_s(drawn([Drawn(rr=0.9 + 0.13 * np.sin(1.2 * k)) for k in range(80)])) == []


def test_a_pause_runs_from_beat_to_beat():
    assert_episode([N] * 15 + [Drawn(rr=3.4)] + [N] * 10, "pause", 14, 15)
    assert_episode([N] * 15 + [Drawn(rr=9)] + [N] * 10, "pause", 14, 15)


def test_a_slow_and_a_fast_rate():
    assert_episode([N] * 15 + [Drawn(rr=1.5)] * 20 + [N] * 15, "bradycardia", 14, 34, within_s=1.6)
    fast = Drawn(rr=0.45, qt=0.28, pr=0.13, p=0.08)
    assert_episode([N] * 15 + [fast] * 50 + [N] * 15, "tachycardia", 14, 64, within_s=0.9)


def test_a_ventricular_run_needs_three_beats():
    assert_episode([N] * 15 + [V] * 5 + [AFTER_V] + [N] * 8, "ventricular_run", 15, 19)
    assert episodes_s(drawn([N] * 15 + [V] * 2 + [AFTER_V] + [N] * 8)) == []


def test_bigeminy_is_neither_irregular_nor_fast():
    assert_episode([N] * 15 + [V, AFTER_V] * 20 + [N] * 8, "bigeminy", 15, 53)


def test_an_irregular_rhythm_is_dated_back_to_its_start():
    assert_episode([N] * 40 + fibrillation(80) + [N] * 60, "irregular_rhythm", 39, 119, within_s=8)


def test_thirty_seconds_are_enough():
    assert [kind for kind, *_ in episodes_s(drawn(fibrillation(38)))] == ["irregular_rhythm"]


@pytest.mark.parametrize(
    ("limits", "kind"),
    [
        ({"pause_s": 2}, "pause"),
        ({"bradycardia_bpm": 80}, "bradycardia"),
        ({"tachycardia_bpm": 60, "rate_s": 10}, "tachycardia"),
        ({"ventricular_run_beats": 2}, "ventricular_run"),
        ({"bigeminy_beats": 2}, "bigeminy"),
    ],
    ids=str,
)
def test_each_limit_moves_its_own_kind(limits, kind):
    x = drawn([N] * 20 + [Drawn(rr=2.2)] + [N] * 8 + [V, V, AFTER_V, N, N] + [V, AFTER_V] * 2 + [N] * 5)
    assert episodes_s(x) == []
    assert {found for found, *_ in episodes_s(x, limits=limits)} == {kind}


def test_a_short_irregular_rhythm_can_be_left_out():
    assert episodes_s(drawn(fibrillation(38)), limits={"irregular_s": 60}) == []


@pytest.mark.parametrize(
    ("limits", "named"),
    [
        ({"pause": 2}, "no limit 'pause'"),
        ({"pause_s": 0}, "pause_s"),
        ({"bradycardia_bpm": 120}, "above"),
        (3, "dict"),
    ],
    ids=str,
)
def test_a_bad_limit_is_named(limits, named):
    with pytest.raises(ValueError, match=named):
        Pipeline(FS, analysis=True, limits=limits)


def motion(count, seed):
    shaped = signal.sosfilt(
        signal.butter(2, (1, 15), "band", fs=FS, output="sos"), np.random.default_rng(seed).normal(size=count)
    )
    return 0.7 * shaped / shaped.std()


@pytest.mark.parametrize("seconds", [4, 40])
@pytest.mark.parametrize("trouble", ["gap", "flat", "rail", "motion", "hum", "lead_off"])
def test_trouble_is_never_an_episode(trouble, seconds):
    x, count = drawn([N] * 100), seconds * FS
    before, during, after = np.split(x, [4100, 4100 + count])
    during = {
        "gap": during * np.nan,
        "flat": during * 0,
        "rail": during * 0 + 5,
        "motion": during + motion(count, seconds),
        "hum": 2 * np.sin(2 * np.pi * 50 * np.arange(count) / FS),
        "lead_off": during * 0.01,
    }[trouble]
    pipeline = Pipeline(FS, analysis=True)
    results = pipeline.push(before), pipeline.push(during, trouble == "lead_off"), pipeline.push(after)
    assert [row for result in (*results, pipeline.flush()) for row in result.episodes.tolist()] == []


@pytest.mark.parametrize("noise_mv", [0, 0.05, 1])
def test_a_loose_lead_whose_beats_another_lead_finds_has_no_labels_and_no_episode(noise_mv):
    x = np.column_stack([drawn([N] * 80)] * 2)
    x[4100:12100, 1] = noise_mv * motion(8000, 0)
    found = analyse(x, FS, beat_lead=0, wave_lead=1)
    assert len(found.episodes) == 0
    assert (found.beats["label"][20:60] == "Q").mean() > 0.8


def test_beats_that_were_missed_make_no_pause():
    peaks = np.delete(np.arange(1, 31) * 200, range(12, 17))
    assert episodes_s(drawn([N] * 30), beats=peaks) == []


def test_an_episode_ends_where_the_samples_do_and_is_told_without_waiting_for_more_beats():
    pipeline = Pipeline(FS, analysis=True)
    x = drawn([Drawn(rr=1.5)] * 20)
    assert pipeline.push(x).episodes[["kind", "end"]].tolist() == [("bradycardia", -1)]
    (ended,) = pipeline.push(np.full(30 * FS, np.nan)).episodes
    assert ended["end"] == pytest.approx(30 * FS, abs=2)


@pytest.mark.parametrize("size", [1, 77, 5000])
def test_any_split_tells_each_episode_as_it_begins_and_as_it_ends(size):
    x = drawn([N] * 12 + [V] * 4 + [AFTER_V, N, N, Drawn(rr=4.5)] + fibrillation(50))
    pipeline = Pipeline(FS, analysis=True)
    results = [pipeline.push(x[at : at + size]) for at in range(0, len(x), size)] + [pipeline.flush()]
    told, whole = (
        [row for result in results for row in result.episodes.tolist()],
        analyse(x, FS).episodes.tolist(),
    )
    assert len(whole) == 3
    assert sorted(told) == sorted(whole + [(kind, start, -1) for kind, start, _ in whole])
