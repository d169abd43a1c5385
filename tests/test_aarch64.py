"""The product on 64-bit ARM Python under QEMU. Compiling is slow there, so only one preset is used."""

import json
import subprocess
from pathlib import Path

import numpy as np
import pytest

from drivers.synthetic import synthetic_ecg
from firmware_sim.export.check import identical
from streaming import clean
from tests.arm import HARD_RECORDS, first_minutes, outputs

pytestmark = pytest.mark.arm

PROJECT = Path(__file__).parents[1]
PYTHON = PROJECT / "build" / "aarch64" / "bin" / "python"
MICROVOLT = 1e-3


def on_aarch64(*words):
    if not PYTHON.exists():
        pytest.skip("needs the aarch64 Python that `make test-arm` sets up")
    done = subprocess.run([PYTHON, *words], cwd=PROJECT, capture_output=True, text=True, timeout=3600)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_demo_finds_its_beats(tmp_path):
    on_aarch64("-m", "streaming", "demo", "--duration", "20", "--out", tmp_path / "run")
    summary = json.loads((tmp_path / "run" / "summary.json").read_text())
    assert 22 <= summary["beats"] <= 26  # 72 a minute
    assert summary["samples_lost"] == 0


def test_the_profiler_runs_and_says_that_it_is_emulated():
    report = json.loads(
        on_aarch64("-m", "streaming", "profile", "--json", "--duration", "20", "--paced", "2")
    )
    assert (report["system"]["machine"], report["system"]["emulated"]) == ("aarch64", True)
    assert "emulated" in report["verdict"]
    assert report["block_us"]["p50"] > 0


@pytest.mark.parametrize("record", ["synthetic", *HARD_RECORDS])
def test_beats_are_the_host_s_bit_for_bit_and_traces_within_a_microvolt(record, request, tmp_path):
    if record == "synthetic":
        signal = synthetic_ecg(330, 360, wander_mv=0.5, hum_mv=0.1, muscle_mv=0.05)[0]
    else:
        signal = first_minutes(request.getfixturevalue("data"), record)
    np.save(tmp_path / "signal.npy", signal)
    on_aarch64("-m", "tests.arm", tmp_path / "signal.npy", tmp_path / "outputs.npz")

    here, there = outputs(signal), np.load(tmp_path / "outputs.npz")
    assert there["machine"] == "aarch64"
    assert len(here["beats"]) > 300
    assert identical(there["beats"], here["beats"])
    np.testing.assert_allclose(there["clean"], here["clean"], rtol=0, atol=MICROVOLT)
    np.testing.assert_allclose(
        there["qvr"], clean(signal, 360, "baseline", mains="off"), rtol=0, atol=MICROVOLT
    )
