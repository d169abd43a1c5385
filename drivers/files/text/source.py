"""A text table as a stream of samples."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from drivers.blocks import split_by_lead_off
from drivers.files.request import Request
from drivers.files.text.decoding import TextInput, whole_lines
from drivers.files.text.dialect import find_table
from drivers.files.text.gaps import GapFiller
from drivers.files.text.options import TextOptions
from drivers.files.text.plan import make_plan
from drivers.files.text.rows import LEAD_OFF, RowReader
from drivers.files.text.series import find_series
from drivers.source import Block, Samples, Source, SourceEvent

_FEW_LINES = 200  # passing over more than these spoils the estimate of the length
_LONG_FILE_SHARE = 1 / 16  # a file is long if its head is less of it than this


class TextSource(Source):
    """A file, or standard input if there is no path. The length of a long file is an estimate."""

    def __init__(self, path: Path | None, request: Request, options: TextOptions) -> None:
        self._warnings: list[str] = []
        self._input = TextInput(path, options.encoding)
        with ExitStack() as on_error:
            on_error.callback(self._input.close)
            self._study(request, options)
            on_error.pop_all()

    def _study(self, request: Request, options: TextOptions) -> None:
        name, share = self._input.name, self._input.head_share
        passed = options.header_rows or 0
        kept = self._input.pass_over(passed)
        self._pieces, options = self._as_lines(kept, options)
        lines = next(self._pieces).split("\n")[:-1]
        table = find_table(lines, options, name)
        header, self._body = lines[: table.header_rows], "\n".join([*lines[table.header_rows :], ""])
        table = replace(table, header_rows=table.header_rows + passed - len(kept))
        self._plan = plan = make_plan(table, header, self._body, name, request, options)

        self._reader = RowReader(
            table,
            [column.index for column in [clock.column for clock in plan.clocks] + plan.signals],
            "skip" if plan.clocks else options.empty_rows,  # a clock alone says what is missing
            self._warnings.append,
            is_long=(share or 1) < _LONG_FILE_SHARE,
        )
        layout = f"{self._input.encoding} text, {table.describe()}"
        self.info = replace(
            plan.info,
            length=round((plan.info.length or 0) / share) if share and passed < _FEW_LINES else None,
            live=self._input.live,
            notes=(f"read as {layout}; {plan.assumptions} (to override: --help)",),
        )

    def _as_lines(self, header: list[str], options: TextOptions) -> tuple[Iterator[str], TextOptions]:
        """The text in whole lines with a row on each, after `header`, and the options that then hold."""
        name, body = self._input.name, self._input.head
        head = "".join(f"{line}\n" for line in header) + body
        pieces: Iterator[str] = chain([head], self._input.rest)
        if series := find_series(head, len(head) - len(body)):
            pieces = series.as_column(pieces, name, self._warnings.append)
            empty_cells = options.empty_rows or ("skip" if series.separator == " " else "missing")
            options = replace(options, header_rows=None, separator=None, empty_rows=empty_cells)
        elif options.header_rows is not None:
            options = replace(options, header_rows=len(header))
        return whole_lines(pieces, name), options

    def blocks(self) -> Iterator[Block]:
        plan = self._plan
        signals = slice(len(plan.clocks), LEAD_OFF)
        pieces: Iterator[Samples] = map(self._reader.read, chain([self._body], self._pieces))
        if plan.in_packets:
            pieces = (_unpack(rows, signals) for rows in pieces)
        for place, clock in enumerate(plan.clocks):
            filler = GapFiller(
                place, clock.unwrapper(), clock.timing, signals, self.info.fs, self._warnings.append
            )
            pieces = filler.fill(pieces, self.info.name)
        for rows in pieces:
            for block in split_by_lead_off(rows[:, signals] * plan.scales, rows[:, LEAD_OFF] > 0):
                yield self._with_warnings(block)
        if self._warnings:
            yield self._with_warnings(Block(np.empty((0, len(plan.scales)))))

    def _with_warnings(self, block: Block) -> Block:
        events = tuple(SourceEvent("warning", message) for message in self._warnings)
        self._warnings.clear()
        return replace(block, events=events)

    def stop(self) -> None:
        self._input.stop()

    def details(self) -> dict[str, object]:
        return {f"text_{trouble}": count for trouble, count in self._reader.troubles.items()}

    def close(self) -> None:
        self._input.close()


def _unpack(rows: Samples, signals: slice) -> Samples:
    """A row for each sample of each row's packet."""
    packets = rows[:, signals]
    unpacked = np.repeat(rows[:, np.r_[: signals.start + 1, LEAD_OFF:0]], packets.shape[1], axis=0)
    unpacked[:, signals.start] = packets.ravel()
    return unpacked
