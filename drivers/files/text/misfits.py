"""Keeping the rows that do not fit a table from becoming samples.

A row is in doubt if its shape is unusual, or if it stands at either end, where settings, totals and cut lines
do. Such a row is believed only if its values step from their neighbours as those of the other rows do. No
other row is judged by its values, so a real spike stays.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from drivers.files.text.rows import BROKEN, LINE, SHAPE, USUAL, Trouble
from drivers.source import Samples

_FIRST_ROWS, _LAST_ROWS = 3, 8
_MARGIN = 2.5  # times the largest step between usual rows
_JOINED_RATIO = 500  # 512 and 513, run together in a lone column, are a thousand times either


@dataclass
class Screen:
    """Makes the misfits among a stream of rows missing samples, and passes over those at its ends."""

    longest_steps: list[float]  # for each clock, beyond which an end row is no part of the table
    lead: int  # its place in a row
    fewest_rows: float  # that surely hold a beat, and so show how steep the signal gets
    live: bool
    tell: Callable[[Trouble, Samples], None]

    def __call__(self, pieces: Iterator[Samples]) -> Iterator[Samples]:
        """The last rows wait for the next piece, as they may be the table's last, unless it is live."""
        first = next(pieces)
        self._limits, self._studied = np.zeros(first.shape[1] + SHAPE), 0
        before = held = first[:0]
        for piece in chain([first], pieces):
            rows = np.concatenate([before, held, piece])
            self._learn_steps(rows)
            if not len(before):
                rows = rows[self._strays(rows[::-1], _FIRST_ROWS) :]
            end = max(len(before), len(rows) - _LAST_ROWS * (not self.live))
            yield self._blanked(rows, len(before), end)
            before, held = rows[:end][-_LAST_ROWS:], rows[end:]
        rows = np.concatenate([before, held])
        untimed = np.isnan(rows[:, : len(self.longest_steps)]).any(axis=1)
        times_end = not untimed[: max(len(before), len(rows) - untimed.sum())].any()  # before a row of means
        strays = self._strays(rows, len(held), int(untimed.sum()) * times_end)
        yield self._blanked(rows, len(before), len(rows) - strays)

    def _learn_steps(self, rows: Samples) -> None:
        if len(self._limits) == 1:  # a lone column, where a lost line end leaves the shape as it was
            sizes = np.abs(rows[:, 0])
            joined = sizes[1:-1] / _JOINED_RATIO > np.maximum(np.maximum(sizes[:-2], sizes[2:]), 100)
            rows[1:-1][joined, SHAPE] = BROKEN
        inner = rows[_FIRST_ROWS:-_LAST_ROWS]
        is_usual = _is_usual(inner)
        steps = np.abs(np.diff(inner[:, :SHAPE], axis=0))[is_usual[1:] & is_usual[:-1]]
        self._limits = np.fmax(self._limits, [_MARGIN * np.fmax.reduce(step, initial=0) for step in steps.T])
        self._studied += len(steps)

    def _known_limits(self) -> Samples:
        return np.where((self._limits > 0) & (self._studied >= self.fewest_rows), self._limits, np.inf)

    def _blanked(self, rows: Samples, start: int, end: int) -> Samples:
        """Some of the rows, less the signals of each that is broken, or far from both its neighbours."""
        is_usual, values = _is_usual(rows), rows[:, :SHAPE]
        usual, doubted = np.flatnonzero(is_usual), start + np.flatnonzero(~is_usual[start:end])
        if len(usual):
            sides = usual[np.clip(np.searchsorted(usual, doubted) - [[1], [0]], 0, len(usual) - 1)]
            slopes = np.abs(values[sides] - values[doubted]) / np.abs(sides - doubted)[..., None]
            rows[doubted[(slopes > self._known_limits()).all(axis=0).any(axis=1)], SHAPE] = BROKEN
        broken = doubted[rows[doubted, SHAPE] == BROKEN]
        self.tell(Trouble.MISFIT, rows[broken, LINE])
        rows[broken, len(self.longest_steps) : SHAPE] = np.nan
        return rows[start:end]

    def _strays(self, rows: Samples, most: int, untimed: int = 0) -> int:
        """How many of the last rows, up to `most`, come after too long a step, or are `untimed`."""
        clocks, most = len(self.longest_steps), min(most, len(rows) - 1)
        limits = [*np.maximum(self.longest_steps, self._limits[:clocks]), self._known_limits()[self.lead]]
        far = np.abs(np.diff(rows[-most - 1 :, [*range(clocks), self.lead]], axis=0)) > limits
        count = int(max([untimed, *(most - np.nonzero(far)[0])]))
        self.tell(Trouble.STRAY, np.sort(rows[len(rows) - count :, LINE]))
        return count


def _is_usual(rows: Samples) -> NDArray[np.bool_]:
    return ~np.isnan(np.where(rows[:, SHAPE] == USUAL, rows[:, 0], np.nan))
