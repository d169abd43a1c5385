"""A narrowed stage as machine code in this process. numba cannot run one, since it would widen it again."""

import ctypes
import functools
from collections.abc import Callable

import llvmlite.binding as llvm
from numba.core import event

from firmware_sim.export.llvm.compiler import compile_for_host
from firmware_sim.export.llvm.store import stored
from firmware_sim.export.stage import Stage


def host_machine() -> llvm.TargetMachine:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)


def host_address(stage: Stage, verb: str) -> int:
    """Of one of the stage's C functions."""
    engine = _loaded(stored(stage, "o", stage.state.dtype, lambda: _compiled(stage)))
    return int(engine.get_function_address(stage.symbol(verb)))


def c_function(address: int, stage: Stage, verb: str) -> Callable[..., int]:
    """It takes addresses as integers. A 64-bit processor returns a struct of two counts as one word."""
    inputs = (ctypes.c_void_p, ctypes.c_uint32) * len(stage.inputs) if verb == "process" else ()
    result = ctypes.c_uint32 if len(stage.outputs) == 1 else ctypes.c_uint64
    return ctypes.CFUNCTYPE(result, ctypes.c_void_p, *inputs, *[ctypes.c_void_p] * len(stage.outputs))(
        address
    )


def _compiled(stage: Stage) -> bytes:
    with event.trigger_event("numba:compile"):  # so that whoever waits is told why
        return compile_for_host(stage)


@functools.cache  # which also keeps the code alive
def _loaded(code: bytes) -> llvm.ExecutionEngine:
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), host_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine
