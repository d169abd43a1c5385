"""From a stage's Python source to LLVM IR with C entry points.

Run this only in the process that `compiler` starts: it needs numba's optimiser off from the first import, or
the IR would already be shaped for the host's processor.
"""

from collections.abc import Callable
from typing import Any

import llvmlite.binding as llvm
import numba
import numpy as np
from numba import carray, types
from numba.core.typing.builtins import Range

from firmware_sim.core.jit import step
from firmware_sim.export.stage import Stage


def lower(stage: Stage) -> llvm.ModuleRef:
    """A module that defines the stage's three C functions, and all that they call."""
    _count_loops_in_32_bits()
    state, samples, output = (
        types.CPointer(numba.from_dtype(dtype)) for dtype in (stage.state.dtype, stage.input, stage.output)
    )
    # The kernels' own source, compiled afresh: code from numba's cache has no IR.
    process, flush = (step(kernel.py_func) for kernel in (stage.process, stage.flush))  # type: ignore[union-attr]
    samples_per_output, spare_outputs = stage.samples_per_output, stage.spare_outputs
    flush_outputs = stage.flush_outputs

    def c_process(state: Any, samples: Any, count: Any, output: Any) -> Any:
        capacity = np.uint32(count) // np.uint32(samples_per_output) + spare_outputs
        return process(carray(state, 1), carray(samples, count), carray(output, capacity))

    def c_flush(state: Any, output: Any) -> Any:
        return flush(carray(state, 1), carray(output, flush_outputs))

    module = _c_function(stage.symbol("init"), types.void(types.CPointer(types.uint32)), _initialiser(stage))
    module.link_in(
        _c_function(stage.symbol("process"), types.int32(state, samples, types.uint32, output), c_process)
    )
    module.link_in(_c_function(stage.symbol("flush"), types.int32(state, output), c_flush))
    return module


def _count_loops_in_32_bits() -> None:
    """Leaves numba only its 32-bit `range`: LLVM cannot narrow the 64-bit one, which doubles a short loop.

    A kernel's loops are bounded by lengths of arrays, so they fit. Sums with the counter widen as before.
    """
    Range.cases = [case for case in Range.cases if case.return_type == types.range_state32_type]


def _initialiser(stage: Stage) -> Callable[[Any], None]:
    """Writes the state that the host made, which is stored as runs of equal words."""
    image = np.frombuffer(stage.state.tobytes(), np.uint32)
    ends = np.append(np.flatnonzero(np.diff(image)) + 1, len(image)).astype(np.min_scalar_type(len(image)))
    values = image[ends - 1]

    def c_init(state: Any) -> None:
        run = 0
        for place in range(ends[-1]):
            run += place == ends[run]
            state[place] = values[run]

    return c_init


def _c_function(symbol: str, signature: Any, function: Callable[..., Any]) -> llvm.ModuleRef:
    compiled = numba.cfunc(signature, error_model="numpy")(function)
    module = llvm.parse_assembly(compiled.inspect_llvm())
    module.get_function(compiled.native_name).name = symbol
    # Steps that two entry points share are then merged when their modules are linked.
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.linkage.name == "external" and value.name != symbol:
            value.linkage = "linkonce_odr"
    return module
