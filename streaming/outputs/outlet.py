"""Text for a terminal or a pipe, written by a thread of its own: their reader may stall for good."""

import errno
import select
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import BinaryIO, TextIO

from streaming.outputs.backlog import Backlog, never

PATIENCE_S = 3.0  # a reader that takes nothing for this long has stalled
CHUNK_CHARACTERS = 4096  # a pipe takes this much whole or not at all, so no line is left cut


class Outlet:
    """A bounded backlog in front of a text stream."""

    def __init__(self, stream: TextIO, capacity: int) -> None:
        self.encoding = getattr(stream, "encoding", None) or "utf-8"
        self._stream = stream
        self._device = _unbuffered(stream)
        self._lines_put = 0
        self._lines_written = 0
        self._progress_s = 0.0
        self._backlog: Backlog[str] = Backlog(self._send, capacity)

    @property
    def idle(self) -> bool:
        return self._backlog.held == 0

    @property
    def stalled(self) -> bool:
        return not self.idle and time.monotonic() - self._progress_s > PATIENCE_S

    @property
    def lines_waiting(self) -> int:
        return self._lines_put - self._lines_written

    @property
    def failure(self) -> Exception | None:
        return self._backlog.failure

    @property
    def reader_left(self) -> bool:
        """The pipe was closed (Windows calls that an invalid argument), or the terminal hung up."""
        return getattr(self.failure, "errno", None) in (
            errno.EPIPE,
            errno.EINVAL,
            errno.EIO,
            errno.ECONNRESET,
        )

    def has_room(self, patient: Callable[[], bool] = never) -> bool:
        return self._backlog.wait_for_room(patient)

    def write(self, text: str) -> None:
        """Never waits, so ask `has_room` first for all but a bounded amount of text."""
        if self.idle:
            self._progress_s = time.monotonic()
        self._lines_put += text.count("\n")
        self._backlog.put(text, len(text))

    def flush(self) -> None:
        """Nothing to do: text is sent as soon as its reader takes it."""

    def close(self, patient: Callable[[], bool] = never) -> None:
        """Waits while the reader is taking text, and beyond that as long as `patient` says."""
        self._backlog.close(lambda: not self.stalled or patient())

    def _send(self, texts: list[str]) -> None:
        for chunk in _chunks("".join(texts)):
            if self._device is None:
                self._stream.write(chunk)
                self._stream.flush()
            else:
                _write_all(self._device, chunk.encode(self.encoding, errors="replace"))
            self._lines_written += chunk.count("\n")
            self._progress_s = time.monotonic()


def _unbuffered(stream: TextIO) -> BinaryIO | None:
    """A standard stream's device. A thread stuck in Python's own buffer would abort Python at exit."""
    with suppress(OSError, ValueError, AttributeError):
        if stream.name in ("<stdout>", "<stderr>"):
            stream.flush()
            return open(stream.fileno(), "wb", buffering=0, closefd=False)
    return None


def _write_all(device: BinaryIO, data: bytes) -> None:
    while data:
        written: int | None = device.write(data)
        if written is None:  # another program has made the shared pipe non-blocking
            select.select([], [device], [])
        data = data[written or 0 :]


def _chunks(text: str) -> Iterator[str]:
    start = 0
    while start < len(text):
        end = start + CHUNK_CHARACTERS
        if end < len(text):
            end = text.rfind("\n", start, end) + 1 or end
        yield text[start:end]
        start = end
