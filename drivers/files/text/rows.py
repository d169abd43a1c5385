"""From lines of text to rows of numbers."""

import io
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from enum import Enum

import numpy as np
from numpy.typing import NDArray

from drivers.files.text.cells import CLOCK_TEXT, QUOTED_COMMA, Kind, clock_seconds, kind_of, number_in
from drivers.files.text.dialect import BLANKS, Table
from drivers.source import Samples

# After the columns that were asked for, each row has these three.
SHAPE, LEAD_OFF, LINE = -3, -2, -1
USUAL, UNUSUAL, BROKEN, _EMPTY, _PASSED = range(5)  # shapes; the cells of a broken row cannot be lined up

_SHORTEST_EMPTY_GAP = 8  # this many empty rows in a run are no longer layout
_SLOW_LINES, _LONG_TEXT = 64, 1 << 22
_WORD = re.compile(r"[^\W\d_]{2}|^\D*$")


class Trouble(Enum):
    DAMAGED = "from line {} on, cells that are not numbers count as missing"
    MISFIT = "from line {} on, rows that do not fit the table count as missing"
    STRAY = "line {} is passed over, as it is far from the table's other rows, like a total or a cut line"
    PROSE = "from line {} on, lines of text among the samples are passed over"
    OTHER = "from line {} on, the rows of other signals are passed over"
    REPEAT = "from line {} on, rows that repeat the one before, time and all, are passed over"
    LAYOUT = "from line {} on, empty rows are passed over; if they are samples, give --empty-rows missing"


