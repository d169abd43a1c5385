"""The real stages, built for each processor."""

import shlex

import numpy as np
import pytest

from drivers.synthetic import synthetic_ecg
from firmware_sim.detector import LARGEST_COUNT, LEAD_OFF_COUNT, MISSING_COUNT
from firmware_sim.export.check import identical
from firmware_sim.export.emulator import EmulatedRunner
from firmware_sim.export.host import HostRunner
from firmware_sim.export.stage import run_to_end, split
from firmware_sim.export.stages.detector import as_counts
from firmware_sim.export.targets import TARGETS
from streaming import clean
from streaming.profiler.emulated import profile_firmware
from streaming.profiler.workload import load_workload
from tests.arm import HARD_RECORDS, first_minutes
from tests.firmware_sim.export.exports import built, tool

pytest.importorskip("unicorn")
pytestmark = pytest.mark.arm


# qemu-user starts no Cortex-M, but its larger cores run the same code. System call 1 is exit.
START_UNDER_LINUX = ".global _start; .thumb_func; _start: bl main; mov r7, #1; svc 0\n"


def emulate(firmware, stage, samples, block_samples=500):
    runner = EmulatedRunner(firmware.code, firmware.target, stage)
    return run_to_end(runner, split(samples, block_samples))[0]


def on_host(stage, samples):
    return run_to_end(HostRunner(stage), [(samples,)])[0]


@pytest.mark.parametrize("record", HARD_RECORDS)
@pytest.mark.parametrize("target", TARGETS)
def test_beats_equal_the_host_s_bit_for_bit(target, record, data):
    firmware = built(target, 360)
    detector = firmware.stages[0]
    counts = as_counts(first_minutes(data, record))
    beats = emulate(firmware, detector, counts)
    assert len(beats) > 300
    assert identical(beats, on_host(detector, counts))


@pytest.mark.parametrize("record", HARD_RECORDS)
@pytest.mark.parametrize("target", ["cortex-m4", "cortex-a53"])
def test_single_precision_qvr_is_within_a_microvolt_of_the_pipeline_s(target, record, data):
    firmware, signal = built(target, 360), first_minutes(data, record)
    signal[5000:5400] = np.nan
    emulated = emulate(firmware, firmware.stages[1], signal.astype(np.float32))
    np.testing.assert_allclose(emulated, clean(signal, 360, "baseline", mains="off"), rtol=0, atol=1e-3)


@pytest.mark.parametrize("target", TARGETS)
def test_full_scale_and_absent_samples_give_the_host_s_beats(target):
    firmware = built(target, 360)
    detector = firmware.stages[0]
    counts = as_counts(synthetic_ecg(60, 360, muscle_mv=0.05)[0])
    counts[4000:6000] = np.random.default_rng(0).choice([-LARGEST_COUNT, LARGEST_COUNT], 2000)
    counts[10000:11000], counts[15000:15500] = LEAD_OFF_COUNT, MISSING_COUNT
    beats = emulate(firmware, detector, counts, block_samples=11)
    assert len(beats) > 40
    assert identical(beats, on_host(detector, counts))


@pytest.mark.parametrize("record", [None, *HARD_RECORDS])
def test_the_detector_and_the_chain_fit_their_budgets_on_the_m4(record, request):
    path = record and request.getfixturevalue("data") / "mitdb" / record
    report = profile_firmware(built("cortex-m4", 250), load_workload(path, 250, 1, 60), block_samples=8)
    detector = report["stages"]["detector"]
    assert 50 < detector["instructions_per_sample"] <= 600
    assert detector["worst_block_instructions"] > detector["mean_block_instructions"]
    assert 1000 < detector["code_bytes"] <= 16 * 1024
    assert detector["state_bytes"] <= 8 * 1024
    assert 0 < detector["stack_bytes"] <= 1024
    chain = report["stages"]["pipeline"]
    assert detector["instructions_per_sample"] < chain["instructions_per_sample"] <= 2500
    assert chain["worst_block_instructions"] <= 500_000
    assert chain["code_bytes"] <= 64 * 1024


@pytest.mark.parametrize("target", ["cortex-m4", "cortex-m0plus"])
def test_binutils_find_no_undefined_symbol(target, tmp_path):
    built(target, 360).save(tmp_path)
    listing = tool(["arm-none-eabi-nm", "ecgstream.o"], tmp_path).stdout
    assert " T ecg_detector_process" in listing
    assert (" T ecg_baseline_process" in listing) == (target == "cortex-m4")
    assert " U " not in listing


@pytest.mark.parametrize("target", TARGETS)
def test_the_example_links_without_a_warning_and_finds_its_beats(target, tmp_path):
    built(target, 360).save(tmp_path)
    example = (tmp_path / "main.c").read_text()
    command = shlex.split(next(line for line in example.splitlines() if "main.c ecgstream.o" in line)[2:])
    linked = tool([*command, "-Wall", "-Wextra", "-Wconversion", "-pedantic"], tmp_path)
    assert (linked.returncode, linked.stderr) == (0, "")

    # Through GNU's linker and QEMU, so that neither our loader nor unicorn is involved.
    if TARGETS[target].is_thumb:
        (tmp_path / "start.s").write_text(START_UNDER_LINUX)
        tool([*command, "-nostartfiles", "start.s"], tmp_path).check_returncode()
        run = ["qemu-arm", "a.out"]
    else:
        run = ["qemu-aarch64", "-L", "/usr/aarch64-linux-gnu", "a.out"]
    assert tool(run, tmp_path).returncode == 0


def test_the_header_is_also_cpp(tmp_path):
    built("cortex-m4", 360).save(tmp_path)
    assert tool(["arm-none-eabi-g++", "-fsyntax-only", "-Wall", "-xc++", "main.c"], tmp_path).stderr == ""


def test_saving_again_keeps_the_user_s_program(tmp_path):
    (tmp_path / "main.c").write_text("mine")
    written = built("cortex-m4", 360).save(tmp_path)
    assert [path.name for path in written] == ["ecgstream.o", "ecgstream.h"]
    assert (tmp_path / "main.c").read_text() == "mine"
