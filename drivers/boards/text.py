"""Any sketch that prints one line for each sample, with `!` for an electrode that is off."""

import math
import re
from collections import deque
from collections.abc import Sequence

import numpy as np

from drivers.boards.board import Board, Decoder, Layout, Setup
from drivers.boards.counter_column import CounterColumn, steady_step
from drivers.boards.frames import FrameList, Frames
from drivers.boards.lines import (
    LEAD_OFF_MARK,
    LineSplitter,
    Reading,
    column_names,
    content,
    is_message,
    pattern_for,
    read_line,
)
from drivers.source import UNCALIBRATED, Channel

_LINES_TO_LEARN_ONE_COLUMN = 2
_LINES_TO_LEARN_COLUMNS = 64  # enough to tell a counter from a signal
_LEAD_OFF_LINES_TO_START = 8
_MOST_EARLY_LINES = 256


class TextDecoder(Decoder):
    """Learns the columns from the first lines, then takes only lines like them."""

    def __init__(self, setup: Setup) -> None:
        self._splitter = LineSplitter()
        self._lines_seen = 0
        self._early: deque[bytes] = deque(maxlen=_MOST_EARLY_LINES)  # waiting for the columns to be known
        self._alike: list[Reading] = []  # the latest of them that have the same columns
        self._heading = b""
        self._labels: Sequence[bytes] = ()
        self._pattern: re.Pattern[bytes] | None = None
        self._kept = slice(None)  # of the columns
        self._clock_columns: list[int] = []
        self._counter: CounterColumn | None = None
        self._line_length = 0  # of the last good line; 0 before the first

    def feed(self, data: bytes, *, last: bool = False) -> Frames:
        found = FrameList()
        found.begun_earlier = int(self._splitter.mid_line)
        lines = iter(self._splitter.split(data))
        while self._pattern is None and (line := next(lines, None)) is not None:
            self._study(line, found)
        if self._pattern is None and last and self._alike:
            self._settle(found)
        self._read(list(lines), found)
        if last and self._counter is not None:
            self._counter.release(found)
        frames = found.frames()
        for column in self._clock_columns if len(frames.counts) else ():
            # micros() soon outgrows what a record can hold.
            frames.counts[:, column] = np.fmod(frames.counts[:, column], 2**31)
        return frames

    def _describe(self, names: Sequence[str], lead: int) -> Layout:
        notes = (f"The lines have the columns {', '.join(names)}.",) if len(names) > 1 else ()
        return Layout(tuple(Channel(name, UNCALIBRATED) for name in names), rates=(), lead=lead, notes=notes)

    def _study(self, line: bytes, found: FrameList) -> None:
        self._lines_seen += 1
        reading, text = read_line(line), content(line)
        if reading is not None or text == LEAD_OFF_MARK or self._alike:
            self._early.append(line)
        if reading is not None:
            # The port may have opened in the middle of the first line.
            if self._lines_seen == 2 and self._alike and len(content(self._early[0])) < len(text):
                self._early.popleft()
                self._alike.clear()
            if self._alike and self._alike[0].labels != reading.labels:
                self._alike.clear()
            self._alike.append(reading)
            needed = _LINES_TO_LEARN_ONE_COLUMN if len(reading.labels) == 1 else _LINES_TO_LEARN_COLUMNS
            if len(self._alike) >= needed:
                self._settle(found)
        elif text == LEAD_OFF_MARK:
            self._study_lead_off(found)
        elif text and not self._alike:
            self._heading = text

    def _study_lead_off(self, found: FrameList) -> None:
        """A run may well begin before the electrodes are on, and then there are no columns to learn from."""
        if self._alike:
            if len(self._early) == _MOST_EARLY_LINES:
                self._settle(found)
        elif self.layout is not None or len(self._early) >= _LEAD_OFF_LINES_TO_START:
            self.layout = self._describe(["ECG"], 0)
            self._read(list(self._early), found)
            self._early.clear()

    def _settle(self, found: FrameList) -> None:
        self._labels = self._alike[0].labels
        self._pattern = pattern_for(self._labels)
        names = column_names(self._labels, self._heading)
        columns = list(zip(*(line.values for line in self._alike), strict=True))
        steps = list(map(steady_step, columns))
        signals = [column for column, step in enumerate(steps) if step is None] or list(range(len(steps)))
        lead = next((column for column in signals if re.search("(?i)e[ck]g", names[column])), signals[0])
        if self.layout is None:
            self.layout = self._describe(names, lead)
            self._clock_columns = [column for column in range(len(steps)) if column not in signals]
        else:  # it was given out as one channel while the electrodes were off
            self._kept = slice(lead, lead + 1)
        for column, step in enumerate(steps):
            # Rounding hides a lost line in a time column that moves by only a few units.
            if column not in signals and step is not None and (step >= 4 or step == 1):
                self._counter = CounterColumn(column, step)
                break
        self._read(list(self._early), found)
        self._early.clear()

    def _read(self, lines: list[bytes], found: FrameList) -> None:
        for line in lines:
            columns = self._pattern and self._pattern.fullmatch(line)
            if not columns:
                self._read_other(line, found)
                continue
            row = columns.groups()[self._kept]
            if self._counter is None:
                found.rows.append(row)
            elif not self._counter.add(columns.groups(), row, found):
                self._counter = None
            self._line_length = len(line) + 1
            self.framed_bytes += self._line_length

    def _read_other(self, line: bytes, found: FrameList) -> None:
        assert self.layout is not None
        text = content(line)
        if text == LEAD_OFF_MARK:
            if self._counter is not None:
                self._counter.release(found)
            found.add_lead_off([math.nan] * len(self.layout.channels))
            self.framed_bytes += len(line) + 1
        elif text and self._line_length and self._counter is None and not is_message(text, self._labels):
            # A lost line end joins two lines into one.
            found.lose(max(1, round((len(line) + 1) / self._line_length)))


ASCII = Board("ascii", (9600, 115200, 57600), TextDecoder)
