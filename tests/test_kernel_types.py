"""mypy sees the fields of a kernel's state."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

KERNEL = """
from firmware_sim.chain.stream import Stream
from firmware_sim.core.jit import step
from firmware_sim.core.ring import ring_get
from firmware_sim.mains.kalman import predict
from firmware_sim.mains.state import Canceller


@step
def count(stream: Stream, canceller: Canceller) -> None:
    stream.now += canceller.frame_length + ring_get(stream.beats, 0).sample
    predict(canceller.phase)


@step
def mistakes(stream: Stream, canceller: Canceller) -> None:
    count(stream, canceller)
    stream.nwo = 1  # attr-defined
    ring_get(stream.beats, 0).smaple = 1  # attr-defined
    count(canceller, stream)  # arg-type
    predict(canceller.harmonics[0])  # arg-type
    stream.now = stream.lag / 2  # assignment
"""


def test_mypy_rejects_a_misspelt_field_and_swapped_states_and_nothing_else(tmp_path):
    pytest.importorskip("mypy")
    (tmp_path / "trial.py").write_text(KERNEL)
    command = [sys.executable, "-m", "mypy", "--no-color-output", tmp_path / "trial.py"]
    done = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True)
    found = set(re.findall(r"trial.py:(\d+): error: .*\[([a-z-]+)\]$", done.stdout, re.MULTILINE))
    lines = enumerate(KERNEL.splitlines(), 1)
    assert found == {(str(n), line.partition("# ")[2]) for n, line in lines if "# " in line}, done
