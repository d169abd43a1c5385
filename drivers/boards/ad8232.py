"""SparkFun's AD8232 sketch, which has no clock but its serial port.

It prints as fast as the link allows, so a short line is followed sooner than a long one. Time is therefore
counted in bytes, and the readings are put on an even grid.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

from drivers.boards.board import Board, Decoder, Layout, Setup, adc_channel
from drivers.boards.frames import FrameList, Frames
from drivers.boards.lines import LEAD_OFF_MARK, MONITOR_STAMP, LineSplitter
from drivers.boards.text import TextDecoder

COUNTS_PER_MV = 1024 / 5000 * 1100  # 10 bits over 5 V, behind a gain of 1100
REST_COUNT = 338  # half of the module's 3.3 V
BYTES_PER_S = 961.5  # what a 16 MHz AVR makes of 9600 baud

_GRID_BYTES = 5  # a three-digit reading, CR and LF
_UNSATURATED_BAUD = 57600  # from here on the sketch's loop sets the pace, and the lines come evenly
_LINE = re.compile(rb"(%b)?(0|[1-9]\d{0,2}|10[01]\d|102[0-3]|!)\r?" % MONITOR_STAMP)
_CHANNEL = replace(adc_channel("ECG", 10, COUNTS_PER_MV), zero_count=REST_COUNT)
_SCALE_NOTE = "Millivolts assume a 5 V ADC reference; for 3.3 V give --gain 341."
_LEAD_OFF, _UNREADABLE = -1, -2  # in place of a reading


class ByteClockDecoder(Decoder):
    def __init__(self, setup: Setup) -> None:
        bytes_per_s = BYTES_PER_S * (setup.baud or 9600) / 9600
        self.layout = Layout((_CHANNEL,), (bytes_per_s / _GRID_BYTES,), scale_note=_SCALE_NOTE)
        self._splitter = LineSplitter()
        self._lines_seen = 0
        self._held: tuple[int, int] | None = None  # the last line's reading and length
        self._to_grid = 0  # bytes from the start of that line to the next grid point

    def feed(self, data: bytes, *, last: bool = False) -> Frames:
        found = FrameList()
        lines_begun = 1 + self._splitter.mid_line  # counting the one that is held
        for index, line in enumerate(self._splitter.split(data)):
            self._lines_seen += 1
            reading, length = self._read(line)
            if self._held is not None:
                # The port may have opened in the middle of the first line.
                cut_short = self._lines_seen == 2 and self._held[0] >= 0 and self._held[1] < length
                if not cut_short:
                    self._fill(*self._held, reading, found)
            elif reading == _UNREADABLE:
                continue
            self._held = reading, length
            if index < lines_begun:
                found.begun_earlier = len(found.rows)
        if last and self._held is not None:
            self._fill(*self._held, self._held[0], found)
            self._held = None
        return found.frames()

    def _read(self, line: bytes) -> tuple[int, int]:
        match = _LINE.fullmatch(line)
        if match is None:
            return _UNREADABLE, len(line) + 1
        self.framed_bytes += len(line) + 1
        stamp, text = match.groups()
        return _LEAD_OFF if text == LEAD_OFF_MARK else int(text), len(text) + 2 if stamp else len(line) + 1

    def _fill(self, reading: int, length: int, following: int, found: FrameList) -> None:
        """Adds the grid points that fall within one line."""
        slope = (following - reading) / length if following >= 0 else 0
        for offset in range(self._to_grid, length, _GRID_BYTES):
            if reading == _LEAD_OFF:
                found.add_lead_off((math.nan,))
            elif reading == _UNREADABLE:
                found.lose(1)
            else:
                found.rows.append((round(reading + slope * offset),))
        self._to_grid = (self._to_grid - length) % _GRID_BYTES


class _EvenLineDecoder(TextDecoder):
    def _describe(self, names: Sequence[str], lead: int) -> Layout:
        layout = super()._describe(names, lead)
        channels = list(layout.channels)
        channels[lead] = replace(_CHANNEL, name=names[lead])
        return replace(layout, channels=tuple(channels), scale_note=_SCALE_NOTE)


def has_a_delay(lines_per_s: float) -> bool:
    """Whether a sketch is too slow to fill even 9600 baud. Its own loop then sets the pace."""
    return lines_per_s < 0.9 * BYTES_PER_S / _GRID_BYTES


def _decoder(setup: Setup) -> Decoder:
    even = (setup.baud or 0) >= _UNSATURATED_BAUD or (setup.fs is not None and has_a_delay(setup.fs))
    return _EvenLineDecoder(setup) if even else ByteClockDecoder(setup)


AD8232 = Board("ad8232", (9600, 115200), _decoder)