class RowReader:
    """Reads some columns of a table's body. numpy's parser takes all but the few lines around an odd one."""

    def __init__(
        self, table: Table, columns: Sequence[int], empty_rows: str | None, warn: Callable[[str], None]
    ) -> None:
        self.troubles: Counter[Trouble] = Counter()
        self._table, self._dialect, self._columns = table, table.dialect, list(columns)
        self._shortest_gap = {"skip": np.inf, "missing": 1, None: _SHORTEST_EMPTY_GAP}[empty_rows]
        self._says_layout = empty_rows is None
        self._warn = warn
        self._next_line = table.header_rows + 1
        self._characters = self._empty_run = 0  # in the text so far, and at its end

    def read(self, text: str) -> Samples:
        """The rows in the next whole lines."""
        text = self._dialect.tidy(text)
        rows = np.zeros((text.count("\n"), len(self._columns) - SHAPE))
        rows[:, LINE] = np.arange(self._next_line, self._next_line + len(rows))
        self._next_line += len(rows)
        self._characters += len(text)
        is_even = not self._table.selection and text.partition("\n")[0].strip()
        if len(rows) and not (is_even and self._load_bulk(text, rows)):
            lines = text.split("\n")[:-1]
            if not (is_even and self._load(lines, rows, slice(None))):
                self._parse_uneven(lines, rows)
        rows[np.isinf(rows)] = np.nan
        return self._without_layout(rows) if rows[:, SHAPE].any() or self._empty_run else rows

    def without_repeats(self, pieces: Iterator[Samples]) -> Iterator[Samples]:
        last = np.full((1, len(self._columns) - SHAPE), np.nan)
        for rows in pieces:
            is_repeat = repeats(joined := np.concatenate([last, rows]))[1:]
            self.tell(Trouble.REPEAT, rows[is_repeat, LINE])
            last = joined[-1:]
            yield rows[~is_repeat] if is_repeat.any() else rows

    def tell(self, trouble: Trouble, lines: Samples) -> None:
        """Counts the lines that have a trouble, and warns at the first."""
        if len(lines) and not self.troubles[trouble]:
            self._warn(trouble.value.format(int(lines[0])))
        self.troubles += Counter({trouble: len(lines)})

    def _without_layout(self, rows: Samples) -> Samples:
        """The samples, with a missing one for each empty row of a long enough run between them."""
        samples = np.flatnonzero(rows[:, SHAPE] < _EMPTY)
        empties = self._empty_run + np.cumsum(np.append(rows[:, SHAPE] == _EMPTY, False))
        runs = np.diff(empties[np.append(samples, -1)], prepend=0)
        self._empty_run, runs = int(runs[-1]), runs[:-1]
        layout = (runs > 0) & (runs < self._shortest_gap)
        if self._says_layout:
            self.tell(Trouble.LAYOUT, np.repeat(rows[samples[layout], LINE] - 1, runs[layout]))
        runs[layout] = 0
        kept = np.repeat(rows[samples], runs + 1, axis=0)
        kept[np.delete(np.arange(len(kept)), np.cumsum(runs + 1) - 1), :SHAPE] = np.nan
        return kept

    def _parse_uneven(self, lines: list[str], rows: Samples) -> None:
        widths, (least, usual, most) = self._dialect.widths(lines), self._table.widths
        rows[widths != usual, SHAPE] = UNUSUAL
        if selection := self._table.selection:
            rows[[selection.excludes(self._dialect.split(line)) for line in lines], SHAPE] = _PASSED
        padding = self._dialect.separator + " \t,;." + QUOTED_COMMA  # a stray comma may by now be a point
        rows[[not line.strip(padding) for line in lines], SHAPE] = _EMPTY
        self.tell(Trouble.OTHER, rows[rows[:, SHAPE] == _PASSED, LINE])
        fits, filled = (least <= widths) & (widths <= most), rows[:, SHAPE] < _EMPTY
        unread = self._load_most(self._with_nans(lines), rows, np.flatnonzero(filled & fits))
        for index in sorted([*unread, *np.flatnonzero(filled & ~fits)]):
            self._parse_odd(self._dialect.split(lines[index]), rows[index])

    def _load_bulk(self, text: str, rows: Samples) -> bool:
        """pandas reads numbers three times as fast as numpy, which in a long text repays importing it."""
        mark, (_, usual, _) = self._dialect.separator, self._table.widths
        if self._characters < _LONG_TEXT or Kind.CLOCK in self._table.kinds.values() or not mark.isascii():
            return False
        import pandas

        layout = {"sep": r"\s+" if mark == BLANKS else mark, "header": None, "skip_blank_lines": False}
        try:
            types = dict.fromkeys(self._columns, float)
            frame = pandas.read_csv(io.BytesIO(text.encode()), dtype=types, low_memory=False, **layout)
            rows[:, :SHAPE] = frame[self._columns].to_numpy()
        except (ValueError, KeyError):
            return False
        # It refuses a row that is too long, but fills a short or empty one with NaN.
        if frame.shape[1] != usual or not (gaps := frame.isna().to_numpy()).any():
            return bool(frame.shape[1] == usual)
        return mark != BLANKS and text.count(mark) == len(rows) * (usual - 1) and not gaps.all(axis=1).any()

    def _load_most(self, lines: list[str], rows: Samples, where: NDArray[np.intp]) -> list[int]:
        """Closes in on the lines that numpy cannot read, and returns them with their neighbours."""
        if not len(where) or self._load([lines[index] for index in where.tolist()], rows, where):
            return []
        if len(where) <= _SLOW_LINES:
            return list(where)
        parts = np.array_split(where, min(16, 1 + len(where) // _SLOW_LINES))
        return [index for part in parts for index in self._load_most(lines, rows, part)]

    def _load(self, lines: list[str], rows: Samples, where: slice | NDArray[np.intp]) -> bool:
        """Fills in the rows, if every line can be read. For a slice, each must also have the usual width."""
        used, kinds = None if isinstance(where, slice) else self._columns, self._table.kinds
        types = {index: CLOCK_TEXT if kinds[index] is Kind.CLOCK else "f8" for index in self._columns}
        dtype = [(str(index), types.get(index, "U1")) for index in used or range(self._table.widths[1])]
        separator = None if self._dialect.separator == BLANKS else self._dialect.separator
        try:
            parsed = np.loadtxt(lines, dtype, None, separator, usecols=used, ndmin=1)
        except ValueError:
            return False
        if len(parsed) != len(lines):  # numpy passes over empty lines
            return False
        for place, index in enumerate(self._columns):
            values = cells = parsed[str(index)]
            if kinds[index] is Kind.CLOCK and any(cells[np.isnan(values := clock_seconds(cells))] != b"nan"):
                return False
            rows[where, place] = values
        return True

    def _with_nans(self, lines: list[str]) -> list[str]:
        mark, text = self._dialect.separator, "\n".join(["", *lines, ""])
        for before, after in ((mark, mark), (mark, mark), ("\n", mark), (mark, "\n")) * (mark != BLANKS):
            text = text.replace(before + after, f"{before}nan{after}")
        return text.split("\n")[1:-1]

    def _parse_odd(self, cells: list[str], row: Samples) -> None:
        table, (least, _, most) = self._table, self._table.widths
        if len(cells) < least or (len(cells) > most and kind_of(cells[most]) is Kind.NUMBER):
            row[SHAPE] = BROKEN
        cells += [""] * (max(table.kinds) + 1 - len(cells))
        words, understood = [], False
        for index, kind in table.kinds.items():
            cell = cells[index].strip()
            value = number_in(cell) if kind is Kind.NUMBER else _clock_in(cell)
            found = kind if value is not None else kind_of(cell)
            if Kind.LEAD_OFF in (found, found is Kind.WORD and kind_of(" ".join(cells[index:]))):
                row[LEAD_OFF], row[SHAPE] = 1, USUAL
            elif value is None and found is not Kind.MISSING:
                words.append(index)
            understood |= kind is Kind.NUMBER and bool(cell) and index not in words
            if index in self._columns:
                row[self._columns.index(index)] = np.nan if value is None else value
        if row[LEAD_OFF] or not words:
            return
        is_prose = _WORD.search(cells[words[0]]) and (words[0] == min(table.kinds) or not understood)
        if is_prose and row[LINE] > table.header_rows + table.damaged_rows:
            row[SHAPE] = _PASSED
            self.tell(Trouble.PROSE, row[[LINE]])
        else:
            row[SHAPE] = max(row[SHAPE], UNUSUAL)
            self.tell(Trouble.DAMAGED, row[[LINE] * len(words)])


def repeats(rows: Samples) -> NDArray[np.bool_]:
    """Which rows have the same values as the row before."""
    same = np.zeros(len(rows), np.bool_)
    alike = 1 + np.flatnonzero(rows[1:, 0] == rows[:-1, 0])
    same[alike] = (rows[alike, :SHAPE] == rows[alike - 1, :SHAPE]).all(axis=1)
    return same


def _clock_in(cell: str) -> float | None:
    seconds = float(clock_seconds(np.array([cell.encode("ascii", "replace")]))[0])
    return None if np.isnan(seconds) else seconds
