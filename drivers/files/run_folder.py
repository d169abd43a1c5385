"""What can be trusted in a stored run's folder. A power cut may leave any file empty, short or stale."""

import csv
import json
import os
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from drivers.files.wfdb_header import Header, read_header
from drivers.source import SourceError

Row = TypeVar("Row")

NEWEST_FORMAT = 1
HEADER_BACKUP = "raw.hea.bak"
FINAL_SUMMARY = "summary.final.json"  # written only if summary.json could not be replaced at the end

_SAMPLE_BYTES = {"16": 2, "32": 4}  # the formats that a run is stored in
_UNSYNCED_S = 5
_SECTOR_BYTES = 512
_SHORTEST_APPEND_FRAMES = 8  # a signal may well be zero for fewer
_ANNOTATION_BYTES = 2
_UNFINISHED = "the run was cut off, or is still going on, so its last seconds may be missing"


class Record(NamedTuple):
    header_path: Path
    header: Header
    frames: int | None  # that its signal file really holds; None if another program has converted it


class StoredEvent(NamedTuple):
    kind: str
    start: int
    end: int | None
    message: str


def holds_run(path: Path) -> bool:
    return any((path / name).is_file() for name in ("raw.hea", HEADER_BACKUP))


def read_summary(folder: Path) -> dict[str, Any]:
    """Empty if there is none that can be read."""
    for name in (FINAL_SUMMARY, "summary.json"):
        with suppress(OSError, ValueError, KeyError, TypeError):
            summary = json.loads((folder / name).read_text(encoding="utf-8-sig").rstrip("\0"))
            if (version := int(summary["format_version"])) > NEWEST_FORMAT:
                raise SourceError(
                    f"{folder} is stored in format {version}, which is newer; upgrade ecgstream"
                )
            return dict(summary)
    return {}


def leads_in(summary: dict[str, Any]) -> list[int]:
    with suppress(KeyError, TypeError, ValueError):
        return [int(lead) for lead in summary["leads"]]
    return []


def names_in(summary: dict[str, Any]) -> list[str]:
    """The channels' names in full. A WFDB header holds only their ASCII letters."""
    with suppress(KeyError, TypeError):
        return [str(channel["name"]) for channel in summary["channels"]]
    return []


