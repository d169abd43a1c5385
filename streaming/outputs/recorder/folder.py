"""The files of a stored run, and the output that writes them."""

import errno
import os
import time
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import numpy as np

from drivers.source import Channel, StreamInfo
from streaming.outputs.backlog import Backlog, never
from streaming.outputs.fields import BEAT_FIELDS, EVENT_FIELDS, beat_fields, event_fields, to_json
from streaming.outputs.interface import Output, OutputError, Update
from streaming.outputs.recorder.annotations import AnnotationWriter
from streaming.outputs.recorder.files import replace_file
from streaming.outputs.recorder.signals import SignalWriter
from streaming.outputs.recorder.tables import TableWriter
from streaming.outputs.run_events import Event, Summary
from streaming.outputs.status import Status
from streaming.outputs.wording import counted

RUN_FILES = (
    "raw.hea",
    "raw.dat",
    "clean.hea",
    "clean.dat",
    "raw.qrs",
    "beats.csv",
    "events.csv",
    "summary.json",
)
GATHER_S = 0.5  # a kill loses what has gathered
BACKLOG_BYTES = 8 << 20  # rides out a slow disk for minutes; beyond it the run loop waits
OBJECT_BYTES = 1000  # about what an update without its samples, an event or a summary weighs
SUMMARY_EVERY_S = 5.0
SUMMARY_RESERVE = b" " * 4096  # so that the closing summary finds room on a full disk


