"""The files of a stored run. Only the raw signal is worth ending a recording for; the rest are side files."""

import errno
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import numpy as np

from drivers.files.run_folder import FINAL_SUMMARY, HEADER_BACKUP
from drivers.source import Channel, StreamInfo
from streaming.outputs.backlog import Backlog
from streaming.outputs.fields import (
    BEAT_FIELDS,
    EVENT_FIELDS,
    WAVE_FIELDS,
    beat_fields,
    event_fields,
    to_json,
    wave_fields,
)
from streaming.outputs.interface import Update
from streaming.outputs.recorder.annotations import AnnotationWriter
from streaming.outputs.recorder.files import replace_file, sync_folder
from streaming.outputs.recorder.signals import Backup, SignalWriter
from streaming.outputs.recorder.tables import TableWriter
from streaming.outputs.run_events import Event, Summary

RUN_FILES = (
    "raw.hea",
    "raw.dat",
    "clean.hea",
    "clean.dat",
    "raw.qrs",
    "beats.csv",
    "raw.wave",
    "raw.label",
    "waves.csv",
    "events.csv",
    "summary.json",
    HEADER_BACKUP,
)
SYNC_EVERY_S = 2.0
SUMMARY_RESERVE = b" " * 3000  # so that the closing summary finds room on a full disk
HELD_FILE_WAITS_S = (0.1, 0.2, 0.4, 0.8)  # a virus scanner soon lets go


def is_disk_full(error: Exception) -> bool:
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT)


