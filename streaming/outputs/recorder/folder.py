"""The output that stores a run in a folder."""

import os
from pathlib import Path
from time import monotonic

from drivers.files.run_folder import FINAL_SUMMARY
from streaming.outputs.backlog import Backlog
from streaming.outputs.interface import Output, OutputError, Update
from streaming.outputs.recorder.run_files import RUN_FILES, RunFiles, is_disk_full
from streaming.outputs.run_events import Summary
from streaming.outputs.status import Status

GATHER_S = 0.5  # a kill loses what has gathered
BACKLOG_BYTES = 8 << 20  # rides out a slow disk for minutes; beyond it the run loop waits
OBJECT_BYTES = 1000  # about what an update without its samples, an event or a summary weighs
SUMMARY_EVERY_S = 5.0


class Recorder(Output):
    """Stores a run in `folder`. A folder that already holds a run is refused, with an OSError."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder)
        _check_folder(self.folder)

    def start(self, status: Status) -> None:
        _check_folder(self.folder)
        try:
            self._files = RunFiles(self.folder, status.info, status.summary())
        except OSError as error:
            raise self._explained(error) from error
        self._status, status.recording = status, True
        self._summary_due_s = monotonic() + SUMMARY_EVERY_S
        self._backlog: Backlog[Update | Summary] = Backlog(self._files.add, BACKLOG_BYTES, GATHER_S)

    def write(self, update: Update) -> None:
        self._backlog.wait_for_room()
        if self._backlog.failure is not None:
            raise self._explained(self._backlog.failure) from self._backlog.failure
        size = update.raw.nbytes + update.clean.nbytes + OBJECT_BYTES * (1 + len(update.events))
        self._backlog.put(update, size)
        if monotonic() >= self._summary_due_s:
            self._summary_due_s = monotonic() + SUMMARY_EVERY_S
            self._backlog.put(self._status.summary(), OBJECT_BYTES)

    def finish(self, summary: Summary) -> None:
        self._backlog.close()
        failure = self._backlog.failure
        try:
            self._files.close_signals()
        except OSError as error:
            failure = failure or error
        failure = failure or next(filter(is_disk_full, self._files.given_up.values()), None)
        if failure is not None:
            summary.update(self._files.stored(), ended="failed", error=str(self._explained(failure)))
        try:
            self._files.close_summary(summary)
        except OSError as error:
            failure = failure or error
        if failure is not None:
            raise self._explained(failure) from failure

    def _explained(self, error: Exception) -> Exception:
        if not isinstance(error, OSError):
            return error
        if is_disk_full(error):
            return OutputError(
                f"the disk that holds {self.folder} is full; free some space or use another folder. "
                "Whatever was stored is readable"
            )
        return OutputError(f"cannot write to {self.folder}: {error.strerror or error}; use another folder")


def _check_folder(folder: Path) -> None:
    if taken := [name for name in (*RUN_FILES, FINAL_SUMMARY) if os.path.lexists(folder / name)]:
        raise OutputError(f"{folder} already holds a run ({taken[0]}); name a new folder, or move that one")
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise OutputError(f"cannot store the run in {folder}: {nearest} is not a folder; name a new folder")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise OutputError(f"cannot store the run in {folder}: {nearest} is not writable; name another folder")
