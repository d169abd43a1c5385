"""A table with a column of times, and one for each channel. A missing sample is an empty cell."""

import csv
import io
import math
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from drivers.source import UNCALIBRATED, Channel, Samples
from streaming.conversion.writer import LARGEST_VALUE, Layout, Writer, exact_decimals
from streaming.outputs.recorder.tables import as_cell

SPREADSHEET_ROWS = 1 << 20  # the most that Excel and LibreOffice show
_TIME_DECIMALS = 6
_MILLIVOLT_DECIMALS, _OTHER_DECIMALS = 6, 9  # a nanovolt, even if the unknown unit is the volt
_NOTHING = 0  # a byte that is taken out of the text


class CsvWriter(Writer):
    def __init__(self, path: Path, layout: Layout) -> None:
        super().__init__(path, layout)
        self._rows = 0
        header = io.StringIO()
        csv.writer(header, lineterminator="\n").writerow(["time_s", *map(_title, layout.channels)])
        self._file = path.open("xb")
        text = header.getvalue()
        self._file.write(text.encode("utf-8" if text.isascii() else "utf-8-sig"))  # Excel needs the mark

    def append(self, samples: Samples) -> None:
        times_s = (self.layout.first_sample + self._rows + np.arange(len(samples))) / self.layout.fs
        cells = [_cells(times_s, _TIME_DECIMALS)]
        for channel, values in zip(self.layout.channels, samples.T, strict=True):
            cells.append(_cells(values, _MILLIVOLT_DECIMALS if channel.calibrated else _OTHER_DECIMALS))
        cells[-1][-1] = ord("\n")
        self._file.write(np.concatenate(cells).T.tobytes().translate(None, bytes([_NOTHING])))
        self._rows += len(samples)

    def finish(self) -> None:
        if self._rows >= SPREADSHEET_ROWS:
            self.warnings.append(
                f"a spreadsheet shows only the first {SPREADSHEET_ROWS:,} of these rows; "
                "--from and --to write a part"
            )

    def close(self) -> None:
        self._file.close()


def _title(channel: Channel) -> object:
    title = channel.name if channel.unit == UNCALIBRATED else f"{channel.name} ({channel.unit})"
    return as_cell(title.replace(";", ","))  # many countries' spreadsheets would begin a new cell there


def _cells(values: Samples, most_decimals: int) -> NDArray[np.uint8]:
    """Each value's text and a comma, down a column of bytes. A digit of all values is worked out at once."""
    known = ~np.isnan(values)
    sizes = np.abs(np.where(known, values, 0))
    most_decimals = min(most_decimals, math.floor(math.log10(LARGEST_VALUE / max(sizes.max(), 1))))
    exact = exact_decimals(sizes, 0, most_decimals)
    decimals = most_decimals if exact is None else exact
    rest = np.rint(sizes * 10.0**decimals).astype(np.uint64)
    digits = max(decimals + 1, len(str(rest.max())))
    text = np.zeros((digits + 3, len(values)), np.uint8)  # with a sign, a point and a comma
    text[0] = ((values < 0) & (rest > 0)) * np.uint8(ord("-"))
    text[-2 - decimals] = ord(".") if decimals else _NOTHING
    for place in range(digits):
        higher = rest // 10
        digit = (rest - 10 * higher).astype(np.uint8) + np.uint8(ord("0"))
        text[-2 - place - (place >= decimals)] = digit * (rest > 0) if place > decimals else digit
        rest = higher
    text[:, ~known] = _NOTHING
    text[-1] = ord(",")
    return text
