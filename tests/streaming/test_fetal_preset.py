import numpy as np
import pytest

from bench.papers.fetal import read_abdominal
from bench.scoring import f1_percent, match_beats
from drivers.synthetic import synthetic_ecg
from streaming import Pipeline, SignalState

MOTHER_IN_LEADS, CHILD_IN_LEADS = np.array([0.12, -0.08, 0.1]), np.array([0, 0.02, -0.015])


def abdomen(fs, duration_s=60, child_bpm=140, mother_bpm=78):
    """The mother, the child and noise in three leads, and the child's R peaks."""
    mother = synthetic_ecg(duration_s, fs, heart_rate_bpm=mother_bpm, wander_mv=1)[0]
    # Played at twice the speed, an adult's ECG has a fetal one's rate and width.
    child, peaks = synthetic_ecg(2 * duration_s, fs, heart_rate_bpm=child_bpm / 2, seed=1)
    noise = np.random.default_rng(0).normal(0, 0.001, (len(mother), 3))
    return np.outer(mother, MOTHER_IN_LEADS), np.outer(child[::2], CHILD_IN_LEADS), noise, peaks // 2


def run(x, fs, pieces=1):
    pipeline = Pipeline(fs, preset="fetal", leads=x.shape[1])
    results = [*(pipeline.push(block) for block in np.array_split(x, pieces)), pipeline.flush()]
    return [np.concatenate(part) for part in zip(*results, strict=True)]


def f1(peaks, beats, fs):
    return f1_percent(len(match_beats(peaks, beats["sample"], 0.05 * fs)[0]), len(peaks), len(beats))


@pytest.mark.parametrize(("fs", "child_bpm"), [(250, 140), (360, 180), (1000, 100), (5000, 140)])
def test_it_finds_the_child_and_leaves_her_trace(fs, child_bpm):
    mother, child, noise, peaks = abdomen(fs, child_bpm=child_bpm)
    cleaned, beats, states = run(mother + child + noise, fs)
    learnt = peaks[peaks > 4 * fs][0] - 0.1 * fs
    assert f1(peaks[peaks > learnt], beats[beats["sample"] > learnt], fs) > 99
    assert np.nanmedian(beats["heart_rate_bpm"]) == pytest.approx(child_bpm, abs=3)
    assert np.nanmedian(beats["rr_ms"]) == pytest.approx(60_000 / child_bpm, rel=0.02)
    assert list(states["state"]) == [SignalState.GOOD]
    assert abs(cleaned[10 * fs : -2 * fs, 0]).max() < 0.15 * MOTHER_IN_LEADS[0]
    assert np.median(cleaned[peaks[20:], 1]) == pytest.approx(1.1 * CHILD_IN_LEADS[1], rel=0.3)


def test_bad_leads_and_any_split_change_little():
    mother, child, noise, peaks = abdomen(500)
    x = mother + child + noise
    x[10_000:15_000, 1], x[20_000:, 2] = np.nan, 3.3
    x = np.column_stack([x, np.random.default_rng(1).normal(0, 5, len(x)), np.zeros(len(x))])
    beats = run(x, 500)[1]
    assert f1(peaks, beats, 500) > 96
    in_pieces = run(x, 500, pieces=1234)[1]
    for field in beats.dtype.names:
        np.testing.assert_array_equal(in_pieces[field], beats[field])


@pytest.mark.parametrize("noise_gain", [0, 1, 100])
@pytest.mark.parametrize("mother_bpm", [70, 120])
def test_without_a_child_no_rate_is_given(mother_bpm, noise_gain):
    mother, _, noise, _ = abdomen(500, mother_bpm=mother_bpm)
    beats = run(mother + noise_gain * noise, 500)[1]
    assert not beats["good"].any() and np.isnan(beats["heart_rate_bpm"]).all()


def test_a_pause_is_not_filled_and_a_stopped_heart_loses_its_rate():
    mother, child, noise, peaks = abdomen(500)
    child[peaks[50] - 60 : peaks[53] - 60] = child[20_000:] = 0
    _, beats, states = run(mother + child + noise, 500)
    assert not ((beats["sample"] > peaks[49] + 25) & (beats["sample"] < peaks[53] - 25)).any()
    assert not beats["good"][beats["sample"] > 20_000].any()
    assert states["state"][-1] == SignalState.NOISY and states["sample"][-1] < 20_000 + 3 * 500


def test_it_follows_the_heart_down_into_a_deceleration():
    mother, child, noise, peaks = abdomen(500)
    for previous, peak in zip(peaks[40::2], peaks[41::2], strict=False):
        child[(previous + peak) // 2 + 40 : peak + 150] = 0
    beats = run(mother + child + noise, 500)[1]
    assert f1(np.concatenate([peaks[:40], peaks[40::2]]), beats, 500) > 95
    assert beats["heart_rate_bpm"][-1] == pytest.approx(70, abs=4)


def test_a_gap_and_a_loose_electrode_are_told_where_they_happened():
    x = sum(abdomen(500)[:3])
    x[10_000:11_000] = x[25_000:25_005] = np.nan
    pipeline = Pipeline(500, preset="fetal", leads=3)
    results = [pipeline.push(x[:20_000]), pipeline.push(x[20_000:21_000], lead_off=True)]
    assert pipeline.heart_rate_bpm is None
    results += [pipeline.push(x[21_000:]), pipeline.flush()]
    _, beats, states = (np.concatenate(part) for part in zip(*results, strict=True))
    for state, start in (SignalState.MISSING, 10_000), (SignalState.LEAD_OFF, 20_000):
        assert states["sample"][states["state"] == state] == pytest.approx([start], abs=0.2 * 500)
        assert not (abs(beats["sample"] - start - 500) < 400).any()
        assert np.isnan(beats["rr_ms"][beats["sample"] > start + 500][0])
    assert np.isnan(beats["rr_ms"][beats["sample"] > 25_000][0])


@pytest.mark.parametrize("record", ["r01", "r08"])
def test_the_abdominal_database(data, record):
    x, fs, reference = read_abdominal(data / "adfecgdb" / f"{record}.edf")
    assert f1(reference, run(x, fs)[1], fs) > 98.5
    for lead in range(4):
        assert f1(reference, run(x[:, [lead]], fs)[1], fs) > 97
