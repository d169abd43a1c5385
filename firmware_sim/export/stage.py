"""What the export needs to know of a stage, to build it and to run it."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

Buffer: TypeAlias = NDArray[Any]


@dataclass(frozen=True)
class Stage:
    """A streaming kernel, set up for one sample rate. In C: ecg_<name>_init, _process and _flush."""

    name: str
    state: Buffer  # one record, as it is before the first sample
    input: np.dtype[Any]
    to_input: Callable[[Buffer], Buffer]  # from a float64 signal of any unit, with NaN for a missing sample
    output: np.dtype[Any]
    process: Callable[[Buffer, Buffer, Buffer], int]  # a @kernel of (state, input, output) -> outputs written
    flush: Callable[[Buffer, Buffer], int]  # a @kernel of (state, output) -> outputs written
    # A call on n samples writes at most n // samples_per_output + spare_outputs values.
    samples_per_output: int
    spare_outputs: int
    flush_outputs: int  # the most that a flush writes

    def symbol(self, verb: str) -> str:
        return f"ecg_{self.name}_{verb}"

    @property
    def symbols(self) -> list[str]:
        return [self.symbol(verb) for verb in ("init", "process", "flush")]

    def capacity(self, samples: int) -> int:
        return samples // self.samples_per_output + self.spare_outputs


class Runner(Protocol):
    """A started stage, on whatever processor."""

    def process(self, samples: Buffer) -> Buffer: ...

    def flush(self) -> Buffer: ...


class HostRunner:
    """A stage on this computer, compiled by numba as in any other run."""

    def __init__(self, stage: Stage) -> None:
        self._stage = stage
        self.state = stage.state.copy()

    def process(self, samples: Buffer) -> Buffer:
        output = np.zeros(self._stage.capacity(len(samples)), self._stage.output)
        return output[: self._stage.process(self.state, samples, output)]

    def flush(self) -> Buffer:
        output = np.zeros(self._stage.flush_outputs, self._stage.output)
        return output[: self._stage.flush(self.state, output)]


def split(samples: Buffer, block_samples: int) -> Iterator[Buffer]:
    return (samples[start : start + block_samples] for start in range(0, len(samples), block_samples))


def run_to_end(runner: Runner, blocks: Iterable[Buffer]) -> Buffer:
    """All that a stage puts out for a whole stream."""
    return np.concatenate([*map(runner.process, blocks), runner.flush()])
