"""Any sketch that prints one line for each sample, with `!` for an electrode that is off."""

import math
import re
from collections import deque
from collections.abc import Sequence

from drivers.boards.board import Board, Decoder, Layout, Setup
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
    steady_step,
)
from drivers.source import UNCALIBRATED, Channel

_LINES_TO_LEARN_ONE_COLUMN = 2
_LINES_TO_LEARN_COLUMNS = 32  # enough to tell a counter from a signal
_LEAD_OFF_LINES_TO_START = 8
_LONGEST_COUNTED_GAP = 10_000  # lines; after a greater leap the clock decides


class _CounterColumn:
    """Finds lost lines from a counter or time column, whatever its step and wherever it wraps."""

    def __init__(self, column: int, step: float) -> None:
        self._column, self._step = column, step
        self._previous: float | None = None
        self._held: Sequence[bytes] | None = None  # a line that jumped: only the next can bear it out

    def add(self, row: Sequence[bytes], found: FrameList) -> None:
        value = float(row[self._column])
        if self._held is not None and self._previous is not None:
            held = float(self._held[self._column])
            if self._steps(held, value) == 1 or self._previous < held < value:
                self.release(found)
        self._held = None
        if self._previous is None or self._steps(self._previous, value) == 1:
            found.rows.append(row)
            self._previous = value
        else:
            self._held = row

    def release(self, found: FrameList) -> None:
        if self._held is not None and self._previous is not None:
            value = float(self._held[self._column])
            lost = self._steps(self._previous, value) - 1
            found.lose(lost if 0 < lost <= _LONGEST_COUNTED_GAP else 0)
            found.rows.append(self._held)
            self._previous, self._held = value, None

    def restart(self, found: FrameList) -> None:
        self.release(found)
        self._previous = None

    def _steps(self, earlier: float, later: float) -> int:
        return round((later - earlier) / self._step)


class TextDecoder(Decoder):
    """Learns the columns from the first lines, then takes only lines like them."""

    def __init__(self, setup: Setup) -> None:
        self._splitter = LineSplitter()
        self._lines_seen = 0
        self._early: deque[bytes] = deque(maxlen=256)  # lines that wait for the columns to be known
        self._alike: list[Reading] = []  # the latest of them that have the same columns
        self._heading = b""
        self._labels: Sequence[bytes] = ()
        self._pattern: re.Pattern[bytes] | None = None
        self._only_column: int | None = None
        self._counter: _CounterColumn | None = None
        self._line_length = 0  # of the last good line; 0 before the first

    def feed(self, data: bytes, *, last: bool = False) -> Frames:
        found = FrameList()
        lines = iter(self._splitter.split(data))
        while self._pattern is None and (line := next(lines, None)) is not None:
            self._study(line, found)
        if self._pattern is None and last and self._alike:
            self._settle(found)
        self._read(list(lines), found)
        if last and self._counter is not None:
            self._counter.release(found)
        return found.frames()

    def _channel(self, name: str) -> Channel:
        return Channel(name, UNCALIBRATED)

    def _study(self, line: bytes, found: FrameList) -> None:
        self._lines_seen += 1
        self._early.append(line)
        reading = read_line(line)
        if reading is not None:
            # The port may have opened in the middle of the first line.
            if self._lines_seen == 2 and len(content(self._early[0])) < len(content(line)) and self._alike:
                self._early.popleft()
                self._alike.clear()
            if self._alike and self._alike[0].labels != reading.labels:
                self._alike.clear()
            self._alike.append(reading)
            needed = _LINES_TO_LEARN_ONE_COLUMN if len(reading.labels) == 1 else _LINES_TO_LEARN_COLUMNS
            if len(self._alike) >= needed:
                self._settle(found)
        elif content(line) == LEAD_OFF_MARK:
            self._study_lead_off(found)
        elif content(line) and not self._alike:
            self._heading = content(line)

    def _study_lead_off(self, found: FrameList) -> None:
        """A run may well begin before the electrodes are on, and then there are no columns to learn from."""
        marks = sum(content(line) == LEAD_OFF_MARK for line in self._early)
        if self.layout is None and marks < _LEAD_OFF_LINES_TO_START:
            return
        if self._alike:
            self._settle(found)
            return
        self.layout = Layout((self._channel("ECG"),), rates=())
        self._read(list(self._early), found)
        self._early.clear()

    def _settle(self, found: FrameList) -> None:
        self._labels = self._alike[0].labels
        self._pattern = pattern_for(self._labels)
        names = column_names(self._labels, self._heading)
        steps = [steady_step(column) for column in zip(*(line.values for line in self._alike), strict=True)]
        signals = [column for column, step in enumerate(steps) if step is None] or list(range(len(steps)))
        lead = next((column for column in signals if re.search("(?i)e[ck]g", names[column])), signals[0])
        if self.layout is not None:  # already promised as one channel
            self._only_column = lead
        else:
            notes = (f"The lines have the columns {', '.join(names)}.",) if len(names) > 1 else ()
            self.layout = Layout(tuple(map(self._channel, names)), rates=(), lead=lead, notes=notes)
            for column, step in enumerate(steps):
                # Rounding hides a lost line in a time column that moves by only a few units.
                if column not in signals and step is not None and (step >= 4 or step == 1):
                    self._counter = _CounterColumn(column, step)
                    break
        self._read(list(self._early), found)
        self._early.clear()

    def _read(self, lines: list[bytes], found: FrameList) -> None:
        for line in lines:
            columns = self._pattern and self._pattern.fullmatch(line)
            if not columns:
                self._read_other(line, found)
                continue
            if self._counter is not None:
                self._counter.add(columns.groups(), found)
            elif self._only_column is not None:
                found.rows.append((columns[self._only_column + 1],))
            else:
                found.rows.append(columns.groups())
            self._line_length = len(line) + 1
            self.framed_bytes += self._line_length

    def _read_other(self, line: bytes, found: FrameList) -> None:
        assert self.layout is not None
        text = content(line)
        if text == LEAD_OFF_MARK:
            if self._counter is not None:
                self._counter.restart(found)
            found.add_lead_off([math.nan] * len(self.layout.channels))
            self.framed_bytes += len(line) + 1
        elif text and self._line_length and self._counter is None and not is_message(text, self._labels):
            # A lost line end joins two lines into one.
            found.lose(max(1, round((len(line) + 1) / self._line_length)))


ASCII = Board("ascii", (115200, 9600, 57600), TextDecoder)
