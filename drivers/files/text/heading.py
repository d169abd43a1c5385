"""What the lines above a table say about its columns and its rate.

These lines may name a person. So nothing in them is repeated but a row that is evidently the columns' names.
"""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from drivers.files.text.cells import Kind
from drivers.files.text.dialect import BLANKS, ONE_COLUMN, Table
from drivers.files.text.names import is_personal, is_plain_lead_name, is_technical, is_time, unit_in
from drivers.files.units import millivolts_per, printable, seconds_per
from drivers.leads import Content, content_of
from drivers.source import Samples

_NEAR_ROWS = 6  # how far above the samples the names and units may stand
_CELL_BREAK = re.compile(r"[,;\t:=|]")
_OTHER_UNIT = re.compile(r"bpm|samples|counts|no.?units?|[\d.]+ sec", re.I)
# In `Range: 5 mV` and `Supply (V),3.3` the unit is that number's own.
_QUANTITY = re.compile(r'(?<=[,;\t:=|])[\s"]*[-+±]?\d[\d.]*\s*[^\W\d]+|[(\[]\w+[)\]][\s",;:=]+[-+±]?\d')
_UNIT_OF_ONE = re.compile(r"(units?\W+)1 ?(?=[^\W\d])", re.I)
_COMMENT_MARK = re.compile(r"^\s*(#+|%+|//)\s*")


@dataclass(eq=False)
class Column:
    index: int  # in a row of the file
    kind: Kind
    name: str = ""
    unit: str = ""
    sensor: str = ""  # what the header says elsewhere that the column holds
    values: Samples = field(default_factory=lambda: np.empty(0))  # those of the first rows

    @property
    def content(self) -> Content:
        return content_of(self.sensor or self.name)

    @property
    def says_time(self) -> bool:
        return self.kind is Kind.CLOCK or is_time(self.name)


def _bare(cell: str) -> str:
    return printable(cell).strip("'\" ")


def _cells_of(line: str, table: Table) -> list[str]:
    """A header line's cells in line with the table's columns, or none if they cannot be lined up."""
    line, width = _COMMENT_MARK.sub("", line), max(table.kinds) + 1
    separator = table.dialect.separator
    if separator == ONE_COLUMN:
        cells = [] if _CELL_BREAK.search(line.strip(" \t,;")) else [line.strip(" \t,;")]
    elif separator == BLANKS:
        ways = [re.split(breaks, line.strip()) for breaks in (r"\s*[\t,;]\s*", r"\s{2,}")]
        ways.append(re.findall(r"\"[^\"]*\"|\S+(?:\s[(\[][^)\]]*[)\]])?", line))
        cells = min(ways, key=lambda way: abs(len(way) - width))
        if len(cells) > width:
            return []
    else:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    if cells and len(cells) == width - 1:  # R leaves out the name of its index
        cells = ["", *cells]
    return [_bare(cell) for cell in cells] if len(cells) >= width else []


def _as_unit(cell: str) -> str:
    return cell.strip("()[] ")


def _is_units_row(cells: list[str]) -> bool:
    units = [cell for cell in map(_as_unit, cells) if millivolts_per(cell) or seconds_per(cell)]
    others = [c for c in map(_as_unit, cells) if c and c not in units and not _OTHER_UNIT.fullmatch(c)]
    is_key_and_value = len(units) == 1 and cells[0] in others and cells[0].isalpha() and len(cells[0]) > 3
    return bool(units) and not is_key_and_value and not any(map(is_technical, others))


def _read_rows(lines: list[str], table: Table, columns: list[Column], asked: Sequence[str]) -> None:
    """Takes names and units from the rows that stand over the columns."""
    rows = [cells for line in reversed(lines[-_NEAR_ROWS:]) if (cells := _cells_of(line, table))]
    units = next(filter(_is_units_row, rows[:2]), None)
    wanted = {name.casefold() for name in asked}

    def evidence(cells: list[str]) -> int:
        filled = [cell for cell in cells if cell]
        if cells is units or not all(cells[column.index] for column in columns[1:]):
            return 0
        if len(filled) <= 2 and any(map(is_personal, filled)):
            return 0
        known = is_technical if len(filled) > 1 else is_plain_lead_name
        return sum(known(cell) or cell.casefold() in wanted for cell in filled)

    names = max(rows, key=evidence, default=None)
    for column in columns:
        if names and evidence(names):
            column.name = names[column.index]
        column.unit = unit_in(column.name) or (_as_unit(units[column.index]) if units else "")


