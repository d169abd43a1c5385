"""Halves the first run's compile time.

numba optimises every function and turns it into machine code, together with everything that it calls, so a
step ten calls deep is built ten times. Only kernels are ever run, so steps stay plain LLVM code, and are
optimised once, in the kernel that they are linked into.

This reaches into numba. A version that it was not checked with compiles the ordinary way.
"""

from types import SimpleNamespace
from typing import Any

import numba

CHECKED_VERSIONS = ("0.68.",)


def step_options() -> dict[str, Any]:
    """The options of `numba.njit` for a function that only other compiled functions call."""
    if not numba.__version__.startswith(CHECKED_VERSIONS):
        return {}
    from numba.core.codegen import JITCodeLibrary
    from numba.core.compiler import Compiler

    class LinkOnlyLibrary(JITCodeLibrary):  # type: ignore[misc]
        codegen = SimpleNamespace(set_env=lambda name, environment: None)

        def _optimize_final_module(self) -> None:
            pass

        def _finalize_final_module(self) -> None:
            self._finalize_dynamic_globals()
            self._finalized = True

        def get_pointer_to_function(self, name: str) -> int:
            self._ensure_finalized()
            return 0

    class StepCompiler(Compiler):  # type: ignore[misc]
        def compile_extra(self, function: Any) -> Any:
            self.state.library = LinkOnlyLibrary(self.state.targetctx.codegen(), function.__qualname__)
            return super().compile_extra(function)

    return {"pipeline_class": StepCompiler}
