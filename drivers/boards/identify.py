"""Tells which board sent some bytes."""

from drivers.boards import BOARD_NAMES, board_named
from drivers.boards.board import Board, Setup

WINDOW = 1024  # bytes that are worth looking at; more would keep boot text and junk in view for longer

_FEWEST_BYTES = 128
_FEWEST_SAMPLES = 8


def fits(board: Board, data: bytes, baud: int | None = None, fewest_samples: int = 2) -> bool:
    """Whether most of `data` is that board's frames."""
    decoder = board.decoder(Setup(baud=baud))
    frames = decoder.feed(data, last=True)
    return len(frames.counts) >= fewest_samples and 2 * decoder.framed_bytes > len(data)


def identify(data: bytes) -> Board | None:
    if len(data) < _FEWEST_BYTES:
        return None
    for board in map(board_named, BOARD_NAMES):
        plausible = board.telltale is None or board.telltale(data)
        if plausible and fits(board, data, fewest_samples=_FEWEST_SAMPLES):
            return board
    return None


def in_doubt(data: bytes) -> list[str]:
    """The names of the boards whose frames these are, for bytes that `identify` leaves open."""
    boards = map(board_named, BOARD_NAMES)
    return [b.name for b in boards if b.telltale and fits(b, data, fewest_samples=_FEWEST_SAMPLES)]


def true_sender(named: Board, data: bytes) -> Board:
    """The board that the user named, unless the content shows that another one sent these same frames."""
    other = identify(data) if named.telltale else None
    return other if other and other.telltale else named
