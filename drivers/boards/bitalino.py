"""BITalino (r)evolution."""

import re
from functools import cache

import numpy as np
from numpy.typing import NDArray

from drivers.boards.board import Board, Handshake, Layout, Setup, adc_channel
from drivers.boards.frames import FrameCounter, Frames
from drivers.boards.framing import FixedFrameDecoder, FrameBytes, Framer
from drivers.source import Channel, SourceError

COUNTS_PER_MV = 1024 / 3.3 * 1100 / 1000  # 10 bits over 3.3 V, behind the ECG sensor's gain of 1100

_INPUTS = ("A1", "A2", "A3", "A4", "A5", "A6")
_ECG_INPUT = "A2"
_SLOT_BITS = (10, 10, 10, 10, 6, 6)
_FRAME_SIZES = (3, 4, 6, 7, 8, 8)  # for one to six inputs
_RATE_COMMANDS = {1000: b"\xc3", 100: b"\x83"}
_STOP = b"\xff"  # unlike 00, it means nothing to an idle board


@cache
def _remainders(bits_after: int) -> NDArray[np.uint8]:
    """For each byte with that many bits after it, its share of the frame's remainder by x^4 + x + 1."""
    values = np.arange(256) << bits_after % 15  # x^15 = 1
    for bit in range(22, 3, -1):
        values = np.where(values >> bit & 1, values ^ (0b10011 << (bit - 4)), values)
    return values.astype(np.uint8)


class _BitalinoFramer(Framer):
    """There is no sync byte, and one window in 16 passes the CRC: only a run of sequence numbers will do."""

    lock_frames = 4

    def __init__(self, size: int) -> None:
        super().__init__(b"", size)
        # The CRC is the last nibble, so a good frame as a whole leaves no remainder.
        self._shares = [_remainders(8 * (size - 1 - index)) for index in range(size)]
        self._sequence: int | None = None  # of the frame before, while in step
        self._locks: tuple[bytes, bytes] = (b"", b"")  # for which data, and a flag for each of its places

    def _passes(self, columns: list[NDArray[np.uint8]]) -> NDArray[np.bool_]:
        remainder = self._shares[0][columns[0]]
        for shares, column in zip(self._shares[1:], columns[1:], strict=True):
            remainder ^= shares[column]
        passes: NDArray[np.bool_] = remainder == 0
        return passes

    def _search(self, data: bytes, position: int, last: bool) -> int | None:
        if self._locks[0] is not data:
            self._locks = data, self._places_to_lock(data)
        start = self._locks[1].find(1, position)
        self._sequence = None
        return start if start >= 0 else None

    def _places_to_lock(self, data: bytes) -> bytes:
        size, stream = self.size, np.frombuffer(data, np.uint8)
        if len(data) < self.lock_frames * size:
            return b""
        windows = len(data) - size + 1
        passes = self._passes([stream[index : index + windows] for index in range(size)])
        sequence = stream[size - 1 :] >> 4
        followed = passes[:-size] & passes[size:] & ((sequence[size:] - sequence[:-size]) % 16 == 1)
        for _ in range(self.lock_frames - 2):
            followed = followed[:-size] & followed[size:]
        return bytes(followed)

    def _end_of_run(self, data: bytes, position: int) -> int:
        size = self.size
        while count := min((len(data) - position) // size, 1024):  # in pieces, or damage costs its square
            frames = np.frombuffer(data, np.uint8, count * size, position).reshape(count, size)
            first = int(frames[0, -1] >> 4) if self._sequence is None else self._sequence + 1
            good = self._passes(list(frames.T)) & (frames[:, -1] >> 4 == np.arange(first, first + count) % 16)
            run = count if good.all() else int(good.argmin())
            position, self._sequence = position + run * size, (first + run - 1) % 16
            if run < count:
                break
        return position


class BitalinoDecoder(FixedFrameDecoder):
    def __init__(self, setup: Setup) -> None:
        self._asked_for = _inputs_for(setup)
        self._started_by_us = setup.baud is not None
        self._counter = FrameCounter(16)

    def _learn(self, window: bytes) -> None:
        for count in (len(self._asked_for), 6, 4, 3, 2, 1):
            size = _FRAME_SIZES[count - 1]
            if 2 * _BitalinoFramer(size).cut(window)[0].size > len(window):
                names = self._asked_for if count == len(self._asked_for) else _INPUTS[:count]
                self.layout = Layout(
                    tuple(map(self._channel, names, _SLOT_BITS)),
                    rates=(1000,) if self._started_by_us else tuple(_RATE_COMMANDS),
                    lead=names.index(_ECG_INPUT) if _ECG_INPUT in names else 0,
                    wrap=16,
                )
                self._framer = _BitalinoFramer(size)
                return

    def _channel(self, name: str, bits: int) -> Channel:
        if name not in self._asked_for:  # some other sensor
            return adc_channel(name, bits)
        return adc_channel(name, bits, COUNTS_PER_MV * 2**bits / 1024)

    def _unpack(self, frames: FrameBytes, gaps: dict[int, int], last: bool) -> Frames:
        assert self.layout is not None
        # Fields run from the top of the frame, read as one little-endian number.
        padded = np.zeros((len(frames), 8), np.uint8)
        padded[:, 8 - frames.shape[1] :] = frames
        widths = np.array(_SLOT_BITS[: len(self.layout.channels)], np.uint64)
        counts = padded.view("<u8") >> (52 - np.cumsum(widths)) & ((1 << widths) - 1)
        return self._counter.check(counts.astype(np.float64), frames[:, -1] >> 4, last)


def _inputs_for(setup: Setup) -> tuple[str, ...]:
    named = {lead.upper() for lead in setup.leads}
    return tuple(name for name in _INPUTS if name in named) or (_ECG_INPUT,)


def _start(setup: Setup) -> tuple[bytes, ...]:
    fs = setup.fs or 1000
    rate = next((command for hz, command in _RATE_COMMANDS.items() if abs(fs / hz - 1) < 0.05), None)
    if rate is None:
        raise SourceError(f"a BITalino cannot sample an ECG at {fs:g} Hz; give --fs 100 or --fs 1000")
    mask = sum(1 << _INPUTS.index(name) for name in _inputs_for(setup))
    return rate, bytes([mask << 2 | 1])


BITALINO = Board(
    "bitalino",
    (115200,),
    BitalinoDecoder,
    Handshake(
        hello=(_STOP, b"\x07"),
        answer=re.compile(rb"BITalino[ -~]{0,32}\r?\n"),
        patience_s=1.0,
        start=_start,
        stop=_STOP,
        sets_rate=True,
    ),
)
