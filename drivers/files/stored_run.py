"""The folder of an earlier run, finished or killed."""

import csv
import json
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from drivers.blocks import split_by_lead_off
from drivers.files.request import Request
from drivers.files.wfdb_record import WfdbSource
from drivers.source import Block, SourceError

_NEWEST_FORMAT = 1


def _stored_leads(folder: Path) -> list[int]:
    try:
        summary = json.loads((folder / "summary.json").read_text(encoding="utf-8-sig"))
        version, leads = int(summary["format_version"]), [int(lead) for lead in summary.get("leads", ())]
    except (OSError, ValueError, KeyError, TypeError):
        return []  # the record stands by itself
    if version > _NEWEST_FORMAT:
        raise SourceError(f"{folder} is stored in format {version}, which is newer; upgrade ecgstream")
    return leads


def _lead_off_spells(path: Path) -> list[tuple[int, int]]:
    """Each spell's first sample and the one after its last, in order."""
    if not path.is_file():
        return []
    try:
        with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
            # A kill may leave a spell with no end, or the last row cut short.
            return sorted(
                (int(row["start"]), int(row["end"] or sys.maxsize))
                for row in csv.DictReader(file)
                if row["kind"] == "lead_off" and row["end"] is not None
            )
    except (KeyError, ValueError, csv.Error) as error:
        raise SourceError(f"{path} is damaged; to do without it, replay raw.hea in that folder") from error


def _stored_names(folder: Path) -> list[str]:
    """The channels' names in full. A WFDB header holds only their ASCII letters."""
    try:
        summary = json.loads((folder / "summary.json").read_text(encoding="utf-8-sig"))
        return [str(channel["name"]) for channel in summary["channels"]]
    except (OSError, ValueError, KeyError, TypeError):
        return []


def open_record(path: Path, request: Request) -> WfdbSource:
    """A WFDB record. If it is one of a run's two, the run's summary names its channels and its leads."""
    if path.stem not in ("raw", "clean") or not (names := _stored_names(path.parent)):
        return WfdbSource(path, request)
    leads = [lead for lead in _stored_leads(path.parent) if 0 <= lead < len(names)]
    if path.stem == "clean":  # it holds the leads alone
        return WfdbSource(path, request, names=[names[lead] for lead in leads])
    return WfdbSource(path, replace(request, leads=request.leads or leads), names=names)


class StoredRunSource(WfdbSource):
    """The run's raw record, with the leads that it used and the spells in which an electrode was off."""

    def __init__(self, folder: Path, request: Request) -> None:
        stored_leads = _stored_leads(folder)
        request = replace(request, leads=request.leads or stored_leads)
        super().__init__(folder / "raw.hea", request, growing=True, names=_stored_names(folder))
        self.info = replace(self.info, name=folder.resolve().name)
        self._spells = np.array(_lead_off_spells(folder / "events.csv"), dtype=np.int64).reshape(-1, 2)

    def blocks(self) -> Iterator[Block]:
        position = 0
        for block in super().blocks():
            lead_off = np.zeros(len(block.samples), dtype=np.bool_)
            spells = np.clip(self._spells - position, 0, len(lead_off))
            for start, stop in spells[spells[:, 0] < spells[:, 1]]:
                lead_off[start:stop] = True
            position += len(lead_off)
            yield from split_by_lead_off(block.samples, lead_off)
