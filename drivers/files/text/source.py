"""A text table as a stream of samples."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from drivers.blocks import split_by_lead_off
from drivers.files.request import Request
from drivers.files.text.decoding import HEAD_BYTES, TextInput, whole_lines
from drivers.files.text.gaps import GapFiller
from drivers.files.text.options import TextOptions
from drivers.files.text.plan import make_plan
from drivers.files.text.rows import LEAD_OFF, RowReader
from drivers.files.text.series import find_series
from drivers.source import Block, Samples, Source, SourceError, SourceEvent


def _after_lines(text: str, count: int) -> str:
    *passed, rest = text.split("\n", count)
    return rest if len(passed) == count else ""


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
        name, head = self._input.name, self._input.head
        body = _after_lines(head, options.header_rows or 0)
        if not body.strip():
            raise SourceError(
                f"{name} has nothing after line {options.header_rows} within its first "
                f"{HEAD_BYTES >> 20} MiB; check --header-rows"
            )
        pieces = chain([head], self._input.rest())
        if series := find_series(head, len(head) - len(body)):
            pieces = chain(series.as_column(pieces, name, self._warnings.append))
            options = replace(options, header_rows=None, separator=None)
        self._pieces = whole_lines(pieces, name)
        head = next(self._pieces)
        self._plan = plan = make_plan(head, name, self._input.encoding, request, options)
        self._head = _after_lines(head, plan.table.header_rows)
        columns = [clock.column for clock in plan.clocks] + plan.signals
        # Where there is a clock it alone says what is missing, and an empty row is only ever layout.
        empty_rows = "skip" if plan.clocks else options.empty_rows
        self._reader = RowReader(plan.table, [c.index for c in columns], empty_rows, self._warnings.append)
        share = self._input.head_share
        length = round((plan.info.length or 0) / share) if share else None
        self.info = replace(plan.info, length=length, live=self._input.live)

    def blocks(self) -> Iterator[Block]:
        plan = self._plan
        signals = slice(len(plan.clocks), LEAD_OFF)
        pieces: Iterator[Samples] = map(self._reader.read, chain([self._head], self._pieces))
        if plan.in_packets:
            pieces = (_unpack(rows, signals) for rows in pieces)
        for place, clock in enumerate(plan.clocks):
            filler = GapFiller(place, clock.unwrapper(), clock.timing, signals, self.info.fs)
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
