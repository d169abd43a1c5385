"""Builds an object in a process of its own.

The build needs numba set up differently from a normal run, and it leans on numba's and LLVM's internals,
which may abort. Neither may touch the caller.
"""

import gc
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from firmware_sim.export.stage import Stage
from firmware_sim.export.targets import ExportError, Target

_NO_HOST_OPTIMISATION = {"NUMBA_OPT": "0", "NUMBA_LOOP_VECTORIZE": "0", "NUMBA_SLP_VECTORIZE": "0"}


def compile_stages(stages: Sequence[Stage], target: Target) -> bytes:
    """The object's contents, not yet checked."""
    return _in_own_process("build_object", stages, target)


def compile_for_host(stage: Stage) -> bytes:
    return _in_own_process("build_host_object", stage)


def compile_to_c(stages: Sequence[Stage]) -> str:
    return _in_own_process("build_c", stages).decode()


def _in_own_process(builder: str, *arguments: object) -> bytes:
    """What that function of `codegen` returns."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    environment |= _NO_HOST_OPTIMISATION | {"PYTHONPATH": os.pathsep.join(sys.path)}
    with tempfile.TemporaryDirectory() as folder:
        result = Path(folder, "object")
        child = subprocess.run(
            [sys.executable, "-P", "-m", __name__, str(result)],
            input=pickle.dumps((builder, arguments)),
            env=environment,
            capture_output=True,
            check=False,
        )
        if child.returncode == 0:
            return result.read_bytes()
    complaints = child.stderr.decode(errors="replace").strip().splitlines()
    raise ExportError(complaints[-1] if complaints else f"the compiler ended with status {child.returncode}")


def _build(result: Path) -> None:
    gc.set_threshold(200_000)  # at Python's 700, a quarter of the time goes to collecting garbage
    try:
        from firmware_sim.export.llvm import codegen

        builder, arguments = pickle.load(sys.stdin.buffer)
        result.write_bytes(getattr(codegen, builder)(*arguments))
    except Exception as error:  # the parent shows the last line; numba's messages run to pages
        sys.exit(f"{type(error).__name__}: {' '.join(str(error).split())[:200]}")


if __name__ == "__main__":
    _build(Path(sys.argv[1]))
