"""Puts the parts of the transport together."""

from collections.abc import Callable, Sequence

from drivers.boards import board_named
from drivers.boards.scaling import check_positive
from drivers.link.board_source import BoardSource
from drivers.link.connection import Request
from drivers.link.ports import SerialSocket, Socket
from drivers.live.read_ahead import ReadAhead
from drivers.source import Source


def open_board(
    port: str | Socket | None = None,
    *,
    board: str | None = None,
    baud: int | None = None,
    fs: float | None = None,
    leads: Sequence[str | int] = (),
    gain: float | None = None,
    notify: Callable[[str], None] = lambda text: None,
) -> Source:
    """Connects to a board and starts reading it. Whatever is not given is found out.

    `port` is a device or a pyserial URL, and `gain` is in counts per millivolt. Finding a board can take ten
    seconds, during which `notify` is given a line now and then. Raises SourceError.
    """
    check_positive(baud=baud, fs=fs, gain=gain)
    request = Request(board_named(board) if board else None, baud, fs, tuple(map(str, leads)))
    socket = port if isinstance(port, Socket) else SerialSocket(port)
    if port is None:
        notify(f"Listening on {socket.name}, the only port that could be a board.")
    return ReadAhead(BoardSource(socket, request, gain=gain, notify=notify))
