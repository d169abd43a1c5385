"""A stored run's CSV file, searched by time without being held in memory."""

import csv
from collections.abc import Callable, Iterator, Mapping, Sequence
from collections.abc import Set as AbstractSet
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Columns = dict[str, NDArray[Any]]

MOST_PARTS = 1024
SMALLEST_PART_BYTES = 1 << 15


class Spans(NamedTuple):
    """What each row of a table stands for: a kind of thing, from its first sample to one past its last."""

    kinds: NDArray[np.str_]
    starts: NDArray[np.float64]
    ends: NDArray[np.float64]


class _Part(NamedTuple):
    offset: int
    size: int
    start: float  # the earliest of its rows
    end: float  # and the latest
    kinds: frozenset[str]


class Table:
    """Keeps only where each part of the file lies, which times it covers and which kinds it holds.

    Rows need not be in order. The first of `numbers` must be in every row. An empty number is NaN, a column
    that the file lacks is empty throughout, and a row that is not whole is left out.
    """

    def __init__(
        self, path: Path, numbers: Sequence[str], texts: Sequence[str], spans: Callable[[Columns], Spans]
    ) -> None:
        self.path = path
        self.damaged = False
        self._numbers, self._texts, self._spans = numbers, texts, spans
        self._header: list[str] = []
        self._parts: list[_Part] = []

    @property
    def is_empty(self) -> bool:
        return not self._parts

    def scan(self, numbers: Sequence[str]) -> Iterator[tuple[Columns, Spans]]:
        """Reads the file through, a part at a time, to make the index. Only these `numbers` are converted."""
        self._parts = []
        with suppress(FileNotFoundError), self.path.open("rb") as file:
            part_bytes = max(SMALLEST_PART_BYTES, self.path.stat().st_size // MOST_PARTS)
            self._header = file.readline(part_bytes).decode("utf-8-sig", "replace").strip().split(",")
            while content := file.read(part_bytes) + file.readline(part_bytes):
                columns = self._columns(content, numbers)
                kinds, starts, ends = spans = self._spans(columns)
                if len(starts):
                    place = file.tell() - len(content), len(content)
                    self._parts.append(_Part(*place, starts.min(), ends.max(), frozenset(kinds.tolist())))
                    yield columns, spans

    def between(self, start: int, end: int) -> list[dict[str, Any]]:
        """The rows that reach into these samples."""
        rows = []
        for part in self._parts:
            if part.start < end and part.end > start:
                columns = self._read(part)
                spans = self._spans(columns)
                rows += _rows(columns, (spans.starts < end) & (spans.ends > start))
        return rows

    def nearest(self, kinds: AbstractSet[str], sample: int, step: int) -> tuple[str, float, float] | None:
        """The first row of these kinds to start after `sample`, or with a `step` of -1 the last before it."""

        def distances(part: _Part) -> list[float]:
            return sorted(step * (edge - sample) for edge in (part.start, part.end))

        best, best_distance = None, np.inf
        for part in sorted((part for part in self._parts if part.kinds & kinds), key=distances):
            least, most = distances(part)
            if most > 0 and least < best_distance:
                spans = self._spans(self._read(part))
                away = step * (spans.starts - sample)
                away[(away <= 0) | ~np.isin(spans.kinds, list(kinds))] = np.inf
                if away.min(initial=np.inf) < best_distance:
                    row = away.argmin()
                    best = str(spans.kinds[row]), float(spans.starts[row]), float(spans.ends[row])
                    best_distance = away[row]
        return best

    def _read(self, part: _Part) -> Columns:
        with self.path.open("rb") as file:
            file.seek(part.offset)
            return self._columns(file.read(part.size), self._numbers)

    def _columns(self, content: bytes, numbers: Sequence[str]) -> Columns:
        lines = [line for line in content.decode("utf-8", "replace").splitlines() if line.strip()]
        split = (_quoted(line) if '"' in line else line.split(",") for line in lines if "\0" not in line)
        rows = [row for row in split if len(row) == len(self._header)]
        try:
            columns = self._converted(rows, numbers)
        except ValueError:
            rows = [row for row in rows if self._is_whole(row, numbers)]
            columns = self._converted(rows, numbers)
        self.damaged |= len(rows) < len(lines)
        return columns

    def _is_whole(self, row: list[str], numbers: Sequence[str]) -> bool:
        with suppress(ValueError):
            return bool(self._converted([row], numbers))
        return False

    def _converted(self, rows: list[list[str]], numbers: Sequence[str]) -> Columns:
        def cells(name: str) -> list[str]:
            if name not in self._header:
                return [""] * len(rows)
            place = self._header.index(name)
            return [row[place] for row in rows]

        columns: Columns = {name: np.array([float(c or "nan") for c in cells(name)]) for name in numbers}
        if not (np.abs(columns[self._numbers[0]]) < 2**53).all():
            raise ValueError("a row has no time")
        return columns | {name: np.array(cells(name), np.str_) for name in self._texts}


def _quoted(line: str) -> list[str]:
    with suppress(csv.Error):
        return next(csv.reader([line]))
    return []


def _rows(columns: Mapping[str, NDArray[Any]], chosen: NDArray[np.bool_]) -> list[dict[str, Any]]:
    values = zip(*(column[chosen].tolist() for column in columns.values()), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in values]
