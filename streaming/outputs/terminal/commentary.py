"""Status for a person to read, as plain lines."""

import time
from collections.abc import Iterator
from typing import Self, TextIO

from drivers.source import StreamInfo
from streaming.outputs.interface import Output, Update
from streaming.outputs.outlet import Outlet
from streaming.outputs.run_events import Event, Summary
from streaming.outputs.status import GAP, Status
from streaming.outputs.wording import (
    AWAITING_COMPILER,
    COMPILING,
    EPISODES,
    LABELS,
    STATES,
    clock,
    counted,
    lasting,
    percent,
    printable,
    run_length,
)

BACKLOG_CHARACTERS = 1 << 18
PROGRESS_EVERY_S = 10.0
# A loose wire, or a long file at full speed, makes more events than anyone can read.
BURST_LINES = 40
LINES_PER_S = 2.0


class Commentary(Output):
    """Says what the source is, what happens to the signal, and how the run went. It never waits."""

    shows_beats = False

    def __init__(self, stream: TextIO) -> None:
        self._outlet = Outlet(stream, BACKLOG_CHARACTERS)
        self._allowance = float(BURST_LINES)
        self._allowed_s = time.monotonic()
        self._left_out = 0
        self._said_waiting = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._outlet.close()

    def tell(self, text: str) -> None:
        self._outlet.write(printable(text) + "\n")

    def _introduce(self, info: StreamInfo) -> None:
        leads = [info.channels[lead] for lead in info.leads]
        names = ", ".join(lead.name for lead in leads)
        length = f", about {clock(info.length / info.fs)} long" if info.length else ""
        self.tell(f"{info.name}: {'lead' if len(leads) == 1 else 'leads'} {names} at {info.fs:g} Hz{length}")
        for note in info.notes:
            self.tell(note)
        said = any("uncalibrated" in note.lower() for note in info.notes)
        if not said and not all(lead.calibrated for lead in leads):
            self.tell(
                "This source is uncalibrated: times and rates are right, but heights are not millivolts."
            )

    def start(self, status: Status) -> None:
        self._status = status
        self._introduce(status.info)
        if status.compiling:
            self.tell(COMPILING)
        self._started_s = time.monotonic()
        self._progress_due_s = self._started_s + PROGRESS_EVERY_S

    def write(self, update: Update) -> None:
        over = {(event.kind, event.start) for event in update.events if event.end is not None}
        for event in sorted(update.events, key=lambda event: event.start):
            if event.kind in EPISODES and event.end is None and (event.kind, event.start) in over:
                continue
            if line := self._event_line(event):
                when = clock(event.start / self._status.info.fs, 1)
                self._tell_sparingly(f"{when}  {line}", first=bool(event.message))
        waiting = self._status.compiling and self._status.source_ended and not update.events
        if waiting and not self._said_waiting:
            self._said_waiting = True
            self.tell(f"The signal has ended. {AWAITING_COMPILER} Ctrl-C leaves them out.")
        self._show(update)

    def finish(self, summary: Summary) -> None:
        if self._left_out:
            self.tell(f"({counted(self._left_out, 'more event')} not shown; --out and --jsonl have them all)")
        if summary["samples"] and not self._status.compiling:
            for line in _closing_lines(summary):
                self.tell(line)
        for warning in summary.get("storage", {}).get("warnings", ()):
            self.tell(f"Warning: {warning}.")

    def _show(self, update: Update) -> None:
        if time.monotonic() < self._progress_due_s or not self._outlet.idle:
            return
        self._progress_due_s = time.monotonic() + PROGRESS_EVERY_S
        status = self._status
        done = "" if status.progress is None else f" ({status.progress:.0%})"
        rate = "no heart rate" if status.heart_rate_bpm is None else f"{status.heart_rate_bpm:.0f} bpm"
        counts = f"{counted(status.beats, 'beat')}, {counted(status.samples_lost, 'sample')} lost"
        line = f"{clock(status.time_s)}{done}  {STATES[status.state][0]}, {rate}, {counts}"
        self.tell(". ".join(filter(None, (line, status.present_episodes))))

    def _event_line(self, event: Event) -> str:
        if event.kind in STATES:
            name, advice = STATES[event.kind][0], self._status.advice(event.kind)
            return f"{name}. {advice}".strip() if event.end is None else ""
        if event.kind in EPISODES:
            lasted = " begins" if event.end is None else f": {lasting(event.length / self._status.info.fs)}"
            return f"{EPISODES[event.kind]}{lasted}."
        if event.kind == GAP:
            return "" if event.end is None else f"Gap: {counted(event.length, 'sample')} lost."
        return event.message or event.kind

    def _tell_sparingly(self, line: str, first: bool) -> None:
        """Lines that come `first` may borrow, so that a flood of gaps does not hide a disconnect."""
        now_s = time.monotonic()
        self._allowance = min(BURST_LINES, self._allowance + (now_s - self._allowed_s) * LINES_PER_S)
        self._allowed_s = now_s
        if self._allowance >= (-BURST_LINES if first else 1) and self._outlet.has_room():
            self._allowance -= 1
            self.tell(line)
        else:
            self._left_out += 1


def _closing_lines(summary: Summary) -> Iterator[str]:
    yield (
        f"{counted(summary['beats'], 'beat')} in {run_length(summary['duration_s'], summary['fs'])};"
        f" signal good {percent(summary['good_signal_fraction'])} of the time;"
        f" {counted(summary['samples_lost'], 'sample')} lost."
    )
    if summary["mean_heart_rate_bpm"] is None:
        yield "No heart rate: the signal never supported one."
    else:
        mean, lowest, highest = (summary[f"{name}_heart_rate_bpm"] for name in ("mean", "lowest", "highest"))
        yield f"Heart rate {mean:.0f} bpm (lowest {lowest:.0f}, highest {highest:.0f})."
    beats = [
        counted(summary["labels"][label], f"{LABELS[label]} beat")
        for label in "VS"
        if summary["labels"][label]
    ]
    episodes = [
        f"{EPISODES[kind].lower()} ({counted(found['count'], 'time')}, {lasting(found['duration_s'])})"
        for kind, found in summary["episodes"].items()
        if found["count"]
    ]
    if episodes or beats:
        yield f"Notes for review, not a diagnosis: {', '.join(episodes + beats)}."