class RunFolder:
    """Needs only the raw signal and one of its two headers. It changes nothing in the folder."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.summary = read_summary(path)
        self._damaged = set() if self.summary else {"summary.json"}
        self.raw = self._raw_record()
        self.clean = self._record("clean.hea")
        self.leads = leads_in(self.summary) or self._leads_in_headers()  # empty if they are unknown
        self._check_lengths()

    @cached_property
    def events(self) -> list[StoredEvent]:
        return list(self.rows("events.csv", _event))

    @property
    def warnings(self) -> list[str]:
        warnings = [_UNFINISHED] if self.summary and not self.summary.get("ended") else []
        if self._damaged:
            warnings.append(f"damaged or incomplete: {', '.join(sorted(self._damaged))}; using what is left")
        return warnings

    def rows(self, name: str, parse: Callable[[dict[str, str]], Row]) -> Iterator[Row]:
        """The rows of a CSV file that are whole, and that `parse` takes."""
        lines = self._lines(name)
        columns = next(lines, "").strip().split(",")
        for line in lines:
            try:
                yield parse(dict(zip(columns, next(csv.reader([line])), strict=True)))
            except (ValueError, KeyError, csv.Error):
                self._damaged.add(name)

    def _lines(self, name: str) -> Iterator[str]:
        found = False
        with suppress(OSError), (self.path / name).open(encoding="utf-8-sig", errors="replace") as file:
            for line in file:
                if "\0" in line:
                    self._damaged.add(name)
                elif line.strip():
                    found = True
                    yield line
        if not found:
            self._damaged.add(name)

    def _raw_record(self) -> Record:
        usual, backup = self._record("raw.hea"), self._record(HEADER_BACKUP)
        self._damaged.discard(HEADER_BACKUP)  # release 1.0.0 wrote none
        if backup and (not usual or _is_outdated(usual, backup)):
            self._damaged.add("raw.hea")
            return backup
        if usual:
            return usual
        header = read_header(self.path / "raw.hea")  # or it says what is wrong
        try:
            return Record(self.path / "raw.hea", header, self._frames(header))
        except FileNotFoundError as error:
            raise SourceError(
                f"the signal file {error.filename} is missing; put it beside its header"
            ) from error

    def _record(self, name: str) -> Record | None:
        path = self.path / name
        with suppress(OSError, SourceError):
            header, text = read_header(path), path.read_bytes()
            if header.signals and text.endswith(b"\n") and b"\0" not in text:
                return Record(path, header, self._frames(header))
        self._damaged.add(name)
        return None

    def _frames(self, header: Header) -> int | None:
        files = {(s.file_name, s.format, s.per_frame, s.byte_offset) for s in header.signals}
        if len(files) != 1 or header.signals[0].format not in _SAMPLE_BYTES:
            return None
        name, sample_format, per_frame, offset = files.pop()
        path, frame_bytes = self.path / Path(name).name, len(header.signals) * _SAMPLE_BYTES[sample_format]
        frames = path.stat().st_size // frame_bytes
        if per_frame != 1 or offset:
            return None
        if self.summary.get("ended"):
            return frames
        synced = self._count("samples") if name.startswith("raw") else 0
        first_unsure = max(frames - round(_UNSYNCED_S * header.fs), synced, 0)
        return _written_frames(path, frame_bytes, min(first_unsure, frames), frames)

    def _leads_in_headers(self) -> list[int]:
        with suppress(OSError):
            if stated := re.search(
                rb"^# leads([ \d]+)\n", (self.path / HEADER_BACKUP).read_bytes(), re.MULTILINE
            ):
                return [int(lead) for lead in stated[1].split()]
        names = [signal.name for signal in self.raw.header.signals]
        cleaned = [signal.name for signal in self.clean.header.signals] if self.clean else []
        return [names.index(name) for name in cleaned] if all(names.count(n) == 1 for n in cleaned) else []

    def _count(self, name: str) -> int:
        count = self.summary.get(name)
        return count if isinstance(count, int) else 0

    def _check_lengths(self) -> None:
        """The summary is written last, so the other files should hold at least what it counts."""
        samples, beats, qrs = self._count("samples"), self._count("beats"), self.path / "raw.qrs"
        last_event_end = max((event.end or 0 for event in self.rows("events.csv", _event)), default=0)
        short = {
            "raw.dat": self.raw.frames is not None and self.raw.frames < max(samples, 1),
            "beats.csv": sum(1 for _ in self._lines("beats.csv")) <= beats,
            "raw.qrs": not qrs.is_file() or qrs.stat().st_size <= _ANNOTATION_BYTES * beats,
        }
        if analysed := self._count("analysed_beats"):
            short["waves.csv"] = sum(1 for _ in self._lines("waves.csv")) <= analysed
            short["raw.wave"] = not _has_end_mark(self.path / "raw.wave")
            short["raw.label"] = not _has_end_mark(self.path / "raw.label")
        if self.summary.get("ended"):
            short["raw.hea"] = self.raw.header.frames < samples
            short["clean.dat"] = bool(self.clean and (self.clean.frames or 0) < samples)
            short["events.csv"] = last_event_end < samples
        self._damaged.update(name for name, is_short in short.items() if is_short)


def _has_end_mark(annotations: Path) -> bool:
    with suppress(OSError), annotations.open("rb") as file:
        file.seek(-_ANNOTATION_BYTES, os.SEEK_END)
        return file.read() == bytes(_ANNOTATION_BYTES)
    return False


def _written_frames(path: Path, frame_bytes: int, first_unsure: int, frames: int) -> int:
    """Some file systems store a file's new size first. What never reached the disk then reads as zeros."""
    start, end = first_unsure * frame_bytes, frames * frame_bytes
    with path.open("rb") as file:
        file.seek(start)
        written = start + len(file.read(end - start).rstrip(b"\0"))
    empty_sector = written <= (end - 1) // _SECTOR_BYTES * _SECTOR_BYTES
    empty_append = end - written >= _SHORTEST_APPEND_FRAMES * frame_bytes
    return written // frame_bytes if empty_sector or empty_append else frames


def _is_outdated(usual: Record, backup: Record) -> bool:
    """A header of the right length is current, even if someone has given it a gain of their own."""

    def scales(record: Record) -> list[tuple[str, float, int]]:
        return [(signal.format, signal.gain, signal.baseline) for signal in record.header.signals]

    return usual.header.frames != usual.frames and scales(usual) != scales(backup)


def _event(row: dict[str, str]) -> StoredEvent:
    end = int(row["end"]) if row["end"] else None
    return StoredEvent(row["kind"], int(row["start"]), end, row.get("message", ""))
