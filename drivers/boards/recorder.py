"""The recorder that `ecgstream export` writes. docs/firmware.md describes its frames."""

import math
import struct
from binascii import crc_hqx
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from drivers.boards.board import Board, Decoder, Layout, Setup, raw_channel
from drivers.boards.frames import FrameCounter, Frames
from drivers.source import Channel

SAMPLE_FRAME, RESULT_FRAME, INFO_FRAME = range(3)
SAMPLE = struct.Struct("<Hiff")  # its number, its count, the rate, and counts a millivolt or 0
WRAP = 2**16
LEAD_OFF_COUNT = -(2**31) + 1

_SYNC = b"\xa5\xec"
_LENGTH = struct.Struct("<HH")  # of any frame but a sample's, and then its complement
_CRC_BYTES = 2
_LONGEST_PAYLOAD = 10_000  # a hop of clean samples at the highest rate


class Frame(NamedTuple):
    kind: int
    payload: bytes


class FrameReader:
    """Cuts the frames whose CRC holds out of a stream that may start anywhere and lose bytes."""

    def __init__(self) -> None:
        self.framed_bytes = 0
        self._pending = b""

    def read(self, data: bytes) -> list[Frame]:
        return list(self._frames(self._pending + data))

    def _frames(self, data: bytes) -> Iterator[Frame]:
        position = 0
        while (start := data.find(_SYNC, position)) >= 0:
            kind_at = start + len(_SYNC)
            if len(data) <= kind_at + _LENGTH.size:
                break
            first, end = _payload_at(data, kind_at)
            if len(data) < end + _CRC_BYTES:
                break
            position = kind_at
            if first and crc_hqx(data[kind_at:end], 0xFFFF) == data[end] | data[end + 1] << 8:
                position = end + _CRC_BYTES
                self.framed_bytes += position - start
                yield Frame(data[kind_at], data[first:end])
        self._pending = data[start:] if start >= 0 else data[position:][-1:]


def _payload_at(data: bytes, kind_at: int) -> tuple[int, int]:
    """Where it starts and ends; 0 and 0 if this is no frame."""
    if data[kind_at] == SAMPLE_FRAME:
        return kind_at + 1, kind_at + 1 + SAMPLE.size
    first, (length, complement) = kind_at + 1 + _LENGTH.size, _LENGTH.unpack_from(data, kind_at + 1)
    return (first, first + length) if length ^ complement == 0xFFFF and length <= _LONGEST_PAYLOAD else (0, 0)


class RecorderDecoder(Decoder):
    """Gives the raw samples. The board's own results are for `profile --port`."""

    def __init__(self, _: Setup) -> None:
        self._reader, self._counter = FrameReader(), FrameCounter(WRAP)

    def feed(self, data: bytes, *, last: bool = False) -> Frames:
        payloads = (frame.payload for frame in self._reader.read(data) if frame.kind == SAMPLE_FRAME)
        samples = [sample for sample in map(SAMPLE.unpack, payloads) if 0 < sample[2] < math.inf]
        self.framed_bytes = self._reader.framed_bytes
        if samples and self.layout is None:
            self.layout = _layout(*samples[0][2:])
        table = np.array(samples, np.float64).reshape(-1, 4)
        frames = self._counter.check(table[:, 1:2], table[:, 0].astype(np.int64), last)
        if len(frames.counts) and (lead_off := frames.counts[:, 0] == LEAD_OFF_COUNT).any():
            frames.counts, frames.lead_off = np.where(lead_off[:, None], np.nan, frames.counts), lead_off
        return frames


def _layout(fs: float, counts_per_mv: float) -> Layout:
    channel = raw_channel("ECG", 32)
    if 0 < counts_per_mv < math.inf:
        channel = Channel("ECG", counts_per_unit=_as_written(counts_per_mv), bits=32)
    return Layout((channel,), rates=(_as_written(fs),), wrap=WRAP)


def _as_written(single: float) -> float:
    """The shortest decimal that is this number in single precision."""
    return float(str(np.float32(single)))


ECGSTREAM = Board("ecgstream", (230400, 500000, 2000000), RecorderDecoder)
