"""The recorder: booted under QEMU, attached to and profiled; and its Arduino sketch."""

import dataclasses
import json
import os
import re
import shutil
import signal
import subprocess
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from drivers.link.ports import SerialSocket
from streaming.cli.main import main
from streaming.profiler.device import device_report
from streaming.profiler.recording import record
from tests.drivers.rig import decode
from tests.firmware_sim.export.exports import built, quietly, require

pytestmark = pytest.mark.arm

INSTRUCTIONS_PER_US = 62.5  # as the Makefile runs QEMU


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    require("qemu-system-arm")
    folder = tmp_path_factory.mktemp("recorder")
    built("c").save(folder)
    quietly(["make", "recorder.elf"], folder)
    return folder


@contextmanager
def booted(folder):
    options = {
        "stdin": subprocess.DEVNULL,
        "stdout": subprocess.PIPE,
        "stderr": subprocess.STDOUT,
        "text": True,
    }
    with subprocess.Popen(["make", "qemu"], cwd=folder, start_new_session=True, **options) as make:
        try:
            yield next(found[0] for line in make.stdout if (found := re.search(r"/dev/pts/\d+", line)))
        finally:
            os.killpg(make.pid, signal.SIGTERM)


def test_the_image_is_small_and_has_no_double_precision(folder):
    code_bytes = int(quietly(["arm-none-eabi-size", "recorder.elf"], folder).splitlines()[1].split()[0])
    assert 20_000 < code_bytes <= 64 * 1024
    symbols = quietly(["arm-none-eabi-nm", "recorder.elf"], folder)
    assert "ecg_pipeline_process" in symbols
    assert not re.findall(r"__aeabi_(?:d\w+|\w+2d)|__\w+df\w*", symbols)


def test_attach_finds_the_board_and_its_beats(folder, tmp_path):
    with booted(folder) as port:
        assert main(["attach", port, "--firmware", "--duration", "10", "--out", str(tmp_path / "run")]) == 0
    summary = json.loads((tmp_path / "run" / "summary.json").read_text())
    assert "ecgstream" in json.dumps(summary["source"])
    assert 10 <= len((tmp_path / "run" / "beats.csv").read_text().splitlines()) - 1 <= 14


def test_the_board_profiles_itself_within_budget_and_agrees_with_the_host(folder, tmp_path, capsys):
    saved = tmp_path / "report.json"
    with booted(folder) as port:
        assert main(["profile", "--port", port, "--duration", "12", "--out", str(saved)]) == 0
    text, report = capsys.readouterr().out, json.loads(saved.read_text())
    assert "times are emulated" in text and "equal, bit for bit" in text
    assert report["agreement"]["agrees"] and report["agreement"]["beats"] > 10
    assert 500 < report["block_us"]["mean"] * INSTRUCTIONS_PER_US / 8 <= 2500
    assert report["block_us"]["max"] * INSTRUCTIONS_PER_US <= 500_000
    assert report["missed_samples"] == report["lost_blocks"] == 0
    assert 200 < report["stack_bytes"] < 2560
    assert main(["profile", "--compare", str(saved), str(saved)]) == 0


def test_a_wrong_sample_a_lost_block_and_a_slow_one_are_each_reported(folder):
    with booted(folder) as port:
        recording = record(SerialSocket(port), 6)

    def report_with(number, emulated=True, **changes):
        blocks = list(recording.blocks)
        blocks[number : number + 1] = [blocks[number]._replace(**changes)] if changes else []
        return device_report(port, dataclasses.replace(recording, blocks=blocks, emulated=emulated))

    last = max(block.number for block in recording.blocks if len(block.clean))
    assert "DIFFER" in report_with(last, clean=recording.blocks[last].clean + 1)["verdict"]
    with_beat = next(block for block in recording.blocks if len(block.beats))
    assert "DIFFER" in report_with(with_beat.number, beats=with_beat.beats[:0])["verdict"]
    lost = report_with(20)
    assert (lost["lost_blocks"], lost["agreement"]["blocks"], lost["agreement"]["agrees"]) == (1, 20, None)
    slow = report_with(5, emulated=False, cycles=recording.clock_hz // 25)
    assert slow["verdict"].startswith("Keeps up, but late at times: slowest block 40 ms of 32 ms")
    assert slow["missed_deadlines"] >= 1 and slow["headroom"] == -0.25


def test_the_sketch_keeps_time_and_hides_no_lost_sample(tmp_path):
    dataclasses.replace(built("c", 250, "monitor"), target="arduino").save(tmp_path)
    assert "name=ecgstream\n" in (tmp_path / "library.properties").read_text()
    shutil.copy(Path(__file__).with_name("Arduino.h"), tmp_path)
    sketch = ["-Wall", "-Wextra", "-Isrc", "-include", "Arduino.h", "-xc++", "examples/AD8232/AD8232.ino"]
    quietly(["arm-none-eabi-gcc", "-mcpu=cortex-m4", "-fsyntax-only", *sketch], tmp_path)
    quietly(["gcc", "-c", "src/ecgstream.c", "src/ecg_recorder.c"], tmp_path)
    quietly(["g++", "ecgstream.o", "ecg_recorder.o", *sketch, "-o", "sketch"], tmp_path)
    sent = subprocess.run([tmp_path / "sketch"], capture_output=True, check=True).stdout

    decoder, counts, lead_off = decode("ecgstream", sent)
    assert decoder.framed_bytes > len(sent) - 600 and decoder.layout.rates == (250,)
    taken = np.flatnonzero(np.isfinite(counts[:, 0]))
    assert (counts[taken, 0] == taken + 1).all()  # each in its own period
    assert sum(lead_off) == 250
    assert len(counts) > 2480 and len(counts) - len(taken) - 250 == 24
