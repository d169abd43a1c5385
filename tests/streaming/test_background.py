"""A run whose kernel is still being compiled."""

import io
import os
import subprocess
import sys
import threading
from dataclasses import replace

import numpy as np
import pytest
import wfdb
from numba.core import event

from drivers.simulator.board import simulated_board
from drivers.source import Block
from drivers.synthetic import SyntheticSource, synthetic_ecg
from streaming import run
from streaming.cli import main
from streaming.outputs.interface import Output
from streaming.outputs.nn_intervals import MOST_UNLABELLED_BEATS
from streaming.outputs.recorder import Recorder
from streaming.outputs.terminal.commentary import Commentary
from streaming.pipeline import Pipeline
from streaming.run import StopAfterResults, run_stream
from tests.drivers.rig import needs_terminals, on_pseudo_terminal
from tests.streaming.outputs.runs import FS, LIMIT_S, Collector, Scripted, ecg, in_blocks, rows, wait_until


def held_back(monkeypatch, method):
    Pipeline(FS, analysis=True)
    done, load = threading.Event(), getattr(Pipeline, method)

    def load_slowly(pipeline, **keywords):
        with event.trigger_event("numba:compile"):
            done.wait(LIMIT_S)
        load(pipeline, **keywords)

    monkeypatch.setattr(Pipeline, method, load_slowly)
    yield done
    done.set()


@pytest.fixture
def compiled(monkeypatch):
    """The chain seems to compile until this is set."""
    yield from held_back(monkeypatch, "_load_chain")


@pytest.fixture
def analysis_compiled(monkeypatch):
    yield from held_back(monkeypatch, "_load_analysis")


class When(Output):
    """Calls `act` after each update at which `condition` holds of the run's status."""

    def __init__(self, condition, act):
        self._condition, self._act = condition, act

    def start(self, status):
        self._status = status

    def write(self, update):
        if self._condition(self._status):
            self._act()


def troubled_blocks():
    signal = ecg(30)
    signal[1000:1050] = signal[4000:4600] = np.nan
    blocks = in_blocks(signal)
    blocks[25] = replace(blocks[25], lead_off=True)
    return blocks


@pytest.mark.parametrize("ready_at", [12 * FS, 30 * FS])
def test_raw_samples_go_ahead_and_the_results_catch_up_to_the_bit(compiled, tmp_path, ready_at):
    ahead = []

    def finish_compiling():
        if not compiled.is_set():
            ahead.append((late.samples, len(late.joined("clean"))))
            wait_until(lambda: wfdb.rdheader(tmp_path / "late" / "raw").sig_len == ready_at)
            compiled.set()

    late = Collector()
    outputs = Recorder(tmp_path / "late"), late, When(lambda s: s.samples >= ready_at, finish_compiling)
    summary = run_stream(Scripted(troubled_blocks(), live=True), *outputs)
    expected = run_stream(
        Scripted(troubled_blocks(), live=True),
        Recorder(tmp_path / "usual"),
        pipeline=Pipeline(FS, analysis=True),
    )

    assert ahead == [(ready_at, 0)]
    assert summary | {"started": None} == expected | {"started": None}
    assert_the_same_files(tmp_path)


def assert_the_same_files(tmp_path):
    for name in (
        "raw.dat",
        "clean.dat",
        "beats.csv",
        "raw.qrs",
        "events.csv",
        "waves.csv",
        "raw.wave",
        "raw.label",
    ):
        found, usual = ((tmp_path / folder / name).read_bytes() for folder in ("late", "usual"))
        assert (
            sorted(found.splitlines()) == sorted(usual.splitlines())
            if name == "events.csv"
            else found == usual
        )


@pytest.mark.parametrize(("live", "ready_s"), [(True, 20), (False, 20), (True, 400), (False, 400)])
def test_beats_go_a_little_ahead_of_their_analysis(analysis_compiled, tmp_path, live, ready_s):
    ahead, late, blocks = [], Collector(), in_blocks(ecg(400))

    def finish_compiling():
        if not analysis_compiled.is_set():
            ahead.append((late.status.beats, sum(len(update.waves) for update in late.updates)))
            analysis_compiled.set()

    def due(status):
        waiting = len(late.updates) > 9 and not any(len(update.raw) for update in late.updates[-3:])
        return waiting or status.time_s >= ready_s

    summary = run_stream(
        Scripted(blocks, live=live), Recorder(tmp_path / "late"), late, When(due, finish_compiling)
    )
    usual = Pipeline(FS, analysis=True)
    expected = run_stream(Scripted(blocks, live=live), Recorder(tmp_path / "usual"), pipeline=usual)

    [(beats, waves)] = ahead
    assert min(ready_s, 100) <= beats <= MOST_UNLABELLED_BEATS and waves == 0
    assert summary | {"started": None} == expected | {"started": None}
    assert_the_same_files(tmp_path)


