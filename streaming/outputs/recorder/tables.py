"""Writes a CSV file by appending."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path

from streaming.outputs.fields import Fields
from streaming.outputs.recorder.files import GrowingFile
from streaming.outputs.wording import printable

FORMULA_STARTS = ("=", "+", "-", "@")


class TableWriter(GrowingFile):
    def __init__(self, path: Path, columns: Sequence[str]) -> None:
        super().__init__(path)
        self.rows = 0
        self.append(f"{','.join(columns)}\n".encode())

    def add(self, rows: Sequence[Fields], unfinished: Iterable[Fields] = ()) -> None:
        """The `unfinished` rows stand last in the file, until the next call."""
        self.append(_lines(rows), tail=_lines(unfinished))
        self.rows += len(rows)


def _lines(rows: Iterable[Fields]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(as_cell, row.values()) for row in rows)
    return text.getvalue().encode()


def as_cell(value: object) -> object:
    if type(value) is str:
        text = printable(value).strip()
        return f"'{text}" if text.startswith(FORMULA_STARTS) else text  # or a spreadsheet would run it
    return int(value) if type(value) is bool else value
