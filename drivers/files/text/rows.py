"""From lines of text to rows of numbers."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from enum import IntEnum
from itertools import compress, repeat

import numpy as np
from numpy.typing import NDArray

from drivers.files.text.cells import CLOCK_TEXT, Kind, clock_seconds, kind_of, number_in
from drivers.files.text.dialect import BLANKS, Table
from drivers.source import Samples

# After the columns that were asked for, each row has these two.
LEAD_OFF, LINE = -2, -1

_SHORTEST_EMPTY_GAP = 8  # this many empty rows in a run are no longer layout
_SLOW_LINES = 64
_WORD = re.compile(r"[^\W\d_]{2}|^\D*$")
_DAMAGED, _PROSE, _LAYOUT = "damaged", "prose", "layout"
_TROUBLES = {
    _DAMAGED: "cells that are not numbers count as missing",
    _PROSE: "lines of text among the samples are passed over",
    _LAYOUT: "empty rows are passed over; if they are missing samples, give --empty-rows missing",
}


class _Line(IntEnum):
    SAMPLE = 0
    EMPTY = 1
    PROSE = 2


_Parsed = tuple[Samples, NDArray[np.int8]]  # a row and a _Line for each line


class RowReader:
    """Reads some columns of a table's body. numpy's parser takes all but the few lines around an odd one."""

    def __init__(
        self,
        table: Table,
        columns: Sequence[int],
        empty_rows: str | None,
        warn: Callable[[str], None],
        *,
        is_long: bool = False,
    ) -> None:
        self._is_long = is_long
        self.troubles: Counter[str] = Counter()
        self._dialect, self._kinds, self._columns = table.dialect, table.kinds, list(columns)
        self._clocks = [table.kinds[index] is Kind.CLOCK for index in columns]
        self._dtype = np.dtype([("", CLOCK_TEXT if clock else np.float64) for clock in self._clocks])
        self._shortest_gap = {"skip": np.inf, "missing": 1, None: _SHORTEST_EMPTY_GAP}[empty_rows]
        self._says_layout = empty_rows is None
        self._warn = warn
        self._next_line = table.header_rows + 1
        self._last_damaged_line = table.header_rows + table.damaged_rows
        self._empty_run = 0  # at the end of the text so far

    def read(self, text: str) -> Samples:
        """The rows in the next whole lines."""
        text = self._dialect.tidy(text)
        rows, kinds = self._parse_bulk(text) or self._parse(text.split("\n")[:-1], self._next_line)
        rows[:, LINE] = np.arange(self._next_line, self._next_line + len(rows))
        self._next_line += len(rows)
        rows[np.isinf(rows)] = np.nan
        if not (kinds.any() or self._empty_run):
            return rows
        if len(prose := rows[kinds == _Line.PROSE, LINE]):
            self._tell(_PROSE, int(prose[0]), len(prose))
        return self._without_layout(rows, kinds)

    def _tell(self, trouble: str, line: int, count: int = 1) -> None:
        if not self.troubles[trouble]:
            self._warn(f"from line {line} on, {_TROUBLES[trouble]}")
        self.troubles[trouble] += count

    def _without_layout(self, rows: Samples, kinds: NDArray[np.int8]) -> Samples:
        """The samples, with a missing one for each empty row of a long enough run between them."""
        samples = np.flatnonzero(kinds == _Line.SAMPLE)
        empties = self._empty_run + np.cumsum(np.append(kinds == _Line.EMPTY, False))
        runs = np.diff(empties[np.append(samples, -1)], prepend=0)
        self._empty_run, runs = int(runs[-1]), runs[:-1]
        layout = (runs > 0) & (runs < self._shortest_gap)
        if layout.any() and self._says_layout:
            self._tell(_LAYOUT, int(rows[samples[layout][0], LINE]) - 1, int(runs[layout].sum()))
        runs[layout] = 0
        kept = np.repeat(rows[samples], runs + 1, axis=0)
        missing = np.ones(len(kept), dtype=np.bool_)
        missing[np.cumsum(runs + 1) - 1] = False
        kept[missing, :LEAD_OFF] = np.nan
        return kept

    def _parse_bulk(self, text: str) -> _Parsed | None:
        """pandas reads numbers three times as fast as numpy, which in a long file repays importing it."""
        if not self._is_long or any(self._clocks) or not self._dialect.separator.isascii():
            return None
        import pandas

        try:
            frame = pandas.read_csv(
                io.BytesIO(text.encode()),
                sep=r"\s+" if self._dialect.separator == BLANKS else self._dialect.separator,
                header=None,
                usecols=self._columns,
                dtype=np.float64,
                skip_blank_lines=False,
                quoting=csv.QUOTE_NONE,
            )
        except ValueError:
            return None
        rows = np.zeros((len(frame), len(self._columns) + 2))
        rows[:, :LEAD_OFF] = frame[self._columns].to_numpy()
        if np.isnan(rows[:, 0]).any() and np.isnan(rows[:, :LEAD_OFF]).all(axis=1).any():
            return None  # pandas does not tell an empty row from a row of missing samples
        return rows, np.zeros(len(rows), dtype=np.int8)

    def _parse(self, lines: list[str], first_line: int) -> _Parsed:
        rows = np.zeros((len(lines), len(self._columns) + 2))
        kinds = np.zeros(len(lines), dtype=np.int8)
        if not lines or (lines[0].strip() and self._parse_regular(lines, rows, slice(None))):
            return rows, kinds
        padding = self._dialect.separator + " \t,;."  # a stray comma may by now be a point
        contents = list(map(bool, map(str.strip, lines, repeat(padding))))
        filled = np.flatnonzero(contents)
        kinds[:], kinds[filled] = _Line.EMPTY, _Line.SAMPLE
        if not len(filled) or self._parse_regular(self._with_nans(compress(lines, contents)), rows, filled):
            return rows, kinds
        if len(lines) <= _SLOW_LINES:
            for index in filled.tolist():
                kinds[index] = self._parse_odd(lines[index], rows[index], first_line + index)
            return rows, kinds
        size = max(_SLOW_LINES, len(lines) // 16)
        for start in range(0, len(lines), size):
            part = slice(start, start + size)
            rows[part], kinds[part] = self._parse(lines[part], first_line + start)
        return rows, kinds

    def _parse_regular(self, lines: list[str], rows: Samples, where: slice | NDArray[np.intp]) -> bool:
        """Fills in the rows and returns True, if every line is regular."""
        separator = None if self._dialect.separator == BLANKS else self._dialect.separator
        try:
            parsed = np.loadtxt(lines, self._dtype, None, separator, usecols=self._columns, ndmin=1)
        except ValueError:
            return False
        if len(parsed) != len(lines):
            return False
        if not any(self._clocks):
            rows[where, :LEAD_OFF] = parsed.view(np.float64).reshape(len(lines), -1)
            return True
        for place, (field, clock) in enumerate(zip(self._dtype.names or (), self._clocks, strict=True)):
            rows[where, place] = clock_seconds(parsed[field]) if clock else parsed[field]
        return True

    def _with_nans(self, lines: Iterable[str]) -> list[str]:
        mark = self._dialect.separator
        if mark == BLANKS:
            return list(lines)
        text = "\n".join(["", *lines, ""])
        for before, after in ((mark, mark), (mark, mark), ("\n", mark), (mark, "\n")):
            text = text.replace(before + after, f"{before}nan{after}")
        return text.split("\n")[1:-1]

    def _parse_odd(self, line: str, row: Samples, number: int) -> _Line:
        cells = self._dialect.split(line)
        cells += [""] * (max(self._kinds) + 1 - len(cells))
        words, understood = [], False
        for index, kind in self._kinds.items():
            cell = cells[index].strip()
            value = number_in(cell) if kind is Kind.NUMBER else _clock_in(cell)
            found = kind if value is not None else kind_of(cell)
            if found is Kind.LEAD_OFF or (
                found is Kind.WORD and kind_of(" ".join(cells[index:])) is Kind.LEAD_OFF
            ):
                row[LEAD_OFF] = 1
            elif value is None and found is not Kind.MISSING:
                words.append(index)
            understood |= kind is Kind.NUMBER and bool(cell) and index not in words
            if index in self._columns:
                row[self._columns.index(index)] = np.nan if value is None else value
        if row[LEAD_OFF] or not words:
            return _Line.SAMPLE
        is_prose = _WORD.search(cells[words[0]]) and (words[0] == min(self._kinds) or not understood)
        if is_prose and number > self._last_damaged_line:
            return _Line.PROSE
        self._tell(_DAMAGED, number, len(words))
        return _Line.SAMPLE


def _clock_in(cell: str) -> float | None:
    seconds = float(clock_seconds(np.array([cell.encode("ascii", "replace")]))[0])
    return None if np.isnan(seconds) else seconds
