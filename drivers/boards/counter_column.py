"""A counter or a time among the columns of a text stream."""

from collections.abc import Sequence
from itertools import pairwise
from statistics import median

from drivers.boards.frames import FrameList

_LONGEST_GAP = 10_000  # lines; after a greater leap the clock decides
_MOST_STRAYS = 4  # in a row; then the column was a signal after all


def steady_step(column: Sequence[float]) -> float | None:
    """How far a counter or time column moves from line to line; None for a signal."""
    steps = [later - earlier for earlier, later in pairwise(column)]
    if len(steps) < 3 or (usual := median(steps)) <= 0:
        return None
    if all(step.is_integer() for step in steps) and usual < 4:  # as millis() gives, one more now and then
        rounded = [[step for step in steps if step in (usual, usual + side)] for side in (-1, 1)]
        steady = max(rounded, key=len)
    else:
        steady = [step for step in steps if abs(step - usual) <= usual / 4]
    # A wrap, or a lost line, may break the run.
    return sum(steady) / len(steady) if len(steady) >= 0.9 * len(steps) else None


class CounterColumn:
    """Finds lost lines, whatever the column's step and wherever it wraps."""

    def __init__(self, column: int, step: float) -> None:
        self._column, self._step = column, step
        self._previous: float | None = None
        self._highest = 0.0
        self._held: tuple[Sequence[bytes], float] | None = None  # it jumped; only the next can bear it out
        self._strays = 0

    def add(self, columns: Sequence[bytes], row: Sequence[bytes], found: FrameList) -> bool:
        """Adds `row`, the part of `columns` that is kept. False once the column has stopped counting."""
        value = float(columns[self._column])
        if self._held is not None and self._steps(self._held[1], value) == 1:
            self.release(found)
        self._held = None
        if self._previous is None or self._steps(self._previous, value) == 1:
            found.rows.append(row)
            self._previous, self._highest, self._strays = value, max(value, self._highest), 0
        elif self._strays < _MOST_STRAYS:
            self._held, self._strays = (row, value), self._strays + 1
        else:
            found.lose(self._strays)
            found.rows.append(row)
            return False
        return True

    def release(self, found: FrameList) -> None:
        """Believes the line that is held. The next one need not follow on from it."""
        if self._held is not None and self._previous is not None:
            row, value = self._held
            lost = self._steps(self._previous, value) - 1
            found.lose(lost if 0 < lost <= _LONGEST_GAP else 0)
            found.rows.append(row)
        self._previous = self._held = None

    def _steps(self, earlier: float, later: float) -> int:
        if later < earlier:  # it has wrapped, presumably from the highest that it has been
            later += self._highest + self._step
        return round((later - earlier) / self._step)
