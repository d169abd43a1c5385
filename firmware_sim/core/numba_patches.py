"""Where we reach into numba. A version that this was not checked with compiles and loads the ordinary way."""

from typing import Any

import numba

CHECKED_VERSIONS = ("0.68.",)


def compiler_options(name: str) -> dict[str, Any]:
    """The options of `numba.njit` that select this class of `lean_compiler`."""
    if not numba.__version__.startswith(CHECKED_VERSIONS):
        return {}
    from firmware_sim.core import lean_compiler

    return {"pipeline_class": getattr(lean_compiler, name)}


def prepare_to_load(context: Any) -> None:
    """Readies numba for a cached kernel.

    Left to itself, it would first import all that it could ever compile, and SciPy with it.
    """
    if numba.__version__.startswith(CHECKED_VERSIONS):
        from numba.core.runtime import rtsys

        rtsys.initialize(context)
    else:
        context.refresh()
