"""A text table as a stream of samples. Every decision is made from its first rows."""

import re
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from drivers.blocks import split_by_lead_off
from drivers.files.request import Request, TextOptions
from drivers.files.text.clocks import choose_clocks, choose_rate
from drivers.files.text.decoding import LONGEST_LINE, TextInput, whole_lines
from drivers.files.text.dialect import Table, find_table
from drivers.files.text.gaps import GapFiller
from drivers.files.text.heading import Column, read_columns
from drivers.files.text.misfits import Screen
from drivers.files.text.names import without_unit
from drivers.files.text.roles import (
    channels_of,
    describe_scale,
    likely_signals,
    runs_along_rows,
    sort_columns,
)
from drivers.files.text.rows import LEAD_OFF, LINE, SHAPE, RowReader, repeats
from drivers.files.text.selection import select_rows
from drivers.files.text.series import find_series
from drivers.files.text.stated_rate import stated_rates
from drivers.source import Block, Samples, Source, SourceError, SourceEvent, StreamInfo

_FEW_LINES = 200  # passing over more than these spoils the estimate of the length
_INDENTED_RECORD = re.compile(r'^[ \t]*"[^"\n]*" ?:.*,\n[ \t]*"[^"\n]*" ?:.*[^,{\n]\n[ \t]*\}', re.M)
_FEWEST_RECORDS = 32
_PLAINLY_DECIMAL = re.compile(r"\b0,|\d{4},\d|\d,(?!\d{3}\b)\d|\d\.\d{3}\b")


