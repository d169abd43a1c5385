"""The exported C, under each compiler, against the host."""

import copy
import functools
import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import resample_poly

from bench import denoising
from drivers.synthetic import synthetic_ecg
from firmware_sim.analysis.limits import Limits
from firmware_sim.core.events import ANALYSED_BEAT, EpisodeKind
from firmware_sim.detector import LEAD_OFF_COUNT, MISSING_COUNT, RAW_BEAT
from firmware_sim.export.check import trial_signal
from firmware_sim.export.emulator import EmulatedRunner
from firmware_sim.export.host import HostRunner
from firmware_sim.export.llvm.compiler import compile_stages
from firmware_sim.export.settings import EXPORTED_PRESETS
from firmware_sim.export.stage import run_to_end
from firmware_sim.export.stages.analysis import analysis_stage
from firmware_sim.export.stages.detector import as_counts
from firmware_sim.export.stages.episodes import episodes_stage
from firmware_sim.export.targets import TARGETS
from firmware_sim.presets.table import PRESETS
from streaming import Pipeline, clean
from tests.arm import HARD_RECORDS
from tests.firmware_sim.export.exports import STRICT, built, quietly, tool
from tests.streaming.drawn_beats import Drawn
from tests.streaming.test_labels_and_episodes import AFTER_V, N, V, drawn

pytestmark = pytest.mark.arm

FS, COUNTS_PER_MV = 250, 1000  # so a count is a microvolt
SANITIZED = "-O1 -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all"
BUILDS = [
    *(("diagnostic", f"{cc} -O{level}") for cc in ("gcc", "clang") for level in range(4)),
    ("diagnostic", f"clang {SANITIZED}"),
    ("baseline", "gcc -O1 -DECG_PLAIN_C"),
    *((preset, f"gcc {SANITIZED.replace('-O1', '-O0')}") for preset in EXPORTED_PRESETS),
]
CROSS_COMPILERS = [
    "arm-none-eabi-gcc -mcpu=cortex-m0plus",
    "arm-none-eabi-gcc -mcpu=cortex-m4 -mfloat-abi=hard",
    "arm-none-eabi-gcc -mcpu=cortex-m4 -mfloat-abi=softfp",
    "riscv64-unknown-elf-gcc -march=rv32imc -mabi=ilp32 -ffreestanding",
    "xtensa-lx106-elf-gcc -ffreestanding",
]


def made_up_counts():
    """Strong hum, gaps, loose electrodes, and every extreme that a count can take."""
    random = np.random.default_rng(0)
    counts = as_counts(np.r_[trial_signal(FS), synthetic_ecg(80, FS, hum_mv=0.5, muscle_mv=0.05)[0]])
    counts[14_000:14_700], counts[17_003] = LEAD_OFF_COUNT, MISSING_COUNT
    counts[20_000:21_000] = random.integers(-(2**31), 2**31, 1000)
    counts[24_000:25_000] = 0
    return counts


@functools.cache
def counts_of(record):
    if record is None:
        return made_up_counts()
    import wfdb

    millivolts = resample_poly(wfdb.rdrecord(record, channels=[0]).p_signal[:, 0], FS, 360)
    return np.rint(COUNTS_PER_MV * millivolts).astype(np.int32) + 2048


def through(pipeline, counts):
    samples, lead_off = np.where(counts > LEAD_OFF_COUNT, counts, np.nan), counts == LEAD_OFF_COUNT
    edges = np.flatnonzero(np.diff(lead_off)) + 1
    pieces = zip(np.split(samples, edges), lead_off[np.r_[0, edges]], strict=True)
    trace, beats, _ = zip(*[*(pipeline.push(*piece) for piece in pieces), pipeline.flush()], strict=True)
    return np.concatenate(trace), np.concatenate(beats)


@functools.cache
def on_host(preset, record):
    return through(Pipeline(FS, preset=preset, firmware=True), counts_of(record))


@pytest.fixture(params=[None, *HARD_RECORDS])
def record(request):
    return request.param and request.getfixturevalue("data") / "mitdb" / request.param


@pytest.fixture(scope="module", params=BUILDS, ids=" ".join)
def program(request, tmp_path_factory):
    (preset, compiler), folder = request.param, tmp_path_factory.mktemp("c")
    built("c", FS, preset).save(folder)
    shutil.copy(Path(__file__).with_name("driver.c"), folder)
    quietly([*compiler.split(), "-std=c99", *STRICT, "driver.c", "ecgstream.c", "-o", "driver"], folder)
    return preset, folder


def test_the_c_gives_the_host_s_beats_and_trace_bit_for_bit(program, record):
    preset, folder = program
    counts_of(record).tofile(folder / "counts")
    quietly([str(folder / "driver")], folder)
    (trace, beats), found = on_host(preset, record), np.fromfile(folder / "beats", RAW_BEAT)
    assert len(beats) > 80
    for field in ("sample", "reported", "quality", "good", "morphology", "dominant", "novel"):
        assert_array_equal(found[field], beats[field])
    assert_allclose(found["rr_samples"], np.nan_to_num(beats["rr_ms"]) * FS / 1000, rtol=1e-6)
    assert_allclose(
        found["mean_rr_samples"], np.nan_to_num(60 * 16 * FS / beats["heart_rate_bpm"]), rtol=1e-6
    )
    assert_array_equal(np.fromfile(folder / "clean", np.float32), trace)
    assert_array_equal(np.isnan(trace), counts_of(record) <= LEAD_OFF_COUNT)


