"""Samples that run along a line, or fill one cell as a list, turned into a column."""

import csv
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from drivers.files.request import MOST_CHANNELS
from drivers.files.text.decoding import LONGEST_LINE
from drivers.files.text.names import is_time
from drivers.source import SourceError

_FEWEST_VALUES = 64
_NUMERALS = r"-+\d.eE,; \tnNaAul"  # with the letters of NaN and null
_LIST = re.compile(rf'\[(?=[{_NUMERALS}\n]{{256}})|(?<![^,;\t:= \n])"(?=[{_NUMERALS}]{{256}})')
_LONG_LINE = re.compile(rf"^(?=[^\n]{{{2 * _FEWEST_VALUES}}})([^\n\d]{{0,80}}[-+\d.eE,; \t\"nNaA!]+)$", re.M)
_LABEL = re.compile(r"(?!\W*(nan?|null)\b)\D*[^\W\d]\w*[^-+.\d]*", re.I)
_CLOSING = {"[": "]", '"': '"'}


@dataclass(frozen=True)
class Series:
    """Where the samples begin in the text, and what ends and separates them."""

    start: int
    closing: str
    separator: str
    heading: str  # what precedes them, as whole lines

    def as_column(self, pieces: Iterator[str], name: str, warn: Callable[[str], None]) -> Iterator[str]:
        """The text with a value on each line, piece for piece."""
        before, skip, after = self.heading, self.start, ""
        for piece in pieces:
            values, closed, after = piece[skip:].partition(self.closing)
            yield before + values.replace("\n", " ").replace(self.separator, "\n") + "\n" * bool(closed)
            before, skip = "", 0
            if closed:
                break
        for piece in pieces:
            after += piece if len(after) < LONGEST_LINE else ""
        if self.closing == "\n" and len(re.findall(r"\d+", after[:LONGEST_LINE])) >= _FEWEST_VALUES:
            raise SourceError(f"{name} has over {MOST_CHANNELS} columns, the limit; save a sample to a row")
        if _LIST.search(after):
            warn(f"{name} holds more recordings than the one read; pass over lines with --header-rows")


def _separator_in(values: str) -> str | None:
    tight_commas = "," in values and ", " not in values  # then they are decimal marks, if blanks are many
    marks = ";\t ," if tight_commas else ";\t, "
    return next((mark for mark in marks if values.count(mark) >= _FEWEST_VALUES / 4), None)


def _keyed_cells(head: str, start: int) -> str:
    """What stands before a list. In a table's row, each cell is paired with its column's name."""
    *above, before = head[:start].split("\n")
    if not above or len(above[0]) + len(before) > LONGEST_LINE or head.lstrip()[0] in "{[":
        return re.sub(r"\[[^\[\]]{256,}", "[", head[:start]) + "\n"
    separator = max(",;\t", key=before.count)
    names, cells = (next(csv.reader([line], delimiter=separator), []) for line in (above[0], before))
    pairs = [f"{name}: {cell}" for name, cell in zip(names[: len(cells) - 1], cells, strict=False)]
    return "".join(f"{line[:LONGEST_LINE]}\n" for line in pairs or above)


def _lists_times(head: str, start: int) -> bool:
    key = re.search(r'([\w ]+)"?\s*[:=]\s*$', head[max(0, start - 80) : start])
    return key is not None and is_time(key[1])


def find_series(head: str, start: int) -> Series | None:
    """The series at or after the index `start`, if the text holds one and not a table."""
    openings = _LIST.finditer(head, start)
    if opening := next((found for found in openings if not _lists_times(head, found.start())), None):
        closing = _CLOSING[opening[0]]
        values = head[opening.end() : opening.end() + 4096].partition(closing)[0]
        if separator := _separator_in(values):
            return Series(opening.end(), closing, separator, _keyed_cells(head, opening.start()))
    long_lines = _LONG_LINE.finditer(head, start)
    line, second = next(long_lines, None), next(long_lines, None)
    if line is None or second is not None or 2 * len(line[0]) < len(head) - start:
        return None
    separator = _separator_in(line[0][:4096])
    label = _LABEL.match(line[0])
    start = line.start() + (label.end() if label else 0)
    return Series(start, "\n", separator, head[:start] + "\n" * bool(label)) if separator else None
