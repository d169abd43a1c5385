"""An exported stage on this computer, which every other processor is held against."""

import ctypes
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from firmware_sim.export.llvm.native import c_function, host_address
from firmware_sim.export.packing import Buffer
from firmware_sim.export.stage import Arrays, Stage, counts_in

_PAINT = 0xA5  # on a state that `init` has yet to write


class HostRunner:
    """numba compiles the stage as in any other run, unless it is narrowed."""

    def __init__(self, stage: Stage) -> None:
        self._stage, self._packed = stage, stage.packed.copy()
        self._kernel = functools.cache(self._function)

    @property
    def state(self) -> Buffer:
        return self._packed.record

    def process(self, *inputs: Buffer) -> Arrays:
        given = zip(inputs, self._stage.inputs, strict=True)
        arrays = [np.ascontiguousarray(array, kind.dtype) for array, kind in given]
        outputs = [np.zeros(each.room(len(inputs[-1])), each.dtype) for each in self._stage.outputs]
        return _cut(outputs, self._kernel("process")(*arrays, *outputs))

    def flush(self) -> Arrays:
        outputs = [np.zeros(each.flush_room, each.dtype) for each in self._stage.outputs]
        return _cut(outputs, self._kernel("flush")(*outputs))

    def _function(self, verb: str) -> Callable[..., Any]:
        if self._stage.narrowed:
            return self._on_arrays(host_address(self._stage, verb), verb)
        return functools.partial(self._stage.kernels()[verb], self._packed.parts)

    def _on_arrays(self, address: int, verb: str) -> Callable[..., tuple[int, int]]:
        function, count = c_function(address, self._stage, verb), len(self._stage.outputs)

        def call(*arrays: Buffer) -> tuple[int, int]:
            inputs = [number for array in arrays[:-count] for number in (array.ctypes.data, len(array))]
            outputs = [array.ctypes.data for array in arrays[-count:]]
            return counts_in(function(self.state.ctypes.data, *inputs, *outputs))

        return call


class LibraryRunner(HostRunner):
    """A stage of the exported C, in a shared library for a 64-bit computer."""

    def __init__(self, library: ctypes.CDLL, stage: Stage) -> None:
        super().__init__(stage)
        self._library = library
        self.state.view(np.uint8).fill(_PAINT)
        library[stage.symbol("init")](ctypes.c_void_p(self.state.ctypes.data))

    def _function(self, verb: str) -> Callable[..., Any]:
        address = ctypes.cast(self._library[self._stage.symbol(verb)], ctypes.c_void_p)
        return self._on_arrays(address.value or 0, verb)


def _cut(outputs: list[Buffer], counts: int | tuple[int, ...]) -> Arrays:
    return tuple(output[:count] for output, count in zip(outputs, np.atleast_1d(counts), strict=False))
