"""OpenBCI Cyton, with or without the Daisy module."""

import re

import numpy as np

from drivers.boards.board import Board, Handshake, Layout, Setup, raw_channel
from drivers.boards.frames import FrameCounter, Frames, no_frames
from drivers.boards.framing import ConfirmingFramer, FixedFrameDecoder, FrameBytes, big_endian_words
from drivers.source import Channel, Samples

COUNTS_PER_MV = 24 * (2**23 - 1) / 4500  # at the gain of 24 that a reset restores, against 4.5 V

_SIZE = 33
_ACCELEROMETER_STOP = 0xC0  # other stop bytes give the six auxiliary bytes other meanings
_BYTE_WEIGHTS = np.array([65536.0, 256.0, 1.0])


class _CytonFramer(ConfirmingFramer):
    """A steady channel can hold one sync byte and half a stop byte for good, so the counter must move too."""

    def __init__(self) -> None:
        super().__init__(rb"\xa0.{31}[\xc0-\xcf]", _SIZE)
        self._in_step = True  # the stream begins with a frame when it has just been started

    def _follows(self, data: bytes, first: int, second: int) -> bool:
        return (data[second + 1] - data[first + 1]) % 256 == 1


class CytonDecoder(FixedFrameDecoder):
    def __init__(self, setup: Setup) -> None:
        self._daisy = b"On Daisy" in setup.greeting
        self._framer = _CytonFramer()
        self._unpaired = np.empty((0, _SIZE), np.uint8)
        frames_per_sample = 2 if self._daisy else 1
        inputs = range(1, 8 * frames_per_sample + 1)
        self.layout = Layout(
            (
                *(Channel(f"ch{number}", counts_per_unit=COUNTS_PER_MV, bits=24) for number in inputs),
                *(raw_channel(f"accel_{axis}", 16, "g", 8000) for axis in "xyz"),
            ),
            rates=(250 / frames_per_sample,),
            wrap=256 // frames_per_sample,
        )
        self._counter = FrameCounter(self.layout.wrap)

    def _unpack(self, frames: FrameBytes, gaps: dict[int, int], last: bool) -> Frames:
        if self._daisy:
            return self._unpack_pairs(frames, last)
        return self._counter.check(np.hstack((_inputs(frames), _acceleration(frames))), frames[:, 1], last)

    def _unpack_pairs(self, frames: FrameBytes, last: bool) -> Frames:
        """An odd frame carries channels 1 to 8, and the even one after it 9 to 16."""
        frames = np.vstack((self._unpaired, frames))
        if not len(frames):
            return no_frames()
        self._unpaired = frames[-1:].copy()
        counters = frames[:, 1]
        firsts = np.flatnonzero((counters[:-1] % 2 == 1) & (counters[1:] - counters[:-1] == 1))
        odd, even = frames[firsts], frames[firsts + 1]
        earlier, later = _acceleration(odd), _acceleration(even)
        acceleration = np.where(later.any(axis=1, keepdims=True), later, earlier)
        counts = np.hstack((_inputs(odd), _inputs(even), acceleration))
        return self._counter.check(counts, odd[:, 1] // 2, last)


def _inputs(frames: FrameBytes) -> Samples:
    unsigned = frames[:, 2:26].reshape(-1, 8, 3) @ _BYTE_WEIGHTS
    signed: Samples = np.where(unsigned < 2**23, unsigned, unsigned - 2**24)
    return signed


def _acceleration(frames: FrameBytes) -> Samples:
    """Zero between the accelerometer's updates, as the board sends it."""
    return np.where(frames[:, 32:] == _ACCELEROMETER_STOP, big_endian_words(frames[:, 26:32], ">i2"), 0.0)


CYTON = Board(
    "cyton",
    (115200,),
    CytonDecoder,
    Handshake(
        hello=(b"s", b"v"),  # opening the port does not stop it
        answer=re.compile(rb"[\t\n\r -~]{0,400}?\$\$\$"),  # the wording varies; the end does not
        patience_s=2.0,
        start=lambda setup: (b"b",),
        stop=b"s",
        refusal=(b"Failure", "the dongle cannot reach the Cyton; switch the board on, to PC"),
        risk=1,  # `v` starts a BITalino
    ),
)
