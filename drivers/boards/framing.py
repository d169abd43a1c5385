"""Finds frames of a fixed size in a stream that may start anywhere and lose bytes."""

import re
from abc import abstractmethod
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from drivers.boards.board import Decoder
from drivers.boards.frames import Frames, no_frames

FrameBytes: TypeAlias = NDArray[np.uint8]  # shape (frames, bytes in a frame)

_LEARNING_WINDOW = 256  # bytes: seven of the longest frames


class Framer:
    """Cuts out runs of frames that match a pattern.

    `lock_frames` in a row must match before it trusts a place that it had to search for.
    """

    lock_frames = 1

    def __init__(self, pattern: bytes, size: int) -> None:
        self.size = size
        self._frame = re.compile(pattern, re.DOTALL)
        self._run = re.compile(b"(?:%b)*+" % pattern, re.DOTALL)
        self._pending = b""
        self._in_step = False
        self._skipped: int | None = None  # bytes since the last frame; None before the first

    def cut(self, data: bytes, last: bool = False) -> tuple[FrameBytes, dict[int, int]]:
        """The frames, and for those that follow damage, how many frames the damaged bytes would fill."""
        data, size = self._pending + data, self.size
        runs: list[bytes] = []
        gaps: dict[int, int] = {}
        position = rows = 0
        while len(data) - position >= size:
            if not self._in_step:
                start = self._search(data, position, last)
                self._in_step = start is not None
                if start is None:
                    start = max(position, len(data) - self.lock_frames * size + 1)
                if self._skipped is not None:
                    self._skipped += start - position
                position = start
                if not self._in_step:
                    break
            end = self._end_of_run(data, position)
            if end > position:
                if self._skipped:
                    gaps[rows] = -(-self._skipped // size)
                runs.append(data[position:end])
                rows += (end - position) // size
                position, self._skipped = end, 0
            self._in_step = len(data) - position < size
        self._pending = data[position:]
        return np.frombuffer(b"".join(runs), np.uint8).reshape(rows, size), gaps

    def _search(self, data: bytes, position: int, last: bool) -> int | None:
        """Where the next run starts, if `data` shows that."""
        found = self._frame.search(data, position)
        return found.start() if found else None

    def _end_of_run(self, data: bytes, position: int) -> int:
        found = self._run.match(data, position)
        return found.end() if found else position


class ConfirmingFramer(Framer):
    """For marks that also turn up in data: a frame that was searched for counts only if one follows it."""

    lock_frames = 2

    def _search(self, data: bytes, position: int, last: bool) -> int | None:
        while (start := super()._search(data, position, last)) is not None:
            following = start + self.size
            if len(data) - following < self.size:
                return start if last and following == len(data) else None
            if self._frame.match(data, following) and self._follows(data, start, following):
                return start
            position = start + 1
        return None

    def _follows(self, data: bytes, first: int, second: int) -> bool:
        return True


class FixedFrameDecoder(Decoder):
    """A decoder whose frames all have one size, which it may have to learn from the stream."""

    _framer: Framer | None = None
    _unread = b""

    def feed(self, data: bytes, *, last: bool = False) -> Frames:
        if self._framer is None:
            data = self._learn_from(self._unread + data, last)
        if self._framer is None:
            return no_frames()
        frames, gaps = self._framer.cut(data, last)
        self.framed_bytes += frames.size
        return self._unpack(frames, gaps, last)

    @abstractmethod
    def _unpack(self, frames: FrameBytes, gaps: dict[int, int], last: bool) -> Frames:
        """The samples in whole frames. A board with a counter has no need of `gaps`."""

    def _learn(self, window: bytes) -> None:
        """Sets the layout and the framer, if `window` shows what they are."""

    def _learn_from(self, data: bytes, last: bool) -> bytes:
        # Windows lie at fixed places in the stream, so that the way it was split cannot matter.
        start = 0
        while len(data) - start >= (1 if last else _LEARNING_WINDOW):
            self._learn(data[start : start + _LEARNING_WINDOW])
            if self._framer is not None:
                self._unread = b""
                return data[start:]
            start += _LEARNING_WINDOW // 2
        self._unread = data[start:]
        return b""


def big_endian_words(columns: FrameBytes, dtype: str = ">u2") -> NDArray[np.float64]:
    return np.ascontiguousarray(columns).view(dtype).astype(np.float64)
