"""For a recording that is analysed while its page is open: which leads to take, and how far it has got."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from drivers.leads import ecg_beside
from drivers.source import Block, Source
from streaming.outputs.interface import Output
from streaming.outputs.review.run import MOST_LEADS
from streaming.outputs.run_events import Summary
from streaming.outputs.status import Status
from streaming.outputs.wording import COMPILING, counted, run_length


class EveryLead(Source):
    """A source's own lead first, then its other ECG channels of the same unit.

    A channel that starts with no samples is left out, or a run without it would count as one long gap.
    """

    def __init__(self, source: Source) -> None:
        self._source, self._rest = source, source.blocks()
        self._first: list[Block] = []
        for block in self._rest:
            self._first.append(block)
            if len(block.samples):
                break
        info = self.info = source.info
        others = [
            index
            for index in ecg_beside(info.channels, info.leads[0])
            if index not in info.leads
            and info.channels[index].unit == info.channels[info.leads[0]].unit
            and any(np.isfinite(block.samples[:, index]).any() for block in self._first)
        ][: MOST_LEADS - 1]
        if others:
            note = f"also cleaning {', '.join(repr(info.channels[index].name) for index in others)}"
            self.info = replace(info, leads=(*info.leads, *others), notes=(*info.notes, note))

    def blocks(self) -> Iterator[Block]:
        return chain(self._first, self._rest)

    def stop(self) -> None:
        self._source.stop()

    def details(self) -> dict[str, object]:
        return self._source.details()


class Progress(Output):
    """Says a few lines through `tell`, and gives the page its `text`. It goes after the `Recorder`."""

    def __init__(self, tell: Callable[[str], None]) -> None:
        self._tell = tell
        self._status: Status | None = None
        self._finished = False

    def start(self, status: Status) -> None:
        self._status = status
        for line in (*status.info.notes, *[COMPILING] * status.compiling):
            self._tell(line)

    def finish(self, summary: Summary) -> None:
        self._finished = True
        if summary["samples"]:
            length = run_length(summary["duration_s"], summary["fs"])
            self._tell(f"Analysed {length}: {counted(summary['beats'], 'beat')}.")

    def text(self) -> str | None:
        status = self._status
        if self._finished:
            return None
        if status is not None and status.compiling:
            return "Compiling the kernels, once…"
        return "Analysing…" if status is None or not status.progress else f"Analysing… {status.progress:.0%}"
