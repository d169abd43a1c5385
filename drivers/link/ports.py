"""Choosing a serial port and opening it."""

import errno
import os
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Protocol, TypeAlias

import serial
from serial.tools.list_ports import comports
from serial.tools.list_ports_common import ListPortInfo

from drivers.link.other_readers import other_readers
from drivers.source import SourceError

ListPorts: TypeAlias = Callable[[], Iterable[ListPortInfo]]

# pyserial asks Windows for 4,096 bytes, which a board at 230400 baud fills in 0.18 s. This holds 45 s.
RECEIVE_BUFFER_BYTES = 1 << 20

# What pyserial lets through when a port fails or refuses a setting.
PORT_ERRORS: tuple[type[Exception], ...] = (OSError, ValueError, OverflowError, NotImplementedError)
if sys.platform != "win32":
    import termios

    PORT_ERRORS += (termios.error,)

# Windows makes ports with this null address for devices that call it, which no board does.
_INCOMING_BLUETOOTH = "&000000000000_"


class Port(Protocol):
    """The part of an open pyserial port that is used. `read` does not wait."""

    @property
    def baudrate(self) -> int: ...
    @baudrate.setter
    def baudrate(self, baud: int) -> None: ...
    def read(self, size: int, /) -> bytes: ...
    def write(self, data: bytes, /) -> int | None: ...
    def close(self) -> None: ...


class Socket(ABC):
    """A place where a board is plugged in, and may be again after it has gone."""

    name: str

    @abstractmethod
    def open(self, baud: int) -> Port:
        """Raises SourceError if there is nothing to open."""

    def other_readers(self) -> list[str]:
        """The other programs that have it open, where that can be known. This may take a while."""
        return []


class SerialSocket(Socket):
    """A device or a pyserial URL; without a name, the only port that could be a board."""

    def __init__(self, name: str | None = None, list_ports: ListPorts | None = None) -> None:
        self._list_ports = list_ports or comports
        listed = [] if name and "://" in name else list(self._list_ports())
        self.name = name or _only_candidate(listed)
        device = os.path.realpath(self.name) if os.name == "posix" else self.name
        self._usb_id = next((_usb_id(port) for port in listed if port.device in (self.name, device)), None)
        self._others = {port.device for port in listed} - {self.name, device}

    def open(self, baud: int) -> Port:
        self._follow_renaming()
        write_s = None if self.name.startswith("rfc2217://") else 1.0  # that one allows no limit
        try:
            # Two readers of one port would each get half of the bytes.
            port = serial.serial_for_url(self.name, baud, timeout=0, write_timeout=write_s, exclusive=True)
        except Exception as error:  # a malformed URL can raise anything
            raise SourceError(f"cannot open {self.name}: {self._why(error)}") from None
        if hasattr(port, "set_buffer_size"):  # on Windows
            port.set_buffer_size(rx_size=RECEIVE_BUFFER_BYTES, tx_size=4096)
        return port

    def other_readers(self) -> list[str]:
        return other_readers(self.name)

    def _follow_renaming(self) -> None:
        """A board that is plugged in again may come back as the next ttyUSB or COM number."""
        if self._usb_id is None:
            return
        listed = list(self._list_ports())
        same = [p.device for p in listed if _usb_id(p) == self._usb_id and p.device not in self._others]
        if len(same) == 1 and self.name not in same and not Path(self.name).exists():
            self.name = same[0]

    def _why(self, error: Exception) -> str:
        number, text = getattr(error, "errno", None), str(error)
        if number == errno.ENOENT or "FileNotFoundError" in text:
            present = _describe(_candidates(self._list_ports()))
            return "there is no such port; " + (f"try {present}" if present else "is the board plugged in?")
        if number in (errno.EBUSY, errno.EAGAIN) or "PermissionError" in text:  # as Windows puts it
            return "it is busy; close the program that is using it, such as Arduino's Serial Monitor"
        if number in (errno.EACCES, errno.EPERM):
            return (
                "permission denied; join the port's group, usually with `sudo usermod -aG dialout $USER`,"
                " and log in again"
            )
        if number == errno.EISDIR or "Inappropriate ioctl" in text:
            return "it is not a serial port; a file of captured bytes goes to `ecgstream replay --board`"
        return f"{text}; check the port's name and the baud rate"


def _usb_id(port: ListPortInfo) -> tuple[object, ...] | None:
    return None if port.vid is None else (port.vid, port.pid, port.serial_number)


def _candidates(ports: Iterable[ListPortInfo]) -> list[ListPortInfo]:
    """USB and Bluetooth ports. Built-in ones are always there, and are seldom a board."""
    marks = ("rfcomm", "bthenum", "bitalino")
    found = [p for p in ports if p.vid is not None or any(m in f"{p.device} {p.hwid}".lower() for m in marks)]
    found = [p for p in found if _INCOMING_BLUETOOTH not in p.hwid]
    return sorted(found, key=lambda port: port.device)


def _describe(ports: Iterable[ListPortInfo]) -> str:
    return ", ".join(p.device if p.description == "n/a" else f"{p.device} ({p.description})" for p in ports)


def _only_candidate(ports: list[ListPortInfo]) -> str:
    candidates = _candidates(ports)
    # A Bluetooth port is listed whether or not its device is near, but a USB port only while plugged in.
    candidates = [port for port in candidates if port.vid is not None] or candidates
    if len(candidates) > 1:
        raise SourceError(f"several ports could be the board; name one of {_describe(candidates)}")
    if not candidates:
        raise SourceError(
            "found no USB or Bluetooth serial port; plug the board in, name its port, or try `ecgstream demo`"
        )
    return candidates[0].device