@pytest.mark.parametrize("name", HARD_RECORDS)
def test_single_precision_stays_within_a_microvolt_of_double(name, data):
    """Without the mains canceller, in which a last bit can change when faint hum is taken out."""
    counts, few = counts_of(data / "mitdb" / name), PRESETS["diagnostic"].firmware_defaults
    trace, beats = through(Pipeline(FS, mains="off", **few), counts)
    single_trace, single_beats = through(Pipeline(FS, mains="off", firmware=True), counts)
    assert_array_equal(single_beats["sample"], beats["sample"])
    assert_allclose(single_trace, trace, rtol=0, atol=1)


def test_the_firmware_denoises_within_a_decibel_of_the_host_s_default(data):
    noisy = denoising.cases([data / "mitdb" / name for name in denoising.RECORDS], data / "nstdb")
    cases = [(kind, *(resample_poly(x, FS, 360) for x in pair), FS) for kind, *pair, _ in noisy]
    usual = denoising.median_gains_db(clean, cases)
    assert denoising.median_gains_db(functools.partial(clean, firmware=True), cases) == pytest.approx(
        usual, abs=1
    )


@pytest.mark.parametrize("preset", EXPORTED_PRESETS)
@pytest.mark.parametrize("limit", [2**31, 2**32])
def test_nothing_changes_where_a_sample_s_index_outgrows_32_bits(preset, limit):
    pipeline, first = Pipeline(FS, preset=preset, firmware=True), limit - 4096
    pipeline.reset(first)
    (trace, beats), (usual_trace, usual_beats) = through(pipeline, counts_of(None)), on_host(preset, None)
    assert_array_equal(beats["sample"] - first, usual_beats["sample"])
    assert_array_equal(trace, usual_trace)


def test_a_copy_of_the_host_s_firmware_goes_on_alike_and_has_a_template():
    pipeline, ecg = Pipeline(FS, firmware=True), synthetic_ecg(30, FS)[0]
    pipeline.push(ecg[:5000])
    twin = copy.deepcopy(pipeline)
    assert_array_equal(twin.push(ecg[5000:]).clean, pipeline.push(ecg[5000:]).clean)
    assert_array_equal(twin.template(), pipeline.template())
    assert twin.heart_rate_bpm == pipeline.heart_rate_bpm is not None
    assert Pipeline(FS, **pipeline.settings).state_bytes == built("c").stages[-1].state.nbytes


def test_the_analysis_on_a_cortex_m4_gives_the_host_s_waves_labels_and_episodes():
    pytest.importorskip("unicorn")
    ecg = drawn([N] * 15 + [V] * 4 + [AFTER_V, N, N, Drawn(rr=2.6)] + [N] * 20, FS)
    pipeline, m4 = Pipeline(FS, firmware=True, analysis=True, limits={"pause_s": 2}), TARGETS["cortex-m4"]
    results = pipeline.push(as_counts(ecg)), pipeline.flush()
    expected = np.concatenate([result.waves for result in results]).view(ANALYSED_BEAT)
    told = [row for result in results for row in result.episodes.tolist()]
    assert np.isfinite(expected["qt_ms"]).sum() > 30
    assert [kind for kind, _, _ in told] == ["ventricular_run"] * 2 + ["pause"] * 2
    stage = analysis_stage(built("c").stages[-1], FS)
    following = episodes_stage(stage, FS, Limits(pause_s=2))
    code = compile_stages([stage, following], m4)
    for runner_of, block in ((partial(EmulatedRunner, code, m4), 8), (HostRunner, len(ecg))):
        (waves,) = run_to_end(runner_of(stage), stage.feed(ecg, block))
        for field in expected.dtype.names:
            assert_allclose(waves[field], expected[field], atol=0.05, err_msg=field)
        (episodes,) = run_to_end(runner_of(following), following.feed(ecg, block))
        assert [(EpisodeKind(kind).label, start, end) for start, end, kind in episodes.tolist()] == told


@pytest.mark.parametrize("compiler", CROSS_COMPILERS)
def test_it_builds_without_a_warning_and_in_single_precision_for(compiler, tmp_path):
    built("c").save(tmp_path)
    sources = ["main.c", "ecgstream.c", "recorder/ecg_recorder.c"]
    quietly([*compiler.split(), "-Os", "-std=c99", *STRICT, "-I.", "-c", *sources], tmp_path)
    prefix = compiler.split()[0].removesuffix("gcc")
    needed = quietly(
        [f"{prefix}nm", "--undefined-only", "--format=just-symbols", "ecgstream.o"], tmp_path
    ).split()
    assert all(name.startswith("__") or name in ("memset", "memcpy") for name in needed), needed
    assert not [name for name in needed if "df" in name or "aeabi_d" in name or name.endswith("2d")]


def test_the_example_finds_its_beats_from_c_and_from_cpp(tmp_path):
    built("c").save(tmp_path)
    quietly(["make", "CFLAGS=-O0"], tmp_path)
    assert tool([str(tmp_path / "example")], tmp_path).returncode == 0
    quietly(["g++", "-fsyntax-only", "-Wall", "-Wextra", "-pedantic", "-xc++", "main.c"], tmp_path)


def test_a_flag_that_would_lose_missing_samples_is_refused(tmp_path):
    built("c").save(tmp_path)
    assert "marks a missing sample" in tool(["gcc", "-Ofast", "-E", "ecgstream.c"], tmp_path).stderr
