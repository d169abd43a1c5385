"""A simulated board on a pseudo-terminal, where any program can open it as a serial port."""

import os
import select
import struct
import sys
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Self

from drivers.simulator.board import SimulatedBoard
from drivers.source import SourceError

_TICK_S = 0.008
_LINGER_S = 1.0  # closing throws away whatever the host has not read yet
_MOST_UNSENT = 1 << 16  # bytes; with the terminal's own buffer, what a host may leave unread
_TCGETS2 = 0x802C542A  # Linux's way to a baud rate that has no name, such as 222222


class PseudoTerminal:
    """`port` is the name to open. If the board is to be unplugged it is a link, which outlives a terminal."""

    def __init__(self, board: SimulatedBoard) -> None:
        if sys.platform == "win32":
            raise SourceError("Windows has no pseudo-terminals; `ecgstream demo` needs none")
        self._board = board
        self._folder = tempfile.TemporaryDirectory(prefix="ecgstream-") if board.faults.unplug else None
        self._link = Path(self._folder.name, "port") if self._folder else None
        self._master: int | None = None
        self._unsent = b""
        device = self._plug_in()
        self.port = str(self._link or device)

    def play(self, duration_s: float | None = None, stop: threading.Event | None = None) -> None:
        """Runs until the recording or `duration_s` of signal is over, or `stop` is set."""
        board, stop = self._board, stop or threading.Event()
        while not stop.wait(_TICK_S):
            now_s = time.monotonic()
            if not board.plugged_in(now_s):
                self._unplug()
            elif self._master is None:
                self._plug_in()
            else:
                self._exchange(self._master, now_s)
            if board.ended or (duration_s is not None and board.signal_time_s(now_s) >= duration_s):
                stop.wait(_LINGER_S)
                return

    def _exchange(self, master: int, now_s: float) -> None:
        board = self._board
        commands, host_present = _read(master)
        if board.host_baud is None and (host_present or commands):
            board.port_opened(now_s, _host_baud(master))
        if board.host_baud is not None:
            board.host_baud = _host_baud(master)
            if commands:
                board.receive(commands, now_s)
        data = board.transmit(now_s)
        if not host_present:
            board.host_baud, self._unsent = None, b""
            return
        self._unsent += data[: _MOST_UNSENT - len(self._unsent)]
        with suppress(OSError):  # full, or closed just now
            self._unsent = self._unsent[os.write(master, self._unsent) :]

    def _plug_in(self) -> str:
        import tty

        self._master, slave = os.openpty()
        device = os.ttyname(slave)
        tty.setraw(slave)  # or the terminal would echo the board's bytes back as commands
        os.close(slave)
        os.set_blocking(self._master, False)
        if self._link:
            self._link.symlink_to(device)
        return device

    def _unplug(self) -> None:
        if self._link:
            self._link.unlink(missing_ok=True)
        if self._master is not None:
            os.close(self._master)
        self._master, self._unsent = None, b""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._unplug()
        if self._folder:
            self._folder.cleanup()


def _read(master: int) -> tuple[bytes, bool]:
    """What the host has sent, and whether it has the port open: the stand-in for DTR."""
    if not select.select([master], [], [], 0)[0]:
        return b"", True
    try:
        data = os.read(master, 4096)
    except BlockingIOError:
        return b"", True
    except OSError:
        return b"", False
    return data, bool(data)


def _host_baud(master: int) -> int:
    import fcntl
    import termios

    if sys.platform == "linux":
        return int(struct.unpack_from("I", fcntl.ioctl(master, _TCGETS2, bytes(44)), 40)[0])
    return int(termios.tcgetattr(master)[5])
