"""Spreadsheets, through `python-calamine`. A sheet is written out as text, for the reader of text tables."""

import re
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any, NamedTuple

from drivers.extras import import_extra
from drivers.files.isolation import parse_apart
from drivers.files.request import Request, TextOptions
from drivers.files.text.source import TextSource
from drivers.files.units import printable
from drivers.files.unpacked import Unpacked
from drivers.source import Source, SourceError

_FEWEST_CELLS = 200  # with numbers in them; a sheet with fewer holds notes or results
_DIGIT = re.compile(r"\d")
_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+([eE][-+]?\d+)?")


class _Sheet(NamedTuple):
    name: str
    path: Path  # of its text
    cells: int  # with a number or any digit in them
    is_text: (
        bool  # the spreadsheet did not take its numbers for numbers, so their marks are still to be judged
    )


def open_workbook(path: Path, request: Request, options: TextOptions) -> Source:
    def open_in(folder: Path) -> tuple[Source, str]:
        sheets = parse_apart(_write_sheets, path, folder, "a workbook")
        if not (filled := [sheet for sheet in sheets if sheet.cells]):
            raise SourceError(
                f"{path.name} has no numbers in any sheet; if it has formulas, open it and save it again"
            )
        likely = [sheet.name for sheet in filled if sheet.cells >= _FEWEST_CELLS]
        names = [sheet.name for sheet in filled]
        name, rest = request.choose(path.name, "sheet", likely or names, names)
        rest.check_nothing_to_pick(path.name)
        sheet = filled[names.index(name)]
        decimal = options.decimal if sheet.is_text else "."
        origin = f"sheet {sheets.index(sheet) + 1} of {len(sheets)}"  # its name may be a person's
        return TextSource(sheet.path, rest, replace(options, encoding="utf-8", decimal=decimal), origin), ""

    return Unpacked(open_in)


def _write_sheets(path: Path, folder: Path) -> list[_Sheet]:
    calamine = import_extra("python_calamine", "a workbook", "python-calamine")
    try:
        with path.open("rb") as file:  # given a path, it would go by the suffix
            book = calamine.CalamineWorkbook.from_filelike(file)
    except calamine.PasswordError as error:
        raise SourceError(f"{path.name} has a password; save it without one") from error
    indices = range(len(book.sheet_names))
    return [
        _write_sheet(book.get_sheet_by_index(index), folder / str(index) / path.name) for index in indices
    ]


def _write_sheet(sheet: Any, path: Path) -> _Sheet:
    rows = sheet.iter_rows if sheet.height else list
    numbers = sum(type(cell) in (int, float) for row in rows() for cell in row)
    numerals = sum(type(cell) is str and bool(_DIGIT.search(cell)) for row in rows() for cell in row)
    is_text = numerals > 10 * numbers
    path.parent.mkdir()
    with path.open("w", encoding="utf-8", errors="replace") as file:
        for row in rows():
            cells = list(map(_as_text, row))
            if numerals and not is_text:  # a comma between thousands would have made a number
                cells = [cell.replace(",", ".") if _DECIMAL_COMMA.fullmatch(cell) else cell for cell in cells]
            file.write("\t".join(cells) + "\n")
    return _Sheet(printable(sheet.name), path, numbers + numerals, is_text)


def _as_text(cell: object) -> str:
    """A cell's value, whatever its format hides of it."""
    if isinstance(cell, int | float):
        return repr(float(cell)).removesuffix(".0")
    if isinstance(cell, datetime | time):
        return cell.isoformat(timespec="microseconds")
    if isinstance(cell, date):  # as a time that falls on midnight comes too
        return _as_text(datetime.combine(cell, time()))
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return " ".join(str(cell).split())
