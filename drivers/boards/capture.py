"""A file of the bytes that a board sent, as a source."""

import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

from drivers.boards import board_named
from drivers.boards.board import Board, Setup
from drivers.boards.frames import Frames
from drivers.boards.identify import WINDOW, identify, in_doubt, true_sender
from drivers.boards.scaling import Scaling, check_positive
from drivers.source import Block, Source, SourceError, StreamInfo

_CHUNK = 16384
_LONGEST_PREAMBLE = 64 * _CHUNK  # a file with no good frames this far in is something else


class _Capture(Source):
    def __init__(self, file: BinaryIO, name: str, board: Board, setup: Setup, gain: float | None) -> None:
        self._file, self._board = file, board
        start = file.read(_CHUNK)
        self._decoder = board.decoder(Setup(start[:WINDOW], None, setup.fs, setup.leads))
        self._first = self._first_frames(start)
        layout = self._decoder.layout
        if layout is None or not self._first:
            other = identify(start[-WINDOW:])
            names = " or ".join([other.name] if other else in_doubt(start[-WINDOW:]))
            remedy = f"it looks like --board {names}" if names else "check --board, and the baud rate used"
            raise SourceError(f"{name} holds no {board.name} frames; {remedy}")
        if (sender := true_sender(board, start)) is not board:
            raise SourceError(
                f"{name} looks like {sender.name}, not {board.name}; give --board {sender.name}"
            )
        if setup.fs is None and not layout.rates:
            raise SourceError(f"a capture of {board.name} does not tell its sample rate; give --fs HZ")

        fs = setup.fs or layout.rates[0]
        self._scaling = Scaling(layout, fs, setup.leads, gain)
        notes = self._scaling.notes
        if setup.fs is None and len(layout.rates) > 1:
            notes += (f"The frames do not tell their rate: assuming {fs:g} Hz; --fs gives another.",)
        self.info = StreamInfo(name, fs, self._scaling.channels, self._scaling.leads, notes=notes)

    def _first_frames(self, data: bytes) -> list[Frames]:
        """Reads until most of a chunk is good frames: junk alone can hold one that looks right."""
        found = []
        for _ in range(_LONGEST_PREAMBLE // _CHUNK):
            framed_before = self._decoder.framed_bytes
            found.append(self._decoder.feed(data, last=len(data) < _CHUNK))
            if 4 * (self._decoder.framed_bytes - framed_before) > len(data):
                return found
            if not (data := self._file.read(_CHUNK)):
                break
        return []

    def blocks(self) -> Iterator[Block]:
        for frames in self._first:
            yield from self._scaling.blocks(frames)
        while data := self._file.read(_CHUNK):
            yield from self._scaling.blocks(self._decoder.feed(data))
        yield from self._scaling.blocks(self._decoder.feed(b"", last=True))

    def details(self) -> dict[str, object]:
        return {"board": self._board.name}

    def close(self) -> None:
        self._file.close()


def open_capture(
    path: str | Path,
    board: str,
    *,
    fs: float | None = None,
    leads: Sequence[str | int] = (),
    gain: float | None = None,
) -> Source:
    """Opens a raw capture, or `-` for standard input. With no clock, only counters and damage show gaps."""
    check_positive(fs=fs, gain=gain)
    protocol, setup = board_named(board), Setup(fs=fs, leads=tuple(map(str, leads)))
    if str(path) == "-":
        return _Capture(sys.stdin.buffer, "standard input", protocol, setup, gain)
    try:
        file = Path(path).open("rb")  # noqa: SIM115 (the source closes it)
    except OSError as error:
        raise SourceError(f"cannot open {path}: {error.strerror}") from None
    try:
        return _Capture(file, Path(path).name, protocol, setup, gain)
    except BaseException:
        file.close()
        raise
