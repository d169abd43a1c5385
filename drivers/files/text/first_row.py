"""Where a table's header ends and its samples begin."""

from collections.abc import Callable
from itertools import pairwise

from drivers.files.text.cells import CLOCK, QUOTED_COMMA, Kind, kind_of, number_in
from drivers.files.text.names import is_personal, is_technical
from drivers.files.text.stated_rate import stated_rates

_Splitter = Callable[[list[str]], list[list[str]]]  # from lines to rows of cells

_SAMPLE_KINDS = (Kind.NUMBER, Kind.MISSING, Kind.LEAD_OFF)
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
    return all(_has_marks(row) and not row[0].strip().isdecimal() for row in following)


def _has_marks(row: list[str]) -> bool:
    return any(mark in cell for cell in row for mark in (".", ",", QUOTED_COMMA))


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


def _leads_into(row: list[str], following: list[list[str]], kinds: dict[int, Kind]) -> bool:
    """Whether a row has readable cells, and each steps to the rows below as they do among themselves."""
    readable = [index for index, kind in kinds.items() if index < len(row) and kind_of(row[index]) is kind]
    for index in readable:
        cells = [cells[index] for cells in (row, *following) if index < len(cells)]
        steps = [abs(b - a) for a, b in pairwise(n for n in map(number_in, cells) if n is not None)]
        if len(steps) > 1 and steps[0] > 2.5 * max(steps[1:]):
            return False
    return bool(readable) and len(row) > max(kinds)


def _is_names(row: list[str], kinds: dict[int, Kind]) -> bool:
    cells = [row[index] for index in kinds if index < len(row)]
    words = [cell for cell in cells if kind_of(cell) is Kind.WORD]
    return len(words) == len(kinds) and all(map(is_technical, words[:2]))


def damaged_first_rows(lines: list[str], first: int, split: _Splitter, kinds: dict[int, Kind]) -> int:
    """How many lines just above line `first` are samples with a word in a cell, and not header.

    `start,0.12` looks like `Age,54`, so such a row must also come first, or under names or a sample.
    """
    top = first
    while top > max(0, first - _MOST_DAMAGED_ROWS):
        above, row, *following = split(
            [lines[top - 2] if top > 1 else "", *lines[top - 1 :][:_COMPARED_ROWS]]
        )
        if not _leads_into(row, following, kinds) or _is_numeric_heading(row, following):
            break
        if kind_of(row[min(kinds)]) is Kind.WORD:
            in_place = top == 1 or _is_names(above, kinds) or _is_sample(above, kinds)
            if not in_place or is_personal(lines[top - 1]) or stated_rates([lines[top - 1]]):
                break
        top -= 1
    return first - top
