"""The frame that all of ProtoCentral's boards send to its OpenView program, whatever their payload."""

import math
import re
import struct
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, TypeAlias

from drivers.boards.board import Decoder, Setup
from drivers.boards.frames import FrameList, Frames

_HEADER_SIZE = 5
_TRAILER = b"\x00\x0b"
DATA, ECG_BATCH, PPG_BATCH = 2, 3, 4
UNCONFIRMED = "The scale in millivolts is worked out from the firmware, and has not been confirmed."

Fields: TypeAlias = tuple[Any, ...]
Payloads: TypeAlias = dict[tuple[int, str], Callable[[Fields, FrameList], None] | None]


class EnvelopeDecoder(Decoder):
    """There is no counter or checksum, and the sync bytes may occur in data: length and trailer decide."""

    def __init__(self, setup: Setup) -> None:
        self._readers = {}
        for (kind, fields), reader in self._payloads().items():
            payload = struct.Struct("<" + fields)
            self._readers[struct.pack("<BBHB", 0x0A, 0xFA, payload.size, kind)] = payload, reader
        self._header = re.compile(b"|".join(map(re.escape, self._readers)))
        self._pending = b""
        self._skipped: int | None = None  # bytes since the last frame with an ECG; None before the first

    @abstractmethod
    def _payloads(self) -> Payloads:
        """For each frame type and `struct` format, what reads its fields; None if it holds no ECG."""

    def feed(self, data: bytes, *, last: bool = False) -> Frames:
        data, found = self._pending + data, FrameList()
        position = search_from = 0
        while header := self._header.search(data, search_from):
            payload, reader = self._readers[header[0]]
            start, end = header.start(), header.end() + payload.size + len(_TRAILER)
            if end > len(data):
                keep_from = start
                break
            if not data.startswith(_TRAILER, end - len(_TRAILER)):
                search_from = start + 1
                continue
            self._skip(start - position)
            if reader is not None:
                if self._skipped:
                    found.lose(_samples_in(self._skipped / (end - start), kind=header[0][-1]))
                self._skipped = 0
                reader(payload.unpack_from(data, header.end()), found)
            self.framed_bytes += end - start
            position = search_from = end
        else:
            keep_from = max(search_from, len(data) - _HEADER_SIZE + 1)
        self._skip(keep_from - position)
        self._pending = data[keep_from:]
        return found.frames()

    def _skip(self, count: int) -> None:
        if self._skipped is not None:
            self._skipped += count


def _samples_in(damaged_frames: float, kind: int) -> int:
    # Between batches, less than half of one is more likely a damaged PPG frame.
    return 8 * round(damaged_frames) if kind == ECG_BATCH else math.ceil(damaged_frames)
