"""The route from numba to an ARM object and to C, and the checks that guard it, on toy stages."""

import ctypes
import dataclasses
import itertools
import random
import subprocess

import numpy as np
import pytest

from firmware_sim import ExportError, build_firmware
from firmware_sim.export.c.header import render
from firmware_sim.export.check import check_execution, check_object, host_c_compiler
from firmware_sim.export.emulator import EmulatedRunner
from firmware_sim.export.host import HostRunner, LibraryRunner
from firmware_sim.export.llvm.compiler import compile_stages, compile_to_c
from firmware_sim.export.packing import PackedState
from firmware_sim.export.targets import TARGETS
from tests.firmware_sim.export import toys

pytest.importorskip("unicorn")

M4 = TARGETS["cortex-m4"]


def signed(value, bits=64):
    return (value + 2 ** (bits - 1)) % 2**bits - 2 ** (bits - 1)


def by_python(a, b):
    wide_a, wide_b, word_a, word_b = a % 2**64, b % 2**64, a % 2**32, (b | 1) % 2**32
    results = [a // b, a % b, a * b, wide_a // wide_b, wide_a >> (b & 63), a << (b & 63), a >> (b & 63)]
    results += [
        word_a // word_b,
        word_a % word_b,
        signed(a, 16) // signed(b | 1, 16),
        32 - word_a.bit_length(),
    ]
    return [signed(result) for result in results]


@pytest.mark.parametrize(
    "name", ["cortex-m0plus", *(pytest.param(n, marks=pytest.mark.arm) for n in ("cortex-m4", "cortex-a53"))]
)
def test_arithmetic_that_the_processor_lacks_equals_python_s(name):
    stage = toys.toy(toys.arithmetic, np.int64, spare_outputs=9)
    code = compile_stages([stage], TARGETS[name])
    check_object(code, [stage])

    runner = EmulatedRunner(code, TARGETS[name], stage)
    assert_python_s_arithmetic(runner)


def assert_python_s_arithmetic(runner):
    edges = [
        sign * (2**bits + nudge) for bits in (1, 15, 31, 32, 62) for nudge in (-1, 0, 1) for sign in (1, -1)
    ]
    draw = random.Random(0)
    drawn = [signed(draw.getrandbits(bits) + 1, bits) or 1 for bits in draw.choices(range(2, 65), k=600)]
    for a, b in [*itertools.product([0, 2**63 - 1, *edges], edges), *itertools.pairwise(drawn)]:
        assert runner.process(np.array([a, b]))[0].tolist() == by_python(a, b), (a, b)


def through_c(stage, folder, *flags):
    if not host_c_compiler():
        pytest.skip("needs a C compiler")
    (folder / "ecgstream.c").write_text(compile_to_c([stage]))
    header = render("ecgstream.h", target="a test", code="", fs=1, stages="typedef char ecg_toy;")
    (folder / "ecgstream.h").write_text(header)
    subprocess.run(["cc", "-shared", "-fPIC", *flags, "ecgstream.c", "-o", "toy.so"], cwd=folder, check=True)
    return LibraryRunner(ctypes.CDLL(folder / "toy.so"), stage)


def test_arithmetic_in_c_equals_python_s(tmp_path):
    assert_python_s_arithmetic(through_c(toys.toy(toys.arithmetic, np.int64, 9), tmp_path, "-O2"))


@pytest.mark.parametrize("route", ["c", pytest.param("host", marks=pytest.mark.arm)])
def test_a_narrowed_kernel_rounds_as_numpy_does_in_single_precision(route, tmp_path):
    bits = np.random.default_rng(0).integers(0, 2**32, 20_000, np.uint32).view(np.float32)
    x = np.float32([*bits[np.isfinite(bits)], *np.arange(-50, 50, 0.25), 2**23 - 0.5, 2**31, -(2**31), 1e-45])
    stage = toys.toy(toys.rounding, np.float32, spare_outputs=8 * len(x), narrowed=True)
    runner = through_c(stage, tmp_path, "-DECG_PLAIN_C") if route == "c" else HostRunner(stage)
    *exact, logarithm = runner.process(x)[0].reshape(-1, 9).T
    whole = np.trunc(x.astype(float)).clip(-(2**31), 2**31 - 1)
    expected = [
        np.rint(x),
        np.floor(x),
        np.ceil(x),
        np.sqrt(abs(x)),
        whole,
        x / 2 / 2 / 2,
        whole * 2**20,
        0 * x,
    ]
    np.testing.assert_array_equal(exact, np.float32(expected))
    normal = abs(x) >= np.finfo(np.float32).tiny
    np.testing.assert_allclose(logarithm[normal], np.log2(abs(x[normal])), atol=2e-5)


def test_the_checks_pass_a_sound_object_and_catch_each_flaw():
    stage = toys.toy(toys.running_total)
    code = compile_stages([stage], M4)
    check_object(code, [stage])

    def check_against(host):
        check_execution(EmulatedRunner(code, M4, stage), "emulated", host, 100)

    check_against(stage)

    with pytest.raises(ExportError, match="starts in another state"):
        check_against(toys.toy(toys.running_total, total=8))
    with pytest.raises(ExportError, match="other output"):
        check_against(toys.toy(lambda *_: 0))
    with pytest.raises(ExportError, match="unlike its header"):
        check_object(code, [dataclasses.replace(stage, name="other")])
    packed = np.zeros(1, [("flag", np.uint8), ("inner", [("total", np.int32)])])
    with pytest.raises(ExportError, match=r"toy\.inner\.total is not an aligned"):
        check_object(code, [dataclasses.replace(stage, packed=PackedState(packed, "inner"))])


def test_a_kernel_that_needs_a_library_is_refused():
    stage = toys.toy(toys.exponential, np.float32)
    with pytest.raises(ExportError, match="would need expf"):
        check_object(compile_stages([stage], M4), [stage])


def test_a_kernel_that_allocates_is_refused_in_one_line():
    with pytest.raises(ExportError, match=r"^TypingError: .*allocating") as refusal:
        compile_stages([toys.toy(toys.allocating)], M4)
    assert "\n" not in str(refusal.value)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("import numba.core.typing.builtins as b; del b.Range", "ImportError"),
        ("import os; os._exit(134)", "status 134"),
    ],
    ids=["an internal name has gone", "LLVM aborts"],
)
def test_a_numba_that_cannot_be_handled_is_refused(change, cause, tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text(change)  # changes the compiler's process alone
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(ExportError, match=rf"^cannot export with numba \S+: .*{cause}.*pip install"):
        build_firmware("cortex-m0plus", 250)