def test_a_run_that_ends_before_its_analysis_says_so(analysis_compiled):
    stop, seen = threading.Event(), Collector()
    stopping = When(lambda status: status.beats >= 5, stop.set)
    summary = run_stream(Scripted(in_blocks(ecg(20)), live=True), seen, stopping, stop=stop)
    [warning] = [event for update in seen.updates for event in update.events if event.kind == "warning"]
    assert summary["beats"] >= 5 and summary["sdnn_ms"] is None and "incomplete" in warning.message


def test_a_file_at_full_speed_waits_for_the_kernel(compiled):
    waited, seen = [], Collector()
    waiting = When(lambda status: status.compiling, lambda: (waited.append(seen.samples), compiled.set()))
    assert run_stream(Scripted(in_blocks(ecg(5))), seen, waiting)["beats"] == 6
    assert set(waited) == {0}


def test_what_is_held_for_the_kernel_is_bounded(compiled, monkeypatch):
    monkeypatch.setattr(run, "MOST_HELD_BYTES", 5000)
    waited = []
    waiting = When(
        lambda s: not len(seen.updates[-1].raw), lambda: (waited.append(seen.samples), compiled.set())
    )
    summary = run_stream(Scripted(in_blocks(ecg(10)), live=True), seen := Collector(), waiting)
    assert (waited[0], summary["samples"], summary["beats"]) == (500, 10 * FS, 12)


def test_a_second_ctrl_c_keeps_the_raw_samples_and_says_that_there_are_no_beats(compiled, tmp_path):
    def interrupt():
        interrupted.append(True)
        raise KeyboardInterrupt

    stop, text, interrupted = threading.Event(), io.StringIO(), []
    stop.set()
    impatient = When(lambda status: status.source_ended and not interrupted, interrupt)
    with Commentary(text) as commentary, pytest.raises(KeyboardInterrupt):
        run_stream(
            Scripted(troubled_blocks(), live=True), Recorder(tmp_path), commentary, impatient, stop=stop
        )
    assert wfdb.rdrecord(tmp_path / "raw").sig_len == 30 * FS
    assert {row["kind"] for row in rows(tmp_path / "events.csv")} == {
        "starting",
        "gap",
        "lead_off",
        "warning",
    }
    for line in ("scripted: lead ECG", "Compiling the kernels", "Ctrl-C leaves them out", "no beats were"):
        assert line in text.getvalue()
    assert "signal good" not in text.getvalue()
    compiled.set()
    assert main(["replay", str(tmp_path), "--speed", "max"]) == main(["report", str(tmp_path)]) == 0


def test_a_stopped_run_that_is_not_stored_does_not_wait_for_the_kernel(compiled):
    stop = threading.Event()
    stop.set()
    summary = run_stream(Scripted([Block(ecg(5))], live=True), stop=stop)
    assert (summary["samples"], summary["beats"], summary["ended"]) == (5 * FS, 0, "stopped")


def test_a_first_demo_counts_its_time_from_when_it_can_show_beats(compiled):
    def blocks():
        for number, block in enumerate(in_blocks(ecg(30), FS, arrival_s=0.0)):
            if number == 10:
                compiled.set()
                assert seen.status.pipeline.is_ready(LIMIT_S)
            yield block

    seen = Collector()
    assert run_stream(Scripted(blocks()), seen, StopAfterResults(5))["duration_s"] == 15


@needs_terminals
def test_the_first_ever_attach_stores_its_samples_before_anything_is_compiled(tmp_path):
    cache, raw = tmp_path / "cache", tmp_path / "run" / "raw.dat"
    with on_pseudo_terminal(simulated_board("bitalino", SyntheticSource(None, 1000))) as port:
        words = [
            sys.executable,
            "-m",
            "streaming",
            "attach",
            port,
            "--board",
            "bitalino",
            "--out",
            raw.parent,
        ]
        environment = {**os.environ, "ECGSTREAM_CACHE_DIR": str(cache)}
        with subprocess.Popen(words, env=environment, stderr=subprocess.PIPE, text=True) as process:
            try:
                wait_until(lambda: raw.exists() and raw.stat().st_size >= 2 * 4000)
            finally:
                process.kill()
            told = process.stderr.read()
    assert not list(cache.rglob("*.nbc"))
    assert "bitalino on" in told and "Compiling" in told
    stored = wfdb.rdrecord(raw.with_suffix("")).p_signal[:, 0]
    assert stored[:3000] == pytest.approx(synthetic_ecg(3, 1000)[0], abs=0.002)
