"""Bytes from a pipe, without ever blocking on it."""

import os
import threading
from collections.abc import Iterator

_WAIT_S = 0.2
_READ_BYTES = 1 << 18
_MOST_WAITING_BYTES = 1 << 22  # beyond this the writer waits, so nothing is lost


class Pipe:
    """Reads a file descriptor in a thread, since only Unix can wait on a pipe with a time limit."""

    def __init__(self, descriptor: int) -> None:
        self.stopped = False
        self._waiting = bytearray()
        self._ended = False
        self._error: OSError | None = None
        self._changed = threading.Condition()
        threading.Thread(target=self._fill, args=(os.dup(descriptor),), daemon=True).start()

    def chunks(self) -> Iterator[bytes]:
        """What arrives, with an empty chunk after each short silence."""
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or self._ended or self.stopped, _WAIT_S)
                chunk = bytes(self._waiting[:_READ_BYTES])
                del self._waiting[:_READ_BYTES]
                self._changed.notify_all()
                if not chunk and (self._ended or self.stopped):
                    break
            yield chunk
        if self._error:
            raise self._error

    def stop(self) -> None:
        """Takes no more: `chunks` ends after what has already arrived."""
        with self._changed:
            self.stopped = True
            self._changed.notify_all()

    def _fill(self, descriptor: int) -> None:
        try:
            while chunk := os.read(descriptor, _READ_BYTES):
                with self._changed:
                    self._changed.wait_for(lambda: len(self._waiting) < _MOST_WAITING_BYTES or self.stopped)
                    if self.stopped:
                        break
                    self._waiting += chunk
                    self._changed.notify_all()
        except OSError as error:
            self._error = error
        finally:
            os.close(descriptor)
            with self._changed:
                self._ended = True
                self._changed.notify_all()
