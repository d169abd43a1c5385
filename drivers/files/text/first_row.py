"""Where a table's header ends and its samples begin."""

from collections.abc import Callable
from itertools import pairwise

from drivers.files.text.cells import CLOCK, QUOTED_COMMA, Kind, kind_of
from drivers.files.text.names import is_personal, is_technical
from drivers.files.text.stated_rate import stated_rates

_Splitter = Callable[[list[str]], list[list[str]]]  # from lines to rows of cells

_SAMPLE_KINDS = (Kind.NUMBER, Kind.MISSING, Kind.LEAD_OFF)
_MARKS = {".", ",", QUOTED_COMMA}
_COMPARED_ROWS = 100
_MOST_DAMAGED_ROWS = 8


def _is_sample(row: list[str], kinds: dict[int, Kind]) -> bool:
    found = {index: kind_of(row[index]) for index in kinds if index < len(row)}
    if len(kinds) == 1:  # a dash alone is more likely to underline a name than to be a missing sample
        return any(kind in _SAMPLE_KINDS and row[index].strip(" -") for index, kind in found.items())
    odd = [row[index] for index, kind in found.items() if kind not in (kinds[index], *_SAMPLE_KINDS[1:])]
    damaged = len(odd) == 1 and any(map(str.isdigit, odd[0])) and not CLOCK.search(odd[0])
    has_value = any(kind in (kinds[index], Kind.LEAD_OFF) for index, kind in found.items())
    return len(found) >= 2 and has_value and (not odd or damaged)


def _is_numeric_heading(first: list[str], following: list[list[str]]) -> bool:
    """Whether a row of whole numbers names the columns, as pandas does, or counts their samples."""
    cells = [cell.strip() for cell in first if cell.strip()]
    if not following or not all(cell.isdecimal() for cell in cells):
        return False
    numbered = cells == [str(index) for index in range(len(cells))]
    if not numbered and (len(set(cells)) > 1 or len(cells[0]) < 4):
        return False
    if not first[0].strip() and all(row[0].strip() for row in following):
        return True
    return all(set("".join(row)) & _MARKS and not row[0].strip().isdecimal() for row in following)


def first_sample_line(
    lines: list[str], split: _Splitter, kinds: dict[int, Kind], labelled: bool
) -> int | None:
    """The first line that looks like a row of samples and is followed by another."""
    rows = ((number, split([line])[0]) for number, line in enumerate(lines))
    filled = ((number, row) for number, row in rows if any(cell.strip() for cell in row))
    for (number, row), (next_number, next_row) in pairwise(filled):
        if _is_sample(row, kinds) and (labelled or _is_sample(next_row, kinds)):
            following = [row for row in split(lines[next_number:][:_COMPARED_ROWS]) if any(row)]
            return next_number if _is_numeric_heading(row, following) else number
    return None


def damaged_first_rows(lines: list[str], first: int, split: _Splitter, kinds: dict[int, Kind]) -> int:
    """How many lines just above line `first` are samples with a word in a cell, and not header.

    `start,0.12` looks like `Age,54`, so such a row must also come first, or under names or a sample.
    """
    for top in range(first, max(0, first - _MOST_DAMAGED_ROWS), -1):
        line = lines[top - 1]
        above, row, *following = split([lines[top - 2] * (top > 1), line, *lines[top:][:_COMPARED_ROWS]])
        is_readable = len(row) > max(kinds) and any(kind_of(row[index]) is kinds[index] for index in kinds)
        if not is_readable or _is_numeric_heading(row, following) or stated_rates([line]):
            return first - top
        names = [cell for index, cell in enumerate(above) if index in kinds and kind_of(cell) is Kind.WORD]
        under_names = len(names) == len(kinds) and all(map(is_technical, names[:2]))
        in_place = top == 1 or under_names or _is_sample(above, kinds)
        if kind_of(row[min(kinds)]) is Kind.WORD and (not in_place or is_personal(line)):
            return first - top
    return min(first, _MOST_DAMAGED_ROWS)
