"""The folder of an earlier run, as a stream: finished, killed, or left by a power cut."""

import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from drivers.blocks import split_by_lead_off
from drivers.files.request import Request
from drivers.files.run_folder import RunFolder, leads_in, names_in, read_summary
from drivers.files.wfdb_header import Signal
from drivers.files.wfdb_record import WfdbSource
from drivers.source import Block


def open_record(path: Path, request: Request) -> WfdbSource:
    """A WFDB record. If it is one of a run's two, the run's summary names its channels and its leads."""
    summary = read_summary(path.parent) if path.stem in ("raw", "clean") else {}
    if not (names := names_in(summary)):
        return WfdbSource(path, request)
    leads = [lead for lead in leads_in(summary) if 0 <= lead < len(names)]
    if path.stem == "clean":  # it holds the leads alone
        return WfdbSource(path, request, names=[names[lead] for lead in leads])
    growing = not summary.get("ended")
    return WfdbSource(path, replace(request, leads=request.leads or leads), growing=growing, names=names)


class StoredRunSource(WfdbSource):
    """The run's raw record, with the leads that it used and the spells in which an electrode was off."""

    def __init__(self, folder: Path, request: Request) -> None:
        self.run = run = RunFolder(folder)
        self._frames = run.raw.frames
        request = replace(request, leads=request.leads or run.leads)
        super().__init__(run.raw.header_path, request, growing=True, names=names_in(run.summary))
        notes = (*self.info.notes, *(f"Warning: {warning}." for warning in run.warnings))
        self.info = replace(self.info, name=folder.resolve().name, notes=notes)
        spells = [
            (event.start, sys.maxsize if event.end is None else event.end)
            for event in run.events
            if event.kind == "lead_off"
        ]
        self._spells = np.array(spells, dtype=np.int64).reshape(-1, 2)

    def _own_length(self, lead: Signal, growing: bool) -> int:
        return super()._own_length(lead, growing) if self._frames is None else self._frames

    def blocks(self) -> Iterator[Block]:
        position = 0
        for block in super().blocks():
            lead_off = np.zeros(len(block.samples), dtype=np.bool_)
            spells = np.clip(self._spells - position, 0, len(lead_off))
            for start, stop in spells[spells[:, 0] < spells[:, 1]]:
                lead_off[start:stop] = True
            position += len(lead_off)
            yield from split_by_lead_off(block.samples, lead_off)
