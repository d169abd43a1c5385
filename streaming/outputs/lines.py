"""Outputs that print data a line at a time, and the plain one among them."""

import sys
from abc import ABC, abstractmethod
from typing import TextIO

from streaming.outputs.fields import beat_fields
from streaming.outputs.interface import Output, OutputError, Update
from streaming.outputs.outlet import Outlet
from streaming.outputs.run_events import Summary
from streaming.outputs.status import Status
from streaming.outputs.wording import clock

BACKLOG_CHARACTERS = 4 << 20  # hours of beats


class LineOutput(Output, ABC):
    """Lines on `stream`, by default standard output. If its reader goes away, the run ends in good order.

    A slow reader holds up a file, which loses nothing by waiting. But it never holds up a live source, and
    a stalled one never holds up a recording: lines are then dropped, and counted in `lines_lost`.
    """

    def __init__(self, stream: TextIO | None = None) -> None:
        self.lines_lost = 0
        self._unannounced = 0
        self._stream = stream

    @abstractmethod
    def _lines(self, update: Update) -> list[str]: ...

    @abstractmethod
    def _loss_line(self, count: int) -> str: ...

    def _first_lines(self) -> list[str]:
        return []

    def _last_lines(self, summary: Summary) -> list[str]:
        return []

    def start(self, status: Status) -> None:
        self._status = status
        self._outlet = Outlet(self._stream or sys.stdout, BACKLOG_CHARACTERS)
        self._put(self._first_lines())

    def write(self, update: Update) -> None:
        if self._outlet.failure is not None:
            self._status.stop.set()
        elif len(update.beats) or len(update.waves) or update.events:
            lines = self._lines(update)
            if self._outlet.has_room(self._can_hold_up_the_run):
                self._put(lines)
            else:
                self._unannounced += len(lines)
                self.lines_lost += len(lines)

    def finish(self, summary: Summary) -> None:
        self._put(self._last_lines(summary))
        self._outlet.close(self._can_wait)
        if self._outlet.reader_left:
            return
        self.lines_lost += self._outlet.lines_waiting
        if (failure := self._outlet.failure) is not None:
            raise OutputError(f"cannot print the beats: {getattr(failure, 'strerror', None) or failure}")

    def _can_wait(self) -> bool:
        return not self._status.info.live and not self._status.stop.is_set()

    def _can_hold_up_the_run(self) -> bool:
        return self._can_wait() and not (self._status.recording and self._outlet.stalled)

    def _put(self, lines: list[str]) -> None:
        if self._unannounced:
            lines, self._unannounced = [self._loss_line(self._unannounced), *lines], 0
        if lines:
            self._outlet.write("\n".join(lines) + "\n")


class BeatLines(LineOutput):
    """A plain line for each beat, for a log or a pager."""

    def _lines(self, update: Update) -> list[str]:
        return [
            f"beat at {clock(beat['time_s'], 3)}  {_whole(beat['heart_rate_bpm']):>3} bpm"
            f"  R-R {_whole(beat['rr_ms']):>4} ms  class {beat['morphology']}"
            f"  quality {beat['quality']}{'' if beat['good'] else ' (doubtful)'}"
            for beat in beat_fields(update.beats, self._status.info.fs)
        ]

    def _loss_line(self, count: int) -> str:
        return f"({count} lines dropped: nothing was reading them)"


def _whole(value: float | None) -> str:
    return "--" if value is None else f"{value:.0f}"
