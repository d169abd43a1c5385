"""Decoded samples, with the places where some are known to be missing."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from drivers.source import Samples

Integers: TypeAlias = NDArray[np.integer[Any]]


@dataclass
class Frames:
    counts: Samples  # shape (rows, channels), in the board's own counts
    # Row (or the one past the last): samples lost before it. A negative number says that the counter stood
    # still or stepped back. Either it is at fault or nearly a whole wrap is missing; a clock can tell.
    gaps: dict[int, int] = field(default_factory=dict)
    lead_off: NDArray[np.bool_] | None = None  # for each row; None if no electrode was off
    begun_earlier: int = 0  # how many of the rows had begun to arrive before these bytes did
    taken_s: float | None = None  # as in Block, for the last row

    @property
    def span(self) -> int:
        """The sample periods covered, gaps included."""
        return len(self.counts) + sum(lost for lost in self.gaps.values() if lost > 0)


def no_frames(lost: int = 0) -> Frames:
    return Frames(np.empty((0, 0)), {0: lost} if lost else {})


class FrameList:
    """Collects frames one at a time."""

    def __init__(self) -> None:
        self.rows: list[Sequence[float | bytes]] = []  # bytes are a number in decimal
        self.begun_earlier = 0
        self._gaps: dict[int, int] = {}
        self._lead_off_rows: list[int] = []

    def add_lead_off(self, row: Sequence[float]) -> None:
        self._lead_off_rows.append(len(self.rows))
        self.rows.append(row)

    def lose(self, samples: int) -> None:
        if samples:
            self._gaps[len(self.rows)] = self._gaps.get(len(self.rows), 0) + samples

    def frames(self) -> Frames:
        if not self.rows:
            return no_frames(self._gaps.get(0, 0))
        frames = Frames(np.array(self.rows, np.float64), self._gaps, None, self.begun_earlier)
        if self._lead_off_rows:
            frames.lead_off = np.zeros(len(self.rows), np.bool_)
            frames.lead_off[self._lead_off_rows] = True
        return frames


class FrameCounter:
    """Finds gaps from a counter that wraps.

    Most boards have no checksum, and one damaged counter byte would read as a whole wrap of lost samples. So
    a frame whose counter jumps is held until the next one bears it out.
    """

    def __init__(self, wrap: int) -> None:
        self._wrap = wrap
        self._frames_seen = 0
        self._after_stray = False
        self._previous: int | None = None
        self._held: tuple[Samples, int] | None = None

    def check(self, counts: Samples, counters: Integers, last: bool = False) -> Frames:
        numbers: list[int] = counters.tolist()
        if self._held is not None:
            row, number = self._held
            counts, numbers = np.vstack((row, counts)) if numbers else row, [number, *numbers]
            self._held = None
        if not numbers:
            return no_frames()

        wrap = self._wrap
        previous = numbers[0] - 1 if self._previous is None else self._previous
        gaps: dict[int, int] = {}
        left_out: list[int] = []
        for index, number in enumerate(numbers):
            step = (number - previous) % wrap
            if step != 1:
                if index + 1 < len(numbers):
                    # Two strays in a row are a counter that has really moved, and then stuck.
                    if not self._after_stray and _is_stray(step, (numbers[index + 1] - previous) % wrap):
                        self._after_stray = True
                        left_out.append(index)
                        continue
                elif not last:
                    self._held = counts[index:], number
                    left_out.append(index)
                    continue
                # As a port opens, an Uno's USB bridge may replay the last few frames of the run before.
                replayed = self._frames_seen + index < wrap and step > wrap - wrap // 16
                gaps[index - len(left_out)] = step - 1 - (wrap if replayed else 0)
            previous, self._after_stray = number, False
        self._previous = previous
        self._frames_seen += len(numbers) - (self._held is not None)
        return Frames(np.delete(counts, left_out, axis=0) if left_out else counts, gaps)


def _is_stray(step: int, step_to_next: int) -> bool:
    """Whether a counter fails to lie between its neighbours. Both steps are from the one before it."""
    return step >= step_to_next > 0 or (step == 0 and step_to_next == 2)
