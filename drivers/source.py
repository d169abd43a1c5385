"""What every source of samples looks like, be it a board, a file or a simulation."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

Samples: TypeAlias = NDArray[np.float64]

MILLIVOLTS = "mV"
UNCALIBRATED = "adu"  # WFDB's name for ADC counts
LOWEST_FS = 40  # in Hz; any slower, and a narrow QRS can fall between two samples
HIGHEST_FS = 20_000  # that a pipeline takes


class SourceError(Exception):
    """A source cannot be opened or read on. The message is one line: the cause, then the remedy."""


@dataclass(frozen=True)
class Channel:
    """One column of a source. A voltage of known scale is always in millivolts."""

    name: str
    unit: str = MILLIVOLTS
    # Where the ADC's grid is known, value * counts_per_unit + zero_count is a whole number of `bits` bits.
    counts_per_unit: float | None = None
    zero_count: int = 0
    bits: int | None = None
    adc_zero: int = 0  # the count in the middle of the ADC's range: 512 for one that gives 0 to 1023

    @property
    def calibrated(self) -> bool:
        return self.unit == MILLIVOLTS


@dataclass(frozen=True)
class StreamInfo:
    """What is known about a stream before its first block."""

    name: str  # such as "100.hea" or "cyton on COM3"; never a person's name from a header
    fs: float
    channels: tuple[Channel, ...]
    leads: tuple[int, ...] = (0,)  # the channels to process; beats come from the first
    length: int | None = None  # in samples, or an estimate, if known in advance
    live: bool = False  # samples come whether or not anyone reads them
    notes: tuple[str, ...] = ()  # what was assumed or measured, a line each, for the user
    started: datetime | None = None  # when the first sample was taken, if that is known


@dataclass(frozen=True)
class SourceEvent:
    """Something that happened to the source as a block began, such as a reconnect."""

    kind: str  # for events.csv: "reconnect", "disconnect", "warning", ...
    message: str = ""  # a line for the user, if any
    # If the source doubts its own samples: what to advise on a bad signal from now on. "" ends the doubt.
    advice: str | None = None


@dataclass(frozen=True)
class Block:
    """The next samples, on an even grid. A lost sample keeps its place, as NaN."""

    samples: Samples  # shape (n, channels); n may be 0
    lead_off: bool = False  # the board says that an electrode was off throughout; NaN here is not loss
    events: tuple[SourceEvent, ...] = ()
    arrival_s: float | None = None  # time.monotonic() when the last sample arrived, or was due
    taken_s: float | None = None  # time.monotonic() when it was taken, if the device stamps its samples


class Source(ABC):
    """An opened stream. Opening raises SourceError, and so may reading, after all good samples."""

    info: StreamInfo

    @abstractmethod
    def blocks(self) -> Iterator[Block]:
        """The stream, in blocks of bounded size.

        A source that waits yields an empty block at least every quarter of a second, so that its reader can
        redraw and stop.
        """

    def stop(self) -> None:  # noqa: B027
        """Takes no more input: `blocks` yields what has already arrived, and ends. Live sources only."""

    def details(self) -> dict[str, object]:
        """Facts for summary.json, such as the measured rate. Read after the last block."""
        return {}

    def close(self) -> None:  # noqa: B027
        """Releases the file or port. May be called twice."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
