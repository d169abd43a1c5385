"""Arrays of numbers as a stream. Their columns are judged as those of a text table are."""

import tokenize
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from drivers.files.request import BLOCK_VALUES, Request, TextOptions, check_channel_count
from drivers.files.text.cells import Kind
from drivers.files.text.clocks import choose_clocks, choose_rate
from drivers.files.text.gaps import GapFiller
from drivers.files.text.heading import Column
from drivers.files.text.names import unit_in, without_unit
from drivers.files.text.roles import channels_of, describe_scale, likely_signals, sort_columns
from drivers.files.text.rows import LINE, SHAPE
from drivers.files.units import printable
from drivers.source import Block, Samples, Source, SourceError, SourceEvent, StreamInfo

_STUDIED_VALUES = 1 << 19

_DAMAGE = (ValueError, EOFError, OverflowError, TypeError, SyntaxError, tokenize.TokenError)
_MAPPED_PAST_END = 8  # Windows calls it "not enough memory"


class Matrix:
    """An .npy file of a vector, a matrix or records. Time runs along its longer side."""

    def __init__(self, path: Path, file_name: str, name: str = "") -> None:
        self._path, self._file_name = path, file_name
        columns = self._columns()
        self.length = len(columns[0])
        self.names = list(self._fields) or [printable(name) if len(columns) == 1 else ""] * len(columns)
        self.units = [unit_in(name) for name in self.names]

    def _columns(self) -> Sequence[Any]:
        """Mapped anew for each piece, so that the pages that were read do not stay in our memory."""
        name = self._file_name
        try:
            array = np.atleast_1d(np.load(self._path, "r").squeeze())
        except (OSError, *_DAMAGE) as error:
            if isinstance(error, OSError) and getattr(error, "winerror", None) != _MAPPED_PAST_END:
                raise
            raise SourceError(
                f"{name} is truncated or damaged, or holds Python objects; save it again, as plain numbers"
            ) from error
        fields = [field for field in array.dtype.names or () if array.dtype[field].kind in "iuf"]
        self._fields = [printable(field) for field in fields]
        if not array.size or not (fields or array.dtype.kind in "iuf"):
            raise SourceError(f"{name} holds no samples: its array is empty, or not of real numbers")
        if array.ndim > (1 if fields else 2):
            raise SourceError(
                f"{name} has an array of shape {array.shape}; save one recording, as samples by channels"
            )
        check_channel_count(name, len(fields) or array.size // max(array.shape))
        if fields:
            return [array[field] for field in fields]
        return list(np.atleast_2d(array.T if array.shape[0] >= array.shape[-1] else array))

    def describe(self, names: list[list[str]], units: list[list[str]], is_alone: bool) -> None:
        """Takes the first list of names and the first of units that fit its columns."""
        width = len(self.names)
        self.names = next((texts for texts in names if is_alone and len(texts) == width), self.names)
        stated = next((texts * (width // len(texts)) for texts in units if len(texts) in (1, width)), None)
        self.units = [unit_in(name) or (stated[i] if stated else "") for i, name in enumerate(self.names)]

    def read(self, start: int, stop: int) -> Samples:
        with np.errstate(invalid="ignore", over="ignore"):
            values = np.column_stack([column[start:stop].astype(np.float64) for column in self._columns()])
        values[np.isinf(values)] = np.nan
        return values


class ArraySource(Source):
    """Matrices of one length, side by side. `stated` are the rates that their file gives."""

    def __init__(
        self, name: str, matrices: list[Matrix], stated: list[float], request: Request, options: TextOptions
    ) -> None:
        if replace(options, unit=None, time_column=None, time_unit=None) != TextOptions():
            raise SourceError(f"{name} is not text; only --unit, --time-column and --time-unit apply to it")
        self._matrices, self._length = matrices, matrices[0].length
        titles = [title for matrix in matrices for title in zip(matrix.names, matrix.units, strict=True)]
        check_channel_count(name, len(titles))
        head = self._read(0, _STUDIED_VALUES // len(titles))
        columns = [Column(i, Kind.NUMBER, *title, values=head[:, i]) for i, title in enumerate(titles)]
        timekeepers, signals = sort_columns(columns, options, name)
        self._clocks = choose_clocks(timekeepers, np.zeros(len(head)), signals)
        fs, rate_origin = choose_rate(name, request.fs, stated, self._clocks)
        self._indices = [clock.column.index for clock in self._clocks] + [column.index for column in signals]
        channels, self._scales = channels_of(signals, options.unit)
        leads = request.choose_leads(name, channels, likely_signals(signals, fs))
        chosen = request.describe_leads(channels, leads) if len(channels) > 1 else "the signal"
        note = f"read as an array; {chosen} {describe_scale(self._scales[leads[0]])}; {fs:g} Hz {rate_origin}"
        channels = [replace(c, name=without_unit(c.name)) if c.calibrated else c for c in channels]
        self.info = StreamInfo(name, fs, tuple(channels), leads, self._length, notes=(note,))

    def _read(self, start: int, stop: int) -> Samples:
        return np.hstack([matrix.read(start, stop) for matrix in self._matrices])

    def _rows(self) -> Iterator[Samples]:
        """In the layout of a text table's rows."""
        size = BLOCK_VALUES // len(self._indices)
        for start in range(0, self._length, size):
            rows = np.pad(self._read(start, start + size)[:, self._indices], ((0, 0), (0, -SHAPE)))
            rows[:, LINE] = start + 1 + np.arange(len(rows))
            yield rows

    def blocks(self) -> Iterator[Block]:
        pieces, count, warnings = self._rows(), len(self._clocks), list[str]()
        for place, clock in enumerate(self._clocks):
            fill = GapFiller(place, count, clock.unwrapper(), clock.timing, self.info.fs, warnings.append)
            pieces = fill(pieces)
        for rows in pieces:
            events = tuple(SourceEvent("warning", message) for message in warnings)
            warnings.clear()
            yield Block(rows[:, count:SHAPE] * [scale or 1 for scale in self._scales], events=events)
