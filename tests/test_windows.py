"""The commands in a Windows Python under Wine, driven from outside. `make test-windows` sets that up."""

import json
import os
import signal
import subprocess
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pytest
import wfdb

from drivers.simulator.board import simulated_board
from drivers.synthetic import SyntheticSource, synthetic_ecg
from tests.drivers.rig import on_pseudo_terminal
from tests.streaming.outputs.runs import rows, summary_of, wait_until

pytestmark = pytest.mark.windows

WINDOWS = Path(__file__).parents[1] / "build" / "windows"
ECGSTREAM = [WINDOWS / "bin" / "python", "-m", "streaming"]
PIPES = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
LIMIT_S = 900  # the first command compiles the kernels


def ecgstream(folder, *words):
    done = subprocess.run([*ECGSTREAM, *words], cwd=folder, timeout=LIMIT_S, **PIPES)
    assert done.returncode == 0, done.stderr.decode("cp1252")
    return done.stdout.decode("cp1252")


@contextmanager
def on_com_port(board):
    """Wine links the low COM numbers to the computer's own ports, so this takes a high one."""
    link = WINDOWS / "prefix" / "dosdevices" / "com77"
    with on_pseudo_terminal(board) as port:
        link.unlink(missing_ok=True)
        link.symlink_to(port)
        try:
            yield "COM77"
        finally:
            link.unlink(missing_ok=True)


def test_attach_records_a_board_on_a_com_port_until_ctrl_c(tmp_path):
    with on_com_port(simulated_board("bitalino", SyntheticSource(None, 1000))) as port:
        words = [*ECGSTREAM, "attach", port, "--board", "bitalino", "--out", "run"]
        with subprocess.Popen(words, cwd=tmp_path, **PIPES) as process:
            try:
                beats = tmp_path / "run" / "beats.csv"
                wait_until(
                    lambda: process.poll() is not None or (beats.exists() and len(rows(beats)) > 8), LIMIT_S
                )
                process.send_signal(signal.SIGINT)
                told = process.communicate(timeout=LIMIT_S)[1]
            finally:
                process.kill()
    assert process.returncode == 0, told
    summary, stored = summary_of(tmp_path / "run"), wfdb.rdrecord(tmp_path / "run" / "raw").p_signal[:, 0]
    assert (summary["ended"], summary["samples"]) == ("stopped", len(stored))
    assert stored[:6000] == pytest.approx(synthetic_ecg(8, 1000)[0][:6000], abs=0.002)
    assert summary["mean_heart_rate_bpm"] == pytest.approx(72, abs=2)


def test_a_run_replays_and_reports_into_a_pipe_whose_code_page_lacks_its_name(tmp_path):
    ecg, r_peaks = synthetic_ecg(10, 250)
    np.savetxt(tmp_path / "ecg.txt", ecg, "%.4f")
    lines = ecgstream(
        tmp_path, "replay", "ecg.txt", "--fs", "250", "--speed", "max", "--jsonl", "--out", "Łódź"
    )
    found = [line["sample"] for line in map(json.loads, lines.splitlines()) if line["type"] == "beat"]
    assert found == pytest.approx(r_peaks, abs=2)
    assert ecgstream(tmp_path, "report", "Łódź").strip() == "\\u0141ód\\u017a\\report.pdf"
    assert (tmp_path / "Łódź" / "report.pdf").read_bytes().startswith(b"%PDF")


def test_a_console_without_escape_sequences_says_why_it_shows_no_trace():
    screen, terminal = os.openpty()
    streams = {**dict.fromkeys(PIPES, terminal), "env": {**os.environ, "TERM": "xterm"}}
    with subprocess.Popen(
        [*ECGSTREAM, "demo", "--duration", "2"], start_new_session=True, **streams
    ) as process:
        os.close(terminal)
        text = b""
        with suppress(OSError):  # the terminal's last user has left
            while b"samples lost" not in text and (piece := os.read(screen, 4096)):
                text += piece
        status = process.wait(LIMIT_S)
    os.close(screen)
    assert status == 0
    assert b"--view" in text
