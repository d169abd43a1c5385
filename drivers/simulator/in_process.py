"""A simulated board behind a serial port that exists only in this process, and so on any system."""

from drivers.link.ports import Port, Socket
from drivers.live.clock import Clock
from drivers.simulator.board import SimulatedBoard
from drivers.source import SourceError


class SimulatedSocket(Socket):
    name = "a simulated port"

    def __init__(self, board: SimulatedBoard, clock: Clock | None = None) -> None:
        self.board, self.clock = board, clock or Clock()

    def open(self, baud: int) -> Port:
        if not self.board.plugged_in(self.clock.now()):
            raise SourceError(f"cannot open {self.name}: the board is unplugged")
        self.board.port_opened(self.clock.now(), baud)
        return _SimulatedPort(self.board, self.clock)


class _SimulatedPort:
    def __init__(self, board: SimulatedBoard, clock: Clock) -> None:
        self._board, self._clock = board, clock
        self._waiting = b""
        self._open = True

    @property
    def baudrate(self) -> int:
        return self._board.host_baud or 0

    @baudrate.setter
    def baudrate(self, baud: int) -> None:
        self._check()
        self._board.host_baud = baud

    def read(self, size: int, /) -> bytes:
        self._check()
        data = self._waiting + self._board.transmit(self._clock.now())
        self._waiting = data[size:]
        return data[:size]

    def write(self, data: bytes, /) -> int:
        self._check()
        self._board.receive(data, self._clock.now())
        return len(data)

    def close(self) -> None:
        self._open = False

    def _check(self) -> None:
        self._open = self._open and self._board.plugged_in(self._clock.now())
        if not self._open:
            raise OSError("the port is closed")