class RunFiles:
    """The recorder's thread calls `add`. A second thread syncs, so that no sample waits for the disk."""

    def __init__(self, folder: Path, info: StreamInfo, summary: Summary) -> None:
        self.given_up: dict[str, OSError] = {}  # the side files that stop short, and why
        self._folder = folder
        self._fs, self._calibrated = info.fs, summary["calibrated"]
        self._unfinished: dict[str, Event] = {}
        self._warned: set[str] = set()
        new_folders = [path for path in (folder, *folder.absolute().parents) if not path.exists()]
        folder.mkdir(parents=True, exist_ok=True)
        try:
            self._create(info, summary)
        except FileExistsError:
            raise  # another run has just claimed the folder, and the files are its own
        except OSError:
            self._remove()
            raise
        for path in new_folders:
            sync_folder(path.parent)
        self._syncs: Backlog[Summary | None] = Backlog(self._sync, capacity=4, gather_s=SYNC_EVERY_S)

    def _create(self, info: StreamInfo, summary: Summary) -> None:
        """raw.hea comes last: once it is there, so is everything else."""
        folder, fs = self._folder, info.fs
        leads = [Channel(info.channels[lead].name, info.channels[lead].unit) for lead in info.leads]
        backup = Backup(folder / HEADER_BACKUP, f"leads {' '.join(map(str, info.leads))}")
        with ExitStack() as opened:
            self._beats = opened.enter_context(closing(TableWriter(folder / "beats.csv", BEAT_FIELDS)))
            self._events = opened.enter_context(closing(TableWriter(folder / "events.csv", EVENT_FIELDS)))
            self._annotations = opened.enter_context(closing(AnnotationWriter(folder / "raw.qrs")))
            self._waves = opened.enter_context(closing(TableWriter(folder / "waves.csv", WAVE_FIELDS)))
            self._wave_marks = opened.enter_context(closing(AnnotationWriter(folder / "raw.wave")))
            self._labels = opened.enter_context(closing(AnnotationWriter(folder / "raw.label")))
            self._write_summary("summary.json", summary, SUMMARY_RESERVE)
            self._clean = opened.enter_context(
                closing(SignalWriter(folder, "clean", fs, leads, info.started))
            )
            self._raw = SignalWriter(folder, "raw", fs, info.channels, info.started, backup)
            opened.pop_all()
        self._side_files: dict[str, SignalWriter | TableWriter | AnnotationWriter] = {
            "beats.csv": self._beats,
            "raw.qrs": self._annotations,
            "waves.csv": self._waves,
            "raw.wave": self._wave_marks,
            "raw.label": self._labels,
            "events.csv": self._events,
            "clean.dat": self._clean,
        }

    def add(self, batch: list[Update | Summary]) -> None:
        """The raw signal goes first, so that nothing stored ever points beyond its end."""
        if updates := [item for item in batch if isinstance(item, Update)]:
            start = self._raw.frames
            self._raw.append(np.concatenate([update.raw for update in updates]))
            if beats := [beat for update in updates for beat in beat_fields(update.beats, self._fs)]:
                self._aside("beats.csv", lambda: self._beats.add(beats))
                self._aside("raw.qrs", lambda: self._annotations.add(beat["sample"] for beat in beats))
            if waves := [row for u in updates for row in wave_fields(u.waves, self._fs, self._calibrated)]:
                self._aside("waves.csv", lambda: self._waves.add(waves))
                self._aside("raw.wave", lambda: self._wave_marks.add_waves(waves))
                self._aside("raw.label", lambda: self._labels.add_labels(waves))
            self._aside("clean.dat", lambda: self._clean.append(np.concatenate([u.clean for u in updates])))
            events = [event for update in updates for event in update.events] + self._warnings(start)
            self._aside("events.csv", lambda: self._add_events(events))
        if self._syncs.failure is not None:
            raise self._syncs.failure
        self._syncs.put(next((item for item in reversed(batch) if isinstance(item, dict)), None), size=0)

    def stored(self) -> Summary:
        """The counts that differ from the run's after a failed write."""
        seconds = round(self._raw.frames / self._fs, 3)
        rows = {"beats": self._beats.rows, "analysed_beats": self._waves.rows}
        return {"samples": self._raw.frames, "duration_s": seconds, **rows}

    def close_signals(self) -> None:
        """Closes all but the summary."""
        self._syncs.close()
        for name, file in self._side_files.items():
            try:
                file.close()
            except OSError as error:
                self.given_up.setdefault(name, error)
        self._raw.close()
        if self._syncs.failure is not None:
            raise self._syncs.failure

    def close_summary(self, summary: Summary) -> None:
        warnings = list(self._losses().values())
        summary["storage"] = {
            "unstorable_values": self._raw.unstorable,
            "largest_rounding": self._raw.largest_rounding,
            "warnings": warnings,
        }
        if not self._raw.frames:
            return self._remove()  # nothing to keep, so the folder is free for another try
        for wait_s in (0, *HELD_FILE_WAITS_S):
            time.sleep(wait_s)
            with suppress(OSError):
                return self._write_summary("summary.json", summary)
        warnings.append(f"summary.json could not be replaced, so the summary is in {FINAL_SUMMARY}")
        return self._write_summary(FINAL_SUMMARY, summary)

    def _sync(self, summaries: list[Summary | None]) -> None:
        """The summary comes last, so the disk holds all the samples that it counts."""
        self._raw.sync()
        for name, file in self._side_files.items():
            self._aside(name, file.sync)
        if summary := next(filter(None, reversed(summaries)), None):
            with suppress(OSError):  # the next one tries again
                self._write_summary("summary.json", summary, SUMMARY_RESERVE)

    def _aside(self, name: str, write: Callable[[], None]) -> None:
        """A side file that fails once is written no more, or it would have a hole."""
        if name not in self.given_up:
            try:
                write()
            except OSError as error:
                self.given_up[name] = error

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
        raw, losses = self._raw, self._raw.losses()
        for name, error in dict(self.given_up).items():
            losses[name] = f"{name} stops short ({error.strerror}); replay the run to make it again"
        for name, failure in (("raw.hea", raw.header_failure), ("clean.hea", self._clean.header_failure)):
            if failure:
                losses[name] = f"{name} may state too short a length ({failure.strerror}); no sample is lost"
        return losses

    def _warnings(self, start: int) -> list[Event]:
        """An event for each kind of loss in storing, the first time that it happens."""
        losses = {kind: text for kind, text in self._losses().items() if kind not in self._warned}
        self._warned.update(losses)
        return [Event("warning", start, self._raw.frames, text) for text in losses.values()]

    def _write_summary(self, name: str, summary: Summary, reserve: bytes = b"") -> None:
        replace_file(self._folder / name, to_json(summary, indent=2).encode() + b"\n" + reserve)

    def _remove(self) -> None:
        for name in RUN_FILES:
            with suppress(OSError):
                (self._folder / name).unlink()
