"""Labels and episodes in a stored run, in JSON lines and in the heart rate's variability."""

import io
import json

import numpy as np
import pytest
import wfdb

from firmware_sim.core.events import BEAT, NO_WAVES
from streaming import JsonLines, Recorder, analyse, run_stream
from streaming.cli.main import main
from streaming.outputs.hrv import Rhythm
from streaming.outputs.run_events import Event
from tests.streaming.drawn_beats import Drawn
from tests.streaming.outputs.runs import FS, Scripted, in_blocks, rows
from tests.streaming.test_labels_and_episodes import AFTER_V, N, S, V, drawn, fibrillation

X = drawn([N] * 10 + [S] + [N] * 5 + [V] * 3 + [AFTER_V] + [N] * 5 + [Drawn(rr=3.5)] + [N] * 5)


def summary_of(x, *outputs):
    return run_stream(Scripted(in_blocks(x[:, None])), *outputs)


def test_the_files_and_the_lines_hold_the_labels_and_the_episodes(tmp_path):
    text, found = io.StringIO(), analyse(X, FS)
    summary = summary_of(X, Recorder(tmp_path), JsonLines(text))
    lines = [json.loads(line) for line in text.getvalue().splitlines()]
    labels, episodes = found.beats["label"].tolist(), found.episodes.tolist()
    assert summary["labels"] == {"N": 27, "S": 1, "V": 3, "Q": 0}
    assert summary["episodes"]["pause"] == {"count": 1, "duration_s": pytest.approx(3.5, abs=0.01)}
    assert [row["label"] for row in rows(tmp_path / "waves.csv")] == labels
    assert [line["label"] for line in lines if line["type"] == "waves"] == labels
    notes = wfdb.rdann(str(tmp_path / "raw"), "label")
    assert (notes.symbol, notes.sample.tolist()) == (labels, found.beats["sample"].tolist())
    assert set(wfdb.rdann(str(tmp_path / "raw"), "qrs").symbol) == {"N"}

    stored = [(row["kind"], int(row["start"]), int(row["end"])) for row in rows(tmp_path / "events.csv")]
    assert [row for row in stored if row[0] not in ("starting", "good")] == episodes
    told = [(line["type"], line["kind"], line["start"], line["end"]) for line in lines if "kind" in line]
    assert told == [
        line
        for kind, start, end in episodes
        for line in (("episode", kind, start, None), ("event", kind, start, end))
    ]


def test_the_command_line_sets_a_limit(tmp_path):
    np.savetxt(tmp_path / "x.csv", X)
    flags = ["--fs", str(FS), "--speed", "max", "--limit", "pause_s=4", "--out", str(tmp_path / "run")]
    assert main(["replay", str(tmp_path / "x.csv"), *flags]) == 0
    summary = json.loads((tmp_path / "run/summary.json").read_text())
    assert (summary["settings"]["limits"]["pause_s"], summary["episodes"]["pause"]["count"]) == (4, 0)


def test_an_early_beat_of_the_normal_shape_is_no_variability():
    assert summary_of(drawn([N] * 12 + [S, Drawn(rr=0.95)] + [N] * 12))["rmssd_ms"] < 5


def test_an_irregular_rhythm_has_no_variability():
    summary = summary_of(drawn(fibrillation(60)))
    assert (summary["sdnn_ms"], summary["rmssd_ms"], summary["nn_intervals"]) == (None, None, 0)
    assert summary["mean_heart_rate_bpm"] > 60


def test_late_labels_and_an_episode_that_is_dated_back_are_heeded_in_a_long_run():
    rr_ms = np.random.default_rng(0).integers(700, 900, 4000)
    beats, waves = np.zeros(len(rr_ms), BEAT), np.zeros(len(rr_ms), NO_WAVES.dtype)
    beats["sample"] = waves["sample"] = np.cumsum(rr_ms)
    beats["rr_ms"], beats["good"], beats["heart_rate_bpm"], waves["label"] = rr_ms, True, 75, "N"
    waves["label"][100] = "S"
    start, end = beats["sample"][[1000, 2000]].tolist()
    told = {1500: [Event("irregular_rhythm", start)], 2100: [Event("irregular_rhythm", start, end)]}
    rhythm = Rhythm(labelled=True)
    for at in range(0, len(beats) + 10, 10):
        rhythm.add(beats[at : at + 10], waves[max(at - 10, 0) : at], told.get(at, []))
    stretches = rr_ms[1:100], rr_ms[102:1000], rr_ms[2002:]
    figures, steps = rhythm.figures(1.0), np.concatenate([np.diff(each) for each in stretches])
    assert figures["nn_intervals"] == sum(map(len, stretches))
    assert figures["sdnn_ms"] == pytest.approx(np.concatenate(stretches).std(ddof=1), abs=0.006)
    assert figures["rmssd_ms"] == pytest.approx(np.sqrt(np.mean(steps**2)), abs=0.006)
