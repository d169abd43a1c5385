"""How a table's lines fall into cells."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from itertools import compress, islice, repeat

import numpy as np
from numpy.typing import NDArray

from drivers.files.request import MOST_CHANNELS, TextOptions
from drivers.files.text.cells import CLOCK_POINT, QUOTED_COMMA, Kind, kind_of
from drivers.files.text.first_row import damaged_first_rows, first_sample_line
from drivers.files.text.marks import commas_separate, find_marks, has_split_decimals
from drivers.files.text.ornaments import find_ornaments
from drivers.source import SourceError

BLANKS = " "  # as a separator: any run of spaces and tabs
ONE_COLUMN = "\x02"  # a separator that no line has

_CANDIDATES = ("\t", ";", "|", BLANKS, ",", QUOTED_COMMA)
_SEPARATORS = {
    "\t": "cells parted by tabs",
    BLANKS: "cells parted by blanks",
    QUOTED_COMMA: "cells parted by ',' within quotes",
    ONE_COLUMN: "one column",
}
_PROBE_RUNS, _PROBE_RUN_LINES, _PROBE_RUN_CHARACTERS = 8, 40, 4096
_USUAL_HEADER_LINES = 200
_MARKED_CELLS = 6000  # enough to meet the few R peaks that have a mark between thousands
_COUNTED_LINES, _FEWEST_OF_A_WIDTH = 5000, 4
_SECOND_CELL = re.compile(r"^ *[-+]?\d[-+\d.eE]*([,;\t ]) ?(?!\d{3}\b)\w", re.M)
_DIGIT = re.compile(r"\d")


def _unquote(text: str) -> str:
    if '"' not in text:
        return text
    if text.count(",") == text.count('","'):  # no comma is within quotes
        return text.replace('"', "")
    parts = text.split('"')
    quoted = "\0".join(parts[1::2])
    if "\n" in quoted:  # a stray quote must not reach beyond its line
        return "\n".join(map(_unquote, text.split("\n")))
    parts[1::2] = quoted.replace(",", QUOTED_COMMA).split("\0")
    return "".join(parts)


@dataclass(frozen=True)
class Dialect:
    separator: str
    replacements: tuple[tuple[str, str], ...] = ()  # made in order, to leave only cells and separators
    decimal: str = "."
    clock_mark: str = ""  # the mark in 10:00:01,250, if the replacements would drop it

    def tidy(self, text: str) -> str:
        """The text without quotes and ornaments, and with points for decimal marks."""
        if self.separator == ONE_COLUMN:
            text = text.replace('""', "nan")  # how a lone empty cell is told from an empty row
        text = _unquote(text)
        if self.clock_mark:
            text = re.sub(rf"[{self.clock_mark}](?<=\d:\d\d.)", CLOCK_POINT, text)
        for old, new in self.replacements:
            text = text.replace(old, new)
        return text

    def split(self, line: str) -> list[str]:
        """The cells of a tidy line."""
        return line.split(None if self.separator == BLANKS else self.separator)

    def widths(self, lines: list[str]) -> NDArray[np.intp]:
        """How many cells each tidy line has."""
        if self.separator == BLANKS:
            return np.fromiter(map(len, map(str.split, lines)), np.intp)
        return np.fromiter(map(str.count, lines, repeat(self.separator)), np.intp) + 1

    def rows(self, lines: list[str]) -> list[list[str]]:
        return [self.split(line) for line in self.tidy("\n".join(lines)).split("\n")]

    def also(self, *replacements: tuple[str, str]) -> "Dialect":
        return replace(self, replacements=self.replacements + replacements)


@dataclass(frozen=True)
class Selection:
    """The rows that have `label` in a column; or, without a label, anything at all."""

    column: int
    label: str | None
    was_asked: bool = False

    def excludes(self, cells: list[str]) -> bool:
        cell = cells[self.column].strip() if self.column < len(cells) else None
        return cell == "" if self.label is None else cell not in (self.label, None)


@dataclass(frozen=True)
class Table:
    dialect: Dialect
    header_rows: int
    kinds: dict[int, Kind]  # the columns that hold numbers or clock times, by their index in a row
    tags: list[tuple[str, str]]  # the label and unit that stand beside each number of a row, if any do
    damaged_rows: int  # so many lines after the header are samples, whatever words they hold
    widths: tuple[int, int, int]  # the fewest cells that a row may have, the usual number, and the most
    selection: Selection | None = None

    def describe(self) -> str:
        separator = self.dialect.separator
        cells = _SEPARATORS.get(separator, f"cells parted by '{separator}'")
        decimal = "comma" if self.dialect.decimal == "," else "point"
        return f"{self.header_rows} header row{'s' * (self.header_rows != 1)}, {cells}, decimal {decimal}"


def _probe(lines: list[str]) -> list[str]:
    """Runs of lines from all over the text but its start, which may be the header."""
    end = next((end for end in range(len(lines), 0, -1) if _DIGIT.search(lines[end - 1])), 0)
    stride = max(1, end // _PROBE_RUNS)
    probe: list[str] = []
    for start in range(min(end // 4, _USUAL_HEADER_LINES), end, stride):
        run = list(islice(filter(_DIGIT.search, lines[start : start + stride]), _PROBE_RUN_LINES))
        probe += run[: 1 + _PROBE_RUN_CHARACTERS // max(map(len, run), default=1)]
    return probe


def _choose_separator(probe: list[str], plain: Dialect) -> Dialect | None:
    """The first separator that leaves no word in the rows, or failing that the first that finds numbers."""
    text = plain.tidy("\n".join(probe))
    candidates = [replace(plain, separator=mark) for mark in _CANDIDATES if mark in text or mark == BLANKS]
    mixed = replace(plain, separator=BLANKS).also((",", " "), (";", " "), ("|", " "))
    numbered, wordless = {}, {}
    for dialect in [*candidates, mixed]:
        rows = [kinds for row in dialect.rows(probe) if Kind.NUMBER in (kinds := set(map(kind_of, row)))]
        numbered[dialect] = len(rows) / len(probe)
        wordless[dialect] = sum(Kind.WORD not in kinds for kinds in rows) / len(probe)
    needed = max(0.7, 0.97 * max(wordless.values()))
    fitting = [dialect for dialect, share in wordless.items() if share >= needed]
    with_words = [dialect for dialect, share in numbered.items() if share >= 0.4]
    with_words.sort(key=lambda dialect: dialect.separator == BLANKS)  # the words may have blanks in them
    return next(iter(fitting + with_words), None)


def _column_kinds(rows: list[list[str]]) -> dict[int, Kind]:
    kinds = {}
    for index in range(max(map(len, rows))):
        counts = Counter(kind_of(row[index]) for row in rows if index < len(row))
        kind = max(Kind.NUMBER, Kind.CLOCK, key=counts.__getitem__)
        if counts[kind] > counts[Kind.WORD] and counts.total() > len(rows) / 2:
            kinds[index] = kind
    return kinds


def _settle_commas(dialect: Dialect, rows: list[list[str]], decimal: str | None, name: str) -> Dialect:
    """`512,498` may be one number or two, where a row has no other numbers to show how it is written."""
    numeric = [index for index, kind in _column_kinds(rows).items() if kind is Kind.NUMBER]
    if len(numeric) != 1 or decimal == "," or dialect.separator not in ("\t", BLANKS):
        return dialect
    cells = [row[numeric[0]].strip() for row in rows if numeric[0] < len(row)]
    if sum("," in cell for cell in cells) < len(cells) / 2 or not commas_separate(cells, decimal, name):
        return dialect
    if numeric == [0] and dialect.separator == BLANKS:
        return replace(dialect, separator=",")
    return dialect.also((",", dialect.separator))


def _rare_separator(lines: list[str]) -> str | None:
    """The mark before a second cell that only a few lines have, such as a heart rate after each beat."""
    marks = _SECOND_CELL.findall(_unquote("\n".join(lines)))
    return marks[0] if _FEWEST_OF_A_WIDTH <= len(marks) < len(lines) / 10 and len(set(marks)) == 1 else None


def find_table(lines: list[str], options: TextOptions, name: str) -> Table:
    """Works out the dialect from the first lines of a text."""
    no_samples = SourceError(
        f"{name} has no rows of numbers to read; if it is a table of samples, give --separator or --encoding"
    )
    if not (probe := _probe(lines[options.header_rows or 0 :])):
        raise no_samples
    ornaments, tags, fitting = find_ornaments(_unquote("\n".join(probe)).split("\n"))
    probe = list(compress(probe, fitting))
    plain = Dialect(options.separator or BLANKS).also(*((sign, " ") for sign in ornaments), ("'", ""))
    if not (dialect := plain if options.separator else _choose_separator(probe, plain)):
        raise no_samples
    rows = dialect.rows(probe)
    if (width := sorted(map(len, rows))[len(rows) // 2]) > MOST_CHANNELS:
        raise SourceError(f"{name} has {width} columns, and the limit is {MOST_CHANNELS}; export fewer")
    if not options.separator:
        dialect = _settle_commas(dialect, rows, options.decimal, name)
    rows = [row[:MOST_CHANNELS] for row in dialect.rows(probe)]
    kinds = _column_kinds(rows)
    if Kind.NUMBER not in kinds.values():
        raise no_samples
    if dialect.separator == BLANKS and list(kinds) == [0] and width == 1:
        dialect = replace(dialect, separator=_rare_separator(lines[-_COUNTED_LINES:]) or ONE_COLUMN)
    if dialect.separator == "," and not options.separator and has_split_decimals(rows):
        raise SourceError(
            f"{name} seems to use commas both between cells and as decimal marks; save it with another "
            "separator, or give --separator , if it does not"
        )

    if (header_rows := options.header_rows) is None:
        header_rows = first_sample_line(lines, dialect.rows, kinds, any(label for label, _ in tags))
    if header_rows is None:
        raise no_samples
    dialect = _with_marks(dialect, lines[header_rows:], kinds, options.decimal)
    damaged = damaged_first_rows(lines, header_rows, dialect.rows, kinds) * (options.header_rows is None)
    widths = _widths(dialect, lines, header_rows, kinds)
    return Table(dialect, header_rows - damaged, kinds, tags, damaged, widths)


def _widths(dialect: Dialect, lines: list[str], first: int, kinds: dict[int, Kind]) -> tuple[int, int, int]:
    """A row may be as wide as the header or a few other rows, and as narrow as many others."""
    counts = Counter(map(len, dialect.rows(list(filter(_DIGIT.search, lines[first:][:_COUNTED_LINES])))))
    usual = max(max(kinds) + 1, counts.most_common(1)[0][0])
    narrow = [width for width, count in counts.items() if count > counts.total() / 10]
    wide = [width for width, count in counts.items() if count >= _FEWEST_OF_A_WIDTH]
    wide += map(len, dialect.rows(lines[:first][-2:]))
    return min([max(kinds) + 1, *narrow]), usual, max(usual, *wide)


def _with_marks(dialect: Dialect, body: list[str], kinds: dict[int, Kind], decimal: str | None) -> Dialect:
    rows = dialect.rows(body[:: 1 + len(body) * len(kinds) // _MARKED_CELLS])
    columns = [
        [row[index].strip().replace(QUOTED_COMMA, ",") for row in rows if index < len(row)]
        for index, kind in kinds.items()
        if kind is Kind.NUMBER
    ]
    decimal, grouping = find_marks(columns, decimal)
    if grouping == ".":
        dialect = dialect.also((".", ""))
    for comma in {",", QUOTED_COMMA} - {dialect.separator}:
        dialect = dialect.also((comma, "." if decimal == "," else "" if grouping else QUOTED_COMMA))
    times = "".join(row[index] for index in kinds for row in rows if index < len(row) and ":" in row[index])
    dropped = "".join(mark for mark, new in dialect.replacements if not new and mark in times)
    return replace(dialect, decimal=decimal, clock_mark=dropped.replace("'", ""))
