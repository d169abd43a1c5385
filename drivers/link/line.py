"""An open port, and what has been heard on it."""

import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import NamedTuple, TypeVar

from drivers.link.ports import PORT_ERRORS, Socket
from drivers.live.clock import Clock
from drivers.live.source import LinkLost

T = TypeVar("T")

_MOST_AT_ONCE = 1 << 16  # bytes
_SMALLEST_BUFFER = 512  # bytes; a shorter read has emptied the port
_MOST_KEPT = 1 << 22  # bytes; beyond this the port's own buffer has to hold them
_POLL_S = 0.003
_LOOK_S = 0.05  # between looks at what has been heard
_COMMAND_PAUSE_S = 0.1  # BITalino's own host leaves this much


class Chunk(NamedTuple):
    arrival_s: float
    data: bytes


class Line:
    """Keeps all that is heard while a board is being found, so that those samples are not lost."""

    def __init__(self, socket: Socket, baud: int, clock: Clock, cancelled: threading.Event) -> None:
        self._port = socket.open(baud)
        self.name, self.baud, self.clock = socket.name, baud, clock
        self._cancelled = cancelled
        self.heard: list[Chunk] = []
        self.heard_bytes = 0

    def read(self) -> Chunk:
        """All that is waiting; possibly nothing."""
        data = bytearray()
        try:
            while len(data) < _MOST_AT_ONCE and (more := self._port.read(_MOST_AT_ONCE)):
                data += more
                if 1 < len(more) < _SMALLEST_BUFFER:  # some pyserial URLs give a single byte a call
                    break
        except PORT_ERRORS:
            if not data:  # else it will fail again at the next read
                raise self._lost() from None
        return Chunk(self.clock.now(), bytes(data))

    def listen(self, seconds: float, look: Callable[[], T | None] = lambda: None) -> T | None:
        """Listens until `look` finds something, or for that long."""
        deadline_s = self.clock.now() + seconds
        while True:
            look_at_s = min(self.clock.now() + _LOOK_S, deadline_s)
            while self.clock.now() < look_at_s:
                self.clock.sleep(_POLL_S)
                self._hear()
            found = look()
            if found is not None or self.clock.now() >= deadline_s:
                return found

    def _hear(self) -> None:
        if self._cancelled.is_set():
            raise LinkLost("stopped")
        if self.heard_bytes < _MOST_KEPT and (chunk := self.read()).data:
            self.heard.append(chunk)
            self.heard_bytes += len(chunk.data)

    def latest(self, count: int) -> bytes:
        """The last `count` bytes heard."""
        data = b""
        for chunk in reversed(self.heard):
            if len(data) >= count:
                break
            data = chunk.data + data
        return data[-count:] if count else b""

    def quiet_for(self, seconds: float) -> bool:
        return not self.heard or self.clock.now() - self.heard[-1].arrival_s >= seconds

    def forget(self) -> None:
        self.heard, self.heard_bytes = [], 0

    def say(self, commands: Iterable[bytes]) -> None:
        for index, command in enumerate(commands):
            if index:
                self.listen(_COMMAND_PAUSE_S)
            try:
                self._port.write(command)
            except PORT_ERRORS:
                raise self._lost() from None

    def set_baud(self, baud: int) -> bool:
        """False if the port cannot run at that rate."""
        if baud != self.baud:
            try:
                self._port.baudrate = baud
            except PORT_ERRORS:
                return False
            self.baud = baud
            self.read()
            self.forget()
        return True

    def close(self, farewell: bytes = b"") -> None:
        with suppress(*PORT_ERRORS):
            if farewell:
                self._port.write(farewell)
                self.clock.sleep(_LOOK_S)  # some drivers drop what is unsent when the port closes
        with suppress(*PORT_ERRORS):
            self._port.close()

    def _lost(self) -> LinkLost:
        return LinkLost(f"{self.name} has gone; check the cable")
