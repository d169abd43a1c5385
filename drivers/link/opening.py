"""Puts the parts of the transport together."""

from collections.abc import Callable, Sequence

from drivers.bluetooth import POLAR_H10
from drivers.boards import board_named
from drivers.boards.scaling import check_positive
from drivers.link.board_source import BoardSource
from drivers.link.connection import Request
from drivers.link.ports import SerialSocket, Socket
from drivers.link.troubles import shared_with
from drivers.live.flow import too_slow
from drivers.live.read_ahead import ReadAhead
from drivers.source import LOWEST_FS, Source, SourceError

LSL_PREFIX = "lsl:"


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

    `port` is a device, a pyserial URL, or `lsl:` and a stream's name; for a Polar H10 it names the strap.
    `gain` is in counts per millivolt. Finding a board can take ten seconds, during which `notify` is given
    a line now and then. Raises SourceError.
    """
    check_positive(baud=baud, fs=fs, gain=gain)
    if isinstance(port, str) and port.startswith(LSL_PREFIX):
        from drivers.lsl_inlet import open_lsl

        _refuse("an LSL stream", board=board, baud=baud)
        return open_lsl(port.removeprefix(LSL_PREFIX), fs=fs, leads=leads, gain=gain, notify=notify)
    if board == POLAR_H10 and not isinstance(port, Socket):
        from drivers.bluetooth.opening import open_polar_h10

        _refuse("a Polar H10", baud=baud, fs=fs)
        return open_polar_h10(port, leads=leads, gain=gain, notify=notify)
    if fs is not None and fs < LOWEST_FS:
        raise SourceError(f"--fs gives {too_slow(fs)}")
    request = Request(board_named(board) if board else None, baud, fs, tuple(map(str, leads)))
    socket = port if isinstance(port, Socket) else SerialSocket(port)
    if port is None:
        notify(f"Listening on {socket.name}, the likeliest port for a board.")
    try:
        return ReadAhead(BoardSource(socket, request, gain=gain, notify=notify))
    except SourceError as error:
        if readers := socket.other_readers():  # whatever went wrong, that is the likeliest cause
            raise SourceError(f"{error}. But {shared_with(readers)} first") from None
        raise


def _refuse(device: str, **flags: object) -> None:
    for flag, value in flags.items():
        if value is not None:
            raise SourceError(f"--{flag} does not apply to {device}; leave it out")
