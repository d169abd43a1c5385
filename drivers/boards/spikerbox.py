"""Backyard Brains' Heart and Brain SpikerBox, and its relatives with more channels."""

import re

import numpy as np

from drivers.boards.board import Board, Layout, Setup, adc_channel
from drivers.boards.frames import Frames
from drivers.boards.framing import FixedFrameDecoder, FrameBytes, Framer

COUNTS_PER_MV = 1024 / 5000 * 3840  # 10 bits over 5 V, behind a gain of 3840
TIMER_HZ = 2e6 / 199  # what the advertised 10 kHz comes to

_MESSAGE_START = b"\xff\xff\x01\x01\x80\xff"
_MESSAGE_END = b"\xff\xff\x01\x01\x81\xff"
_LONGEST_MESSAGE = 128  # bytes, with both marks
_MOST_CHANNELS = 6
_LOCK_FRAMES = 16


class _MessageFilter:
    """Removes the messages that the board inserts anywhere, even between the two bytes of a sample."""

    def __init__(self) -> None:
        self._pending = b""

    def samples_only(self, data: bytes, last: bool) -> bytes:
        data = self._pending + data
        kept: list[bytes] = []
        position = 0
        while (start := data.find(_MESSAGE_START, position)) >= 0:
            kept.append(data[position:start])
            end = data.find(_MESSAGE_END, start + len(_MESSAGE_START), start + _LONGEST_MESSAGE)
            if end < 0 and len(data) - start < _LONGEST_MESSAGE and not last:
                self._pending = data[start:]
                return b"".join(kept)
            # A message whose end was damaged loses only its opening mark.
            position = start + len(_MESSAGE_START) if end < 0 else end + len(_MESSAGE_END)
        rest = data[position:]
        held = 0 if last else max(n for n in range(len(_MESSAGE_START)) if rest.endswith(_MESSAGE_START[:n]))
        self._pending = rest[len(rest) - held :]
        return b"".join((*kept, rest[: len(rest) - held]))


class SpikerboxDecoder(FixedFrameDecoder):
    def __init__(self, setup: Setup) -> None:
        self._messages = _MessageFilter()

    def feed(self, data: bytes, *, last: bool = False) -> Frames:
        return super().feed(self._messages.samples_only(data, last), last=last)

    def _learn(self, window: bytes) -> None:
        """Seven bits a byte, and only a frame's first byte has the top one set."""
        for channels in range(1, _MOST_CHANNELS + 1):
            pattern = rb"[\x80-\x87][\x00-\x7f]"
            if channels > 1:
                pattern = rb"[\x80-\xff][\x00-\x7f]{%d}" % (2 * channels - 1)
            if re.search(rb"(?:%b){%d}|\A(?:%b){2,}\Z" % (pattern, _LOCK_FRAMES, pattern), window):
                self.layout = _layout(channels)
                self._framer = Framer(pattern, 2 * channels)
                return

    def _unpack(self, frames: FrameBytes, gaps: dict[int, int], last: bool) -> Frames:
        return Frames((frames[:, 0::2] & 0x7F) * np.float64(128) + frames[:, 1::2], gaps)


def _layout(channels: int) -> Layout:
    if channels == 1:
        return Layout((adc_channel("ECG", 10, COUNTS_PER_MV),), (TIMER_HZ,))
    # The Human SpikerBox keeps 5 kHz; the older shield shares one timer among its channels.
    inputs = tuple(adc_channel(f"ch{number + 1}", 14) for number in range(channels))
    return Layout(inputs, (5000, TIMER_HZ / channels))


SPIKERBOX = Board("spikerbox", (222222, 230400), SpikerboxDecoder)
