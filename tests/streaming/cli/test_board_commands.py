"""`attach`, `simulate` and `demo`."""

import csv
import json
import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import wfdb

from drivers.link import ports
from drivers.simulator.board import simulated_board
from drivers.synthetic import SyntheticSource, synthetic_ecg
from streaming.cli import main
from tests.drivers.rig import listed, needs_terminals, on_pseudo_terminal, wait_until


def stored(folder):
    summary = json.loads((folder / "summary.json").read_text())
    with (folder / "beats.csv").open() as beats:
        return summary, wfdb.rdrecord(folder / "raw"), [int(row["sample"]) for row in csv.DictReader(beats)]


@contextmanager
def simulate(*words):
    command = [sys.executable, "-m", "streaming", "simulate", *map(str, words)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process, process.stdout.readline().strip()
        finally:
            process.terminate()


def test_demo_ends_by_itself_with_no_terminal_and_no_loss(tmp_path, monkeypatch):
    monkeypatch.delattr(os, "openpty", raising=False)
    monkeypatch.setattr("drivers.simulator.demo.paced", lambda source: source)
    assert main(["demo", "--out", str(tmp_path)]) == 0
    summary, raw, beats = stored(tmp_path)
    assert raw.sig_len == pytest.approx(20 * 192.3, abs=1)
    assert summary["samples_lost"] == 0
    assert 60 * raw.fs / np.median(np.diff(beats)) == pytest.approx(72, abs=3)


@needs_terminals
def test_attach_with_no_arguments_finds_the_board_and_stops_it(tmp_path, monkeypatch, capsys):
    board = simulated_board("bitalino", SyntheticSource(None, 1000))
    with on_pseudo_terminal(board) as port:
        monkeypatch.setattr(ports, "comports", lambda: [listed("built-in"), listed(port, vid=0x0403)])
        assert main(["attach", "--duration", "2", "--out", str(tmp_path)]) == 0
        wait_until(lambda: not board.firmware.streaming)
    assert "Found bitalino" in capsys.readouterr().err
    assert stored(tmp_path)[1].p_signal[:, 0] == pytest.approx(synthetic_ecg(2, 1000)[0], abs=0.002)


@needs_terminals
def test_attach_to_a_simulated_recording(tmp_path):
    ecg, r_peaks = synthetic_ecg(3.2, 250)
    wfdb.wrsamp("ecg", 250, ["mV"], ["II"], ecg[:, None], fmt=["16"], write_dir=str(tmp_path))
    with simulate("--board", "ascii", tmp_path / "ecg.hea") as (process, port):
        flags = ["--board", "ascii", "--fs", "250", "--gain", "225.28", "--duration", "3"]
        assert main(["attach", port, *flags, "--out", str(tmp_path / "run")]) == 0
        assert process.wait(60) == 0  # it ends with the recording
    summary, raw, beats = stored(tmp_path / "run")
    assert raw.units == ["mV"]
    assert raw.p_signal[:, 0] - 512 / 225.28 == pytest.approx(ecg[:750], abs=0.004)
    assert summary["samples_lost"] == 0
    assert all(np.abs(np.subtract(beats, peak)).min() <= 2 for peak in r_peaks[r_peaks < 700])


@needs_terminals
def test_simulate_tidies_up_when_it_is_ended():
    with simulate("--board", "olimex", "--fault", "all") as (process, port):
        assert Path(port).exists()
    assert process.returncode == 0
    assert not Path(port).parent.exists()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["attach", "nonsense://x"], "cannot open"),
        (["attach", "nonsense://x", "--fs", "nan"], "--fs"),
        (["simulate", "--board", "cyton", "--fault", "gremlins"], "choose from"),
        (["simulate", "--board", "cyton", "--lead", "II"], "name a FILE"),
        (["simulate", "--board", "cyton", "no-such-file.hea"], "no-such-file"),
    ],
)
def test_mistakes_get_one_line(words, cause, capsys):
    assert main(words) != 0
    [line] = capsys.readouterr().err.splitlines()
    assert cause in line
