"""Three changes to how numba works, for a shorter first run, faster kernels and a lighter start.

numba optimises every function and turns it into machine code, together with everything that it calls, so a
step ten calls deep is built ten times. Only kernels are ever run, so steps stay plain LLVM code, and are
optimised once, in the kernel that they are linked into.

LLVM unrolls a short loop, such as one over a template's points, before it looks for vector instructions.
The pass that packs the unrolled lines into vectors is off in numba, and on for our kernels. It finds such a
loop only in a small function, and packs it only if the arrays cannot overlap: hence `apart`.

Before it loads a kernel from its cache, numba imports all that it could ever compile, and SciPy with it.
Our kernels call none of that, so they are loaded without.

This reaches into numba. A version that it was not checked with compiles the ordinary way.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

import numba

CHECKED_VERSIONS = ("0.68.",)


@contextmanager
def _packing_short_loops() -> Iterator[None]:
    theirs, numba.config.SLP_VECTORIZE = numba.config.SLP_VECTORIZE, 1
    try:
        yield
    finally:
        numba.config.SLP_VECTORIZE = theirs


def kernel_options() -> dict[str, Any]:
    """The options of `numba.njit` for an entry point."""
    if not numba.__version__.startswith(CHECKED_VERSIONS):
        return {}
    from numba.core.compiler import Compiler

    class KernelCompiler(Compiler):  # type: ignore[misc]
        def compile_extra(self, function: Any) -> Any:
            with _packing_short_loops():
                return super().compile_extra(function)

    return {"pipeline_class": KernelCompiler}


def prepare_to_load(context: Any) -> None:
    """Readies numba for a cached kernel, without its compiler. A compilation imports that for itself."""
    if numba.__version__.startswith(CHECKED_VERSIONS):
        from numba.core.runtime import rtsys

        rtsys.initialize(context)
    else:
        context.refresh()


def step_options(apart: bool = False) -> dict[str, Any]:
    """The options of `numba.njit` for a function that only other compiled functions call.

    A function that is `apart` is never inlined, and LLVM is told that its arguments share no memory.
    """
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
            self.state.flags.noalias = apart
            self.state.library = LinkOnlyLibrary(self.state.targetctx.codegen(), function.__qualname__)
            result = super().compile_extra(function)
            if apart:
                result.library.get_function(result.fndesc.mangled_name).add_function_attribute("noinline")
            return result

    return {"pipeline_class": StepCompiler}
