"""The route from numba to an ARM object, and the checks that guard it, on toy stages."""

import dataclasses
import itertools
import random

import numpy as np
import pytest

from firmware_sim import ExportError, build_firmware
from firmware_sim.export.check import check_execution, check_object
from firmware_sim.export.emulator import EmulatedRunner
from firmware_sim.export.llvm.compiler import compile_stages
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

    runner = EmulatedRunner(code, TARGETS[name], stage, block_samples=2)
    edges = [
        sign * (2**bits + nudge) for bits in (1, 15, 31, 32, 62) for nudge in (-1, 0, 1) for sign in (1, -1)
    ]
    draw = random.Random(0)
    drawn = [signed(draw.getrandbits(bits) + 1, bits) or 1 for bits in draw.choices(range(2, 65), k=600)]
    for a, b in [*itertools.product([0, 2**63 - 1, *edges], edges), *itertools.pairwise(drawn)]:
        assert runner.process(np.array([a, b])).tolist() == by_python(a, b), (a, b)


def test_the_checks_pass_a_sound_object_and_catch_each_flaw():
    stage = toys.toy(toys.running_total)
    code = compile_stages([stage], M4)
    check_object(code, [stage])
    check_execution(code, M4, stage, 100)

    with pytest.raises(ExportError, match="starts in another state"):
        check_execution(code, M4, toys.toy(toys.running_total, total=8), 100)
    with pytest.raises(ExportError, match="other output"):
        check_execution(code, M4, dataclasses.replace(stage, process=lambda *_: 0), 100)
    with pytest.raises(ExportError, match="unlike its header"):
        check_object(code, [dataclasses.replace(stage, name="other")])
    packed = np.zeros(1, [("flag", np.uint8), ("inner", [("total", np.int32)])])
    with pytest.raises(ExportError, match=r"toy\.inner\.total is not an aligned"):
        check_object(code, [dataclasses.replace(stage, state=packed)])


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