class TextSource(Source):
    """A file, or standard input if there is no path. The length of a long file is an estimate.

    `origin` says what the text was made from, if the user never saw it as text.
    """

    def __init__(self, path: Path | None, request: Request, options: TextOptions, origin: str = "") -> None:
        self._request, self._options, self._origin = request, options, origin
        self._warnings: list[str] = []
        self._input = TextInput(path, options.encoding)
        self._name = self._input.name
        with ExitStack() as on_error:
            on_error.callback(self._input.close)
            self._plan(*self._find_table())
            on_error.pop_all()

    def _find_table(self) -> tuple[Table, list[str], list[str]]:
        """The table, with the lines of its header and the first lines of its body."""
        options, passed = self._options, self._options.header_rows or 0
        kept = self._input.pass_over(passed)
        head = "".join(f"{line}\n" for line in kept) + self._input.head
        pieces: Iterator[str] = chain([head], self._input.rest)
        if series := find_series(head, len(head) - len(self._input.head)):
            pieces = series.as_column(pieces, self._name, self._warnings.append)
            empty_cells = options.empty_rows or ("skip" if series.separator == " " else "missing")
            self._options = replace(options, separator=None, empty_rows=empty_cells)
        elif len(_INDENTED_RECORD.findall(head[:LONGEST_LINE])) >= _FEWEST_RECORDS:
            raise SourceError(
                f"{self._name} is JSON with each record spread over several lines; save it with one record "
                "to a line, or as CSV"
            )
        header_rows = series.heading.count("\n") if series else options.header_rows and len(kept)
        self._pieces = whole_lines(pieces, self._name)
        lines = next(self._pieces).split("\n")[:-1]
        table = find_table(lines, replace(self._options, header_rows=header_rows), self._name)
        first = table.header_rows
        self._body = "\n".join([*lines[first:], ""])
        if table.dialect.decimal == "," and not options.decimal and not _PLAINLY_DECIMAL.search(self._body):
            self._warnings.append("the commas are taken as decimal; if they part thousands, give --decimal .")
        return replace(table, header_rows=first + passed - len(kept)), lines[:first], lines[first:]

    def _fill_columns(self, table: Table, columns: list[Column]) -> Samples:
        """Gives the columns their first values, and returns those rows."""
        reader = RowReader(table, [c.index for c in columns], self._options.empty_rows, lambda _: None)
        if not columns or not len(rows := reader.read(self._body)):
            raise SourceError(f"{self._name} has no rows of samples after its header; check --header-rows")
        for column, values in zip(columns, rows.T, strict=False):
            column.values = values
        return rows

    def _plan(self, table: Table, header: list[str], body: list[str]) -> None:
        name, request, options = self._name, self._request, self._options
        asked = [*map(str, request.leads), ""]
        columns = read_columns(header, table, [*asked, options.time_column or ""])
        rows = self._fill_columns(table, columns)
        if selection := select_rows(table, body, rows[:, LINE], columns, asked[0]):
            table = replace(table, selection=selection)
            columns = [c for c in columns if c.index != selection.column or selection.label is None]
            rows = self._fill_columns(table, columns)
            request = replace(request, leads=request.leads[selection.was_asked :])
        timekeepers, signals = sort_columns(columns, options, name)
        # A clock that stands still only where a whole row repeats gives each sample a time of its own.
        is_new = ~repeats(rows)
        stamps = [c.index for c in timekeepers if np.diff(c.values[is_new]).all() and is_new.mean() > 0.9]
        for column in timekeepers + signals if stamps else ():
            column.values = column.values[is_new]
        rows = rows[is_new] if stamps else rows
        samples, indices = np.column_stack([c.values for c in signals]), [c.index for c in signals]
        self._per_row = per_row = len(signals) if not request.leads and runs_along_rows(samples) else 1
        if per_row > 1:
            table = replace(table, widths=(1, *table.widths[1:]))  # the last packet may be short
            signals = [replace(signals[0], name="", values=samples.ravel())]
            timekeepers = [replace(column, values=column.values.repeat(per_row)) for column in timekeepers]
        self._clocks = clocks = choose_clocks(timekeepers, rows[:, LEAD_OFF].repeat(per_row), signals)
        self._drops_repeats = any(clock.column.index in stamps for clock in clocks)
        fs, rate_origin = choose_rate(name, request.fs, stated_rates(header), clocks)
        empty_rows = "skip" if clocks else options.empty_rows  # a clock alone says what is missing
        indices = [clock.column.index for clock in clocks] + indices
        self._reader = RowReader(table, indices, empty_rows, self._warnings.append)

        channels, self._scales = channels_of(signals, options.unit)
        leads = request.choose_leads(name, channels, likely_signals(signals, fs) if per_row == 1 else [0])
        chosen = request.describe_leads(channels, leads) if len(channels) > 1 else "the signal"
        if per_row > 1:
            chosen = f"one signal, {per_row} samples to a row (--lead takes a column alone),"
        layout = self._origin or f"as {self._input.encoding} text, {table.describe()}"
        note = (
            f"read {layout}; {chosen} "
            f"{describe_scale(self._scales[leads[0]])}; {fs:g} Hz {rate_origin} (to override: --help)"
        )
        share = self._input.head_share if (options.header_rows or 0) < _FEW_LINES else None
        length = round(len(rows) * per_row / share) if share else None
        channels = [replace(c, name=without_unit(c.name)) if c.calibrated else c for c in channels]
        self.info = StreamInfo(name, fs, tuple(channels), leads, length, self._input.live, (note,))

    def blocks(self) -> Iterator[Block]:
        info, clocks, warn, errors = self.info, self._clocks, self._warnings.append, list[SourceError]()
        pieces = _until_error(map(self._reader.read, chain([self._body], self._pieces)), errors)
        pieces = self._reader.without_repeats(pieces) if self._drops_repeats else pieces
        steps = [clock.timing.longest_step + info.fs * clock.timing.period for clock in clocks]  # a second
        pieces = Screen(steps, len(clocks) + info.leads[0], 2 * info.fs, info.live, self._reader.tell)(pieces)
        if self._per_row > 1:
            pieces = (_unpack(rows, len(clocks)) for rows in pieces)
        for place, clock in enumerate(clocks):
            fill = GapFiller(place, len(clocks), clock.unwrapper(), clock.timing, info.fs, warn)
            pieces = _until_error(fill(pieces), errors)
        for rows in pieces:
            samples = rows[:, len(clocks) : SHAPE] * [scale or 1 for scale in self._scales]
            for block in split_by_lead_off(samples, rows[:, LEAD_OFF] > 0):
                events = tuple(SourceEvent("warning", message) for message in self._warnings)
                self._warnings.clear()
                yield replace(block, events=events)
        if errors:
            raise errors[-1]

    def stop(self) -> None:
        self._input.stop()

    def details(self) -> dict[str, object]:
        return {f"text_{trouble.name.lower()}": count for trouble, count in self._reader.troubles.items()}

    def close(self) -> None:
        self._input.close()


def _until_error(pieces: Iterator[Samples], errors: list[SourceError]) -> Iterator[Samples]:
    """Ends at an error, so that the later steps give up the good rows that they hold."""
    try:
        yield from pieces
    except SourceError as error:
        errors.append(error)


def _unpack(rows: Samples, clock_count: int) -> Samples:
    """A row for each sample of each row's packet."""
    packets = rows[:, clock_count:SHAPE]
    unpacked = np.repeat(rows[:, np.r_[: clock_count + 1, SHAPE:0]], packets.shape[1], axis=0)
    unpacked[:, clock_count] = packets.ravel()
    return unpacked
