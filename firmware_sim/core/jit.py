"""How Python functions become firmware: no allocator, no exceptions, no interpreter lock."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

from firmware_sim.core.cache_files import cache_on_disk
from firmware_sim.core.numba_patches import compiler_options

Function = TypeVar("Function", bound=Callable[..., Any])

_FIRMWARE = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_KERNEL = {**_FIRMWARE, "nogil": True, **compiler_options("KernelCompiler")}
_STEP = {**_FIRMWARE, **compiler_options("StepCompiler")}


def kernel(function: Function) -> Function:
    """An entry point that Python calls: compiled at first use, and cached on disk."""
    dispatcher = numba.njit(**_KERNEL)(function)
    cache_on_disk(dispatcher)
    return cast(Function, dispatcher)


def step(function: Function) -> Function:
    """A part of a kernel. It has no Python entry of its own, which saves compile time."""
    # Unless told, numba inlines by force everything below an inlined caller.
    return cast(Function, register_jitable(forceinline=False, **_STEP)(function))


def vector_step(function: Function) -> Function:
    """A step whose loop is to be vectorised. As with C's `restrict`, what it writes must overlap nothing."""
    options = {**_STEP, **compiler_options("VectorStepCompiler")}
    return cast(Function, register_jitable(forceinline=False, **options)(function))


def inline(function: Function) -> Function:
    """A step that is always inlined: for what runs every sample."""
    return cast(Function, register_jitable(forceinline=True, **_STEP)(function))


def pasted(function: Function) -> Function:
    """A step whose body is pasted into its caller. Without an allocator, no other may return a view."""
    return cast(Function, numba.njit(inline="always")(function))


@contextmanager
def on_first_compile(notify: Callable[[], None]) -> Iterator[None]:
    """Calls `notify` once if a kernel has to be compiled, and not loaded from the cache, in this context."""
    pending = [notify]

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            if pending:
                pending.pop()()

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield
