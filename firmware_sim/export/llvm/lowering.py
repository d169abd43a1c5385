"""From a stage's Python source to LLVM IR with C entry points.

Run this only in the process that `compiler` starts: it needs numba's optimiser off from the first import, or
the IR would already be shaped for the host's processor.

numba takes most of an export's time. So its IR leaves the state's layout and first value to two tables, and
is kept on disk for every rate, setting and target. The optimiser later folds the layout into the code.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import llvmlite.binding as llvm
import numba
import numpy as np
from llvmlite import ir
from numba import carray, types
from numba.core.typing.builtins import Range
from numba.extending import intrinsic

from firmware_sim.core.jit import step
from firmware_sim.core.linking import unpack
from firmware_sim.export.llvm.narrowing import SUBSTITUTES, narrow
from firmware_sim.export.llvm.store import stored
from firmware_sim.export.stage import RESULT_BITS, Stage

_LAYOUT, _IMAGE = "ecg_layout", "ecg_image"
_ROOM = 2**30  # the length of an output, as a kernel sees it; the caller has promised enough
_WORD = ir.IntType(32)


def lower(stage: Stage) -> llvm.ModuleRef:
    """A module that defines the stage's C functions, and all that they call."""
    _count_loops_in_32_bits()
    state_type = numba.typeof(stage.packed.parts)
    kinds = state_type, stage.array_dtypes
    source = stored(stage, "ll", kinds, lambda: str(_entry_points(stage, state_type)).encode()).decode()
    module = llvm.parse_assembly(narrow(source) if stage.narrowed else source)
    module.link_in(_table(_LAYOUT, stage.packed.layout))
    module.link_in(_table(_IMAGE, _runs(stage)))
    return module


def _count_loops_in_32_bits() -> None:
    """Leaves numba only its 32-bit `range`: LLVM cannot narrow the 64-bit one, which doubles a short loop.

    A kernel's loops are bounded by lengths of arrays, so they fit. Sums with the counter widen as before.
    """
    Range.cases = [case for case in Range.cases if case.return_type == types.range_state32_type]


def _entry_points(stage: Stage, state_type: Any) -> llvm.ModuleRef:
    for table in (_LAYOUT, _IMAGE):
        llvm.add_symbol(table, 1)  # numba also links each function for this process, where none is ever run
    module = _c_function(stage.symbol("init"), types.void(types.CPointer(types.uint32)), _initialise)
    for verb, kernel in stage.kernels().items():
        # The kernel's own source, compiled afresh: code from numba's cache has no IR.
        signature, entry = _entry(
            stage, verb, step(getattr(kernel, "py_func", kernel)), _unpacker(state_type)
        )
        module.link_in(_c_function(stage.symbol(verb), signature, entry))
    for symbol, (signature, function) in SUBSTITUTES.items() if stage.narrowed else ():
        module.link_in(_c_function(symbol, signature, function))
    return module


def _entry(
    stage: Stage, verb: str, kernel: Callable[..., Any], unpacker: Any
) -> tuple[Any, Callable[..., Any]]:
    """The kernel as C calls it. numba wants a C function's parameters spelt out, so it is written as text."""
    parameters, arguments = {"state": types.voidptr}, ["unpack(state)"]
    for given in stage.inputs if verb == "process" else ():
        parameters[given.name] = types.CPointer(numba.from_dtype(given.dtype))
        parameters[f"{given.name}_count"] = types.uint32
        arguments.append(f"carray({given.name}, {given.name}_count)")
    for output in stage.outputs:
        parameters[output.name] = types.CPointer(numba.from_dtype(output.dtype))
        arguments.append(f"carray({output.name}, {_ROOM})")
    result, call = types.int32, f"kernel({', '.join(arguments)})"
    if len(stage.outputs) > 1:
        result, call = types.uint64, f"word({call})"
    names = {"__name__": __name__, "kernel": kernel, "unpack": unpacker, "carray": carray, "word": _word}
    return result(*parameters.values()), eval(f"lambda {', '.join(parameters)}: {call}", names)


@step
def _word(counts: tuple[int, int]) -> np.uint64:
    return np.uint64(np.uint32(counts[0])) | np.uint64(counts[1]) << np.uint64(RESULT_BITS)


def _unpacker(state_type: Any) -> Any:
    """A function from the state's address to the arrays in it, nested as the kernel takes them."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        layout = (_table_entry(builder, _LAYOUT, _WORD(place)) for place in itertools.count())
        return unpack(context, builder, state_type, arguments[0], layout)

    return intrinsic(lambda _, address: (state_type(address), generate))


def _table_entry(builder: Any, name: str, place: Any) -> Any:
    if name not in builder.module.globals:
        ir.GlobalVariable(builder.module, ir.ArrayType(_WORD, 0), name).global_constant = True
    return builder.load(builder.gep(builder.module.globals[name], [_WORD(0), place]))


def _table(name: str, words: Sequence[int]) -> llvm.ModuleRef:
    values = ", ".join(f"i32 {word}" for word in words)
    return llvm.parse_assembly(f"@{name} = constant [{len(words)} x i32] [{values}]")


def _runs(stage: Stage) -> list[int]:
    """The state that the host made: the length and the value of each run of equal words, and then 0."""
    words = np.frombuffer(stage.state.tobytes(), np.int32).tolist()
    return [*(n for word, run in itertools.groupby(words) for n in (len(list(run)), word)), 0]


@intrinsic  # type: ignore[untyped-decorator]
def _image(_: Any, place: Any) -> Any:
    return types.uint32(types.uint32), lambda _, builder, __, given: _table_entry(builder, _IMAGE, given[0])


def _initialise(state: Any) -> None:
    place = run = 0
    while _image(run):
        for _ in range(_image(run)):
            state[place] = _image(run + 1)
            place += 1
        run += 2


def _c_function(symbol: str, signature: Any, function: Callable[..., Any]) -> llvm.ModuleRef:
    compiled = numba.cfunc(signature, error_model="numpy")(function)
    module = llvm.parse_assembly(compiled.inspect_llvm())
    module.get_function(compiled.native_name).name = symbol
    # Steps that two entry points share are then merged when their modules are linked.
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.linkage.name == "external" and value.name != symbol:
            value.linkage = "linkonce_odr"
    return module
