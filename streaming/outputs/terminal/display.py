"""The live display: heart rate, signal state, traces and progress, redrawn in place."""

import os
import sys
import time
from collections import deque
from collections.abc import Iterator
from itertools import groupby
from typing import IO, TextIO, cast

from rich.console import Console
from rich.live import Live
from rich.segment import Segment, Segments
from rich.style import Style

from streaming.outputs.interface import Update
from streaming.outputs.run_events import Event, Summary
from streaming.outputs.status import GAP, Status
from streaming.outputs.terminal.commentary import Commentary
from streaming.outputs.terminal.trace import Trace
from streaming.outputs.terminal.windows_console import enable_escapes
from streaming.outputs.wording import STATES, clock, counted, printable

REDRAW_EVERY_S = 0.25
TRACE_S = 5.0
WIDEST = 100
LABEL_WIDTH = 7
TRACE_ROWS = {"raw": 3, "clean": 5}
OTHER_ROWS = 7
MOST_LABELS = 64  # more than the trace and its delay hold

DIM, BOLD, GREEN = Style(dim=True), Style(bold=True), Style(color="green")
STATE_STYLES = {"starting": DIM, "good": GREEN, "noisy": Style(color="yellow", bold=True)}
ALARM = Style(color="red", bold=True)


def can_draw() -> bool:
    return not Console(stderr=True).is_dumb_terminal and enable_escapes(sys.stderr)


def _has_braille() -> bool:
    """The fonts of Windows' classic console have none. Windows Terminal and the editors name themselves."""
    return os.name != "nt" or "WT_SESSION" in os.environ or "TERM_PROGRAM" in os.environ


class Display(Commentary):
    """Messages scroll by above the display. A terminal that falls behind just misses frames."""

    shows_beats = True

    def __init__(self, stream: TextIO) -> None:
        super().__init__(stream)
        self._console = Console(file=cast(IO[str], self._outlet), force_terminal=True, legacy_windows=False)
        self._unicode = self._console.encoding.startswith("utf")
        self._redraw_due_s = 0.0
        self._live = Live(
            console=self._console, auto_refresh=False, redirect_stdout=False, redirect_stderr=False
        )

    def tell(self, text: str) -> None:
        self._console.out(printable(text), highlight=False)

    def start(self, status: Status) -> None:
        super().start(status)
        info = status.info
        calibrated = info.channels[info.leads[0]].calibrated
        self._traces = {name: Trace(round(TRACE_S * info.fs), calibrated) for name in TRACE_ROWS}
        self._labels: deque[tuple[int, str]] = deque(maxlen=MOST_LABELS)
        self._clean_samples = 0
        self._live.start()
        self._console.show_cursor()  # or a killed run would leave the terminal without one

    def finish(self, summary: Summary) -> None:
        self._live.update(self._frame())
        self._live.stop()
        super().finish(summary)

    def _event_line(self, event: Event) -> str:
        return "" if event.kind in STATES or event.kind == GAP else super()._event_line(event)

    def _show(self, update: Update) -> None:
        self._traces["raw"].add(update.raw[:, self._status.info.leads[0]])
        self._traces["clean"].add(update.clean[:, 0])
        self._clean_samples += len(update.clean)
        if len(update.waves):
            self._labels += update.waves[["sample", "label"]].tolist()
        if time.monotonic() >= self._redraw_due_s and self._outlet.idle:
            self._redraw_due_s = time.monotonic() + REDRAW_EVERY_S
            self._live.update(self._frame(), refresh=True)

    def _frame(self) -> Segments:
        """Ready-made segments, because laying out text would cost more than all the signal processing."""
        width, height = self._console.size
        segments = []
        for row in self._rows(min(width - 1, WIDEST), height):
            segments += [*row, Segment.line()]
        return Segments(segments)

    def _rows(self, width: int, height: int) -> Iterator[list[Segment]]:
        status = self._status
        name, advice = STATES[status.state][0], status.advice(status.state)
        style = STATE_STYLES.get(status.state, ALARM)
        rate = "--" if status.heart_rate_bpm is None else f"{status.heart_rate_bpm:.0f}"
        yield []
        yield [Segment(f"{rate:>3} bpm", BOLD), Segment("   "), Segment(name, style)]
        yield [Segment(advice, style) if advice else Segment(status.present_episodes[:width])]
        if height >= OTHER_ROWS + sum(TRACE_ROWS.values()) and width > 2 * LABEL_WIDTH:
            yield from self._trace_rows(width - LABEL_WIDTH)
        lost = f"{counted(status.samples_lost, 'sample')} lost"
        yield [
            Segment(f"{clock(status.time_s)}   {counted(status.beats, 'beat')}   "),
            Segment(lost, ALARM if status.samples_lost else None),
            Segment("   Ctrl-C stops", DIM),
        ]
        if status.progress is not None:
            yield self._progress_bar(status.progress, width)

    def _trace_rows(self, width: int) -> Iterator[list[Segment]]:
        delay_s = self._status.pipeline.delay
        for name, style, labels in (("raw", DIM, ["raw"]), ("clean", GREEN, ["clean", f"-{delay_s:.1f} s"])):
            rows = self._traces[name].draw(width, TRACE_ROWS[name], braille=self._unicode and _has_braille())
            for label, row in zip([*labels, *[""] * len(rows)], rows, strict=False):
                yield [Segment(label.ljust(LABEL_WIDTH), DIM), Segment(row, style)]
        if self._status.labelled:
            yield [Segment("label".ljust(LABEL_WIDTH), DIM), *self._label_row(width)]

    def _label_row(self, width: int) -> list[Segment]:
        """Each beat's label, under its place in the clean trace."""
        length, cells = round(TRACE_S * self._status.info.fs), [" "] * width
        for sample, label in self._labels:
            column = (sample - self._clean_samples + length) * width // length
            if 0 <= column < width and cells[column] in " N":
                cells[column] = label
        return [Segment("".join(run), DIM if plain else BOLD) for plain, run in groupby(cells, " N".count)]

    def _progress_bar(self, done: float, width: int) -> list[Segment]:
        elapsed_s = time.monotonic() - self._started_s
        left = f", {clock(elapsed_s * (1 - done) / done)} left" if done and elapsed_s > 2 else ""
        length = max(width - len(" 100%, 23:59:59 left"), 0)
        filled = round(done * length)
        full, empty = "━─" if self._unicode else "#."
        bar = [Segment(full * filled, GREEN), Segment(empty * (length - filled), DIM)]
        return [*bar, Segment(f" {done:4.0%}{left}")]