class Recorder(Output):
    """Stores a run in `folder`. A folder that already holds a run is refused, with an OSError."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder)
        _check_folder(self.folder)

    def start(self, status: Status) -> None:
        _check_folder(self.folder)
        try:
            self._files = _RunFiles(self.folder, status.info, status.summary())
        except OSError as error:
            raise self._explained(error) from error
        self._status, status.recording = status, True
        self._summary_due_s = time.monotonic() + SUMMARY_EVERY_S
        self._backlog: Backlog[Update | Summary] = Backlog(self._files.add, BACKLOG_BYTES, GATHER_S)

    def write(self, update: Update) -> None:
        self._backlog.wait_for_room()
        if self._backlog.failure is not None:
            raise self._explained(self._backlog.failure) from self._backlog.failure
        size = update.raw.nbytes + update.clean.nbytes + OBJECT_BYTES * (1 + len(update.events))
        self._backlog.put(update, size)
        if time.monotonic() >= self._summary_due_s:
            self._summary_due_s = time.monotonic() + SUMMARY_EVERY_S
            self._backlog.put(self._status.summary(), OBJECT_BYTES)

    def finish(self, summary: Summary) -> None:
        self._backlog.close()
        failure = self._backlog.failure
        if failure is not None:
            summary.update(self._files.stored(), ended="failed", error=str(self._explained(failure)))
        try:
            self._files.close(summary)
        except OSError as error:
            failure = failure or error
        if failure is not None:
            raise self._explained(failure) from failure

    def _explained(self, error: Exception) -> Exception:
        if not isinstance(error, OSError):
            return error
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            return OutputError(
                f"the disk that holds {self.folder} is full; free some space or use another folder. "
                "Whatever was stored is readable"
            )
        return OutputError(f"cannot write to {self.folder}: {error.strerror or error}; use another folder")


class _RunFiles:
    """Once made, it is used by the recorder's thread alone until that has ended."""

    def __init__(self, folder: Path, info: StreamInfo, summary: Summary) -> None:
        self._folder = folder
        self._fs = info.fs
        self._unfinished: dict[str, Event] = {}
        self._warned: set[str] = set()
        folder.mkdir(parents=True, exist_ok=True)
        try:
            self._create(info, summary)
        except FileExistsError:
            raise  # another run has just claimed the folder, and the files are its own
        except OSError:
            self._remove()
            raise
        # Renaming a file can wait seconds for a busy disk, and the samples must not wait with it.
        self._summaries: Backlog[Summary] = Backlog(
            lambda waiting: self._write_summary(waiting[-1], SUMMARY_RESERVE), capacity=1
        )

    def _create(self, info: StreamInfo, summary: Summary) -> None:
        """raw.hea comes last: once it is there, so is everything else."""
        folder = self._folder
        leads = [Channel(info.channels[lead].name, info.channels[lead].unit) for lead in info.leads]
        with ExitStack() as opened:
            self._beats = opened.enter_context(closing(TableWriter(folder / "beats.csv", BEAT_FIELDS)))
            self._events = opened.enter_context(closing(TableWriter(folder / "events.csv", EVENT_FIELDS)))
            self._annotations = opened.enter_context(closing(AnnotationWriter(folder / "raw.qrs")))
            self._write_summary(summary, SUMMARY_RESERVE)
            self._clean = opened.enter_context(
                closing(SignalWriter(folder, "clean", info.fs, leads, info.started))
            )
            self._raw = opened.enter_context(
                closing(SignalWriter(folder, "raw", info.fs, info.channels, info.started))
            )
            self._opened = opened.pop_all()

    def add(self, batch: list[Update | Summary]) -> None:
        """The raw signal goes first, so that nothing stored ever points beyond its end."""
        if updates := [item for item in batch if isinstance(item, Update)]:
            start = self._raw.frames
            self._raw.append(np.concatenate([update.raw for update in updates]))
            if beats := [beat for update in updates for beat in beat_fields(update.beats, self._fs)]:
                self._beats.add(beats)
                self._annotations.add(beat["sample"] for beat in beats)
            self._add_events([e for update in updates for e in update.events] + self._warnings(start))
            self._clean.append(np.concatenate([update.clean for update in updates]))
        if self._summaries.failure is not None:
            raise self._summaries.failure
        summaries = [item for item in batch if isinstance(item, dict)]
        if summaries and self._summaries.wait_for_room(never):
            self._summaries.put(summaries[-1], 1)

    def stored(self) -> Summary:
        """The counts that differ from the run's after a failed write."""
        seconds = round(self._raw.frames / self._fs, 3)
        return {"samples": self._raw.frames, "duration_s": seconds, "beats": self._beats.rows}

    def close(self, summary: Summary) -> None:
        self._summaries.close()
        summary["storage"] = {
            "unstorable_values": self._raw.unstorable,
            "largest_rounding": self._raw.largest_rounding,
            "warnings": list(self._losses().values()),
        }
        try:
            self._opened.close()
        finally:
            if self._raw.frames:
                self._write_summary(summary)
            else:
                self._remove()  # nothing to keep, so the folder is free for another try

    def _add_events(self, events: list[Event]) -> None:
        if not events:
            return
        for event in events:
            if event.end is None:
                self._unfinished[event.kind] = event
            else:
                self._unfinished.pop(event.kind, None)
        self._events.add(
            [event_fields(event, self._fs) for event in events if event.end is not None],
            [event_fields(event, self._fs) for event in self._unfinished.values()],
        )

    def _losses(self) -> dict[str, str]:
        losses = {}
        if self._raw.unstorable:
            values = counted(self._raw.unstorable, "value")
            losses["range"] = f"{values} too large for the record, stored as missing"
        if self._raw.blurred:
            losses["rounding"] = (
                f"values were rounded by up to {self._raw.largest_rounding:.2g} to fit the record"
            )
        return losses

    def _warnings(self, start: int) -> list[Event]:
        """An event for each kind of loss in storing, the first time that it happens."""
        losses = {kind: text for kind, text in self._losses().items() if kind not in self._warned}
        self._warned.update(losses)
        return [Event("warning", start, self._raw.frames, text) for text in losses.values()]

    def _write_summary(self, summary: Summary, reserve: bytes = b"") -> None:
        replace_file(self._folder / "summary.json", to_json(summary, indent=2).encode() + b"\n" + reserve)

    def _remove(self) -> None:
        for name in RUN_FILES:
            with suppress(OSError):
                (self._folder / name).unlink()


def _check_folder(folder: Path) -> None:
    if taken := [name for name in RUN_FILES if os.path.lexists(folder / name)]:
        raise OutputError(f"{folder} already holds a run ({taken[0]}); name a new folder, or move that one")
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise OutputError(f"cannot store the run in {folder}: {nearest} is not a folder; name a new folder")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise OutputError(f"cannot store the run in {folder}: {nearest} is not writable; name another folder")