def _read_lists(lines: list[str], columns: list[Column]) -> None:
    """Takes names and units that a header lists apart from the columns, for the last columns of a row."""

    def assign(fact: str, values: Sequence[str]) -> None:
        if len(values) <= len(columns):
            for column, value in zip(reversed(columns), reversed(values), strict=False):
                setattr(column, fact, _bare(value) if _bare(value) != "*" else getattr(column, fact))

    for number, line in enumerate(lines):
        key, *cells = re.split(r"\s*\t\s*" if "\t" in line else "[,;]", line.strip(" \t,;"))
        key = _bare(key).lower()
        if key == "channeltitle=":  # LabChart
            assign("name", cells)
        elif key in ("range=", "unitname="):
            assign("unit", [cell.rpartition(" ")[2] for cell in cells])
        elif count := re.fullmatch(r"(\d{1,3}) channels?", key):  # Biopac: then a line for each name and unit
            pairs = [line.strip(" \t,;") for line in lines[number + 1 :][: 2 * int(count[1])]]
            if len(pairs) == 2 * int(count[1]) and any(map(millivolts_per, pairs[1::2])):
                assign("sensor", pairs[::2])
                assign("unit", pairs[1::2])
        for fact, key in (("name", "column"), ("sensor", "sensor")):  # OpenSignals, in JSON
            listed = " ".join(re.findall(rf'"{key}":\s*\[([^\]]*)\]', line))
            assign(fact, re.findall(r'"([^"]*)"', listed))


def _general_unit(lines: list[str]) -> str:
    """The one unit of voltage that the header states for the whole table, if any."""
    found = []
    for line in (_QUANTITY.sub("", _UNIT_OF_ONE.sub(r"\1", line)) for line in lines):
        cells = [_bare(cell) for cell in _CELL_BREAK.split(_COMMENT_MARK.sub("", line))]
        keyed = re.search(r"unit|einheit", line, re.I)
        found += [unit for unit in map(_as_unit, cells) if keyed or unit.lower() != "v" or len(cells) == 1]
        found += re.findall(r"(?:\bunits?\W+|\bin\s+|[(\[](?=\w+[)\]]))(\w+)", line, re.I)
        found += [unit_in(cell) for cell in cells if is_plain_lead_name(cell)]
        if "openbci" in line.lower():  # its files give microvolts, and do not say so
            found.append("uV")
    units = {millivolts_per(unit): unit for unit in found if millivolts_per(unit)}
    return next(iter(units.values())) if len(units) == 1 else ""


def read_columns(header: list[str], table: Table, asked: Sequence[str]) -> list[Column]:
    """The table's columns of numbers and times. A name that the user `asked` for is a column's."""
    lines = [line for line in header if line.strip(' \t,;"')]
    columns = [Column(index, kind) for index, kind in table.kinds.items()]
    numeric = [column for column in columns if column.kind is Kind.NUMBER]
    _read_rows(lines, table, columns, asked)
    _read_lists(lines, columns)
    if len(table.tags) == len(numeric):
        for column, (label, unit) in zip(numeric, table.tags, strict=True):
            column.name = _bare(label.strip(":=")) or column.name
            column.unit = unit or unit_in(column.name) or column.unit
    if len(columns) == 1 and not columns[0].name:
        cells = [_bare(cell) for line in lines[-2:] for cell in _CELL_BREAK.split(line)]
        named = [cell for cell in cells if is_plain_lead_name(cell) and content_of(cell) is Content.ECG]
        columns[0].name = max(named, key=len, default="")
    if not any(millivolts_per(column.unit) for column in numeric):
        unit = _general_unit(lines)
        for column in numeric:
            if not column.unit and column.content is not Content.OTHER:
                column.unit = unit
    return [column for column in columns if not is_personal(column.name)]
