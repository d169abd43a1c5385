"""What the export needs to know of a stage, to build it and to run it."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from firmware_sim.export.packing import Buffer, PackedState

Arrays: TypeAlias = tuple[Buffer, ...]

RESULT_BITS = 32  # a function with two outputs returns both counts in one word, the first in the low half


class Input(NamedTuple):
    """An array that a stage reads. In C its length follows it."""

    name: str
    dtype: np.dtype[Any]
    c_type: str


class Output(NamedTuple):
    """An array that a stage writes. For n values in the last input it needs room for `room(n)`."""

    name: str
    dtype: np.dtype[Any]
    c_type: str
    samples_per_value: int
    spare: int
    flush_room: int
    each: int = 1  # how many one value of the input can give

    def room(self, samples: int) -> int:
        return self.each * samples // self.samples_per_value + self.spare


@dataclass(frozen=True)
class Stage:
    """A streaming kernel, set up for one sample rate. In C: ecg_<name>_init, _process and _flush.

    `kernels` makes the functions, by verb. `process` takes (state, *inputs, *outputs), any other takes
    (state, *outputs), and each returns how many values it wrote to each output. It is called in the
    compiler's process too, so it must be a module's function, or a `functools.partial` of one.
    """

    name: str
    packed: PackedState  # as it is before the first sample
    inputs: tuple[Input, ...]
    # From a float64 signal, with NaN for a missing sample, and a block size: the inputs of each call.
    feed: Callable[[Buffer, int], Iterable[Arrays]]
    outputs: tuple[Output, ...]  # one or two
    kernels: Callable[[], Mapping[str, Callable[..., Any]]]
    narrowed: bool = False  # its double-precision arithmetic is built in single precision
    smallest: bool = False  # its code is made as small as can be, at the price of a few instructions

    @property
    def state(self) -> Buffer:
        return self.packed.record

    @property
    def array_dtypes(self) -> list[np.dtype[Any]]:
        return [each.dtype for each in self.inputs] + [each.dtype for each in self.outputs]

    def symbol(self, verb: str) -> str:
        return f"ecg_{self.name}_{verb}"

    @property
    def symbols(self) -> list[str]:
        return [self.symbol(verb) for verb in ("init", "process", "flush")]


class Runner(Protocol):
    """A started stage, on whatever processor."""

    @property
    def state(self) -> Buffer: ...

    def process(self, *inputs: Buffer) -> Arrays: ...

    def flush(self) -> Arrays: ...


def counts_in(word: int) -> tuple[int, int]:
    """What a C function's result says of the first output, and of the second if there is one."""
    return word % 2**RESULT_BITS, word >> RESULT_BITS


def split(samples: Buffer, block_samples: int) -> Iterator[Arrays]:
    """The calls of a stage with one input."""
    return ((samples[start : start + block_samples],) for start in range(0, len(samples), block_samples))


def joined(calls: Iterable[Arrays]) -> Arrays:
    return tuple(map(np.concatenate, zip(*calls, strict=True)))


def run_to_end(runner: Runner, calls: Iterable[Arrays]) -> Arrays:
    """All that a stage puts out for a whole stream."""
    return joined([*(runner.process(*inputs) for inputs in calls), runner.flush()])
