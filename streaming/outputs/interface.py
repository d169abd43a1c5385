"""What the run loop hands to an output."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from drivers.source import Samples
from firmware_sim.core.events import NO_WAVES
from streaming.outputs.run_events import Event, Summary
from streaming.outputs.status import Status


class OutputError(OSError):
    """An output cannot be opened or written. The message is one line: the cause, then the remedy."""


@dataclass(frozen=True)
class Update:
    """What one block added to the run. The arrays are shared between outputs: read them only."""

    raw: Samples  # (n, channels), as it arrived
    clean: Samples  # (m, leads), the next finished samples
    beats: NDArray[np.void]
    events: tuple[Event, ...]  # a stretch comes twice: as it begins, and with its end
    waves: NDArray[np.void] = field(default_factory=lambda: NO_WAVES)  # of earlier beats, now analysed


class Output:
    """Takes part in a run. Its methods are called from the run loop, so they must not wait long."""

    def start(self, status: Status) -> None:
        """Before the first update. `status` stays up to date throughout the run."""

    def write(self, update: Update) -> None:
        """After each block, and about four times a second while no samples come."""

    def finish(self, summary: Summary) -> None:
        """After the last update, however the run ended."""
