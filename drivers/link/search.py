"""Finds the protocol and the baud rate on an open port.

It listens first, and speaks only to a silent port, for one board's probe is another's command.
"""

import re
from collections.abc import Callable, Sequence
from itertools import cycle
from typing import NamedTuple

from drivers.boards import BOARD_NAMES, board_named
from drivers.boards.board import Board
from drivers.boards.identify import WINDOW, fits, identify, in_doubt, true_sender
from drivers.boards.lines import LineSplitter, read_line
from drivers.link.line import Line
from drivers.live.flow import too_slow
from drivers.live.source import LinkLost
from drivers.source import LOWEST_FS, SourceError

COMMON_BAUDS = (9600, 115200, 57600, 230400, 222222, 38400, 19200, 250000, 500000)

_BOOT_S = 3.0  # opening the port restarts an Arduino, and the ADS1292R's sketch then waits over 2 s
_SLOW_BOOT_S = 7.0  # more, for a board that has printed something
_QUIET_S = 0.7  # longer than the pause between a radio's bursts
_JUNK_BYTES = 384  # this much that is nobody's frames means the wrong baud rate
_BOOT_TEXT_BYTES = 2048  # and this much text is no boot message
_JUNK_S = 0.3  # what was under way at the old rate has arrived by then
_CONTENT_S = 0.5  # for enough frames to tell a named board from those that share its frame
_CALL_S = 6.0  # how long a named board is greeted
_TEXT = re.compile(rb"[\t\r\n -~]+")


class Found(NamedTuple):
    board: Board
    greeting: bytes = b""  # its answer in the handshake


class Search:
    def __init__(
        self, line: Line, board: Board | None, baud: int | None, notify: Callable[[str], None]
    ) -> None:
        self._line, self._named, self._named_baud, self._notify = line, board, baud, notify
        self._home_baud = line.baud  # where it started, or has heard text
        self._last_heard = b""

    def run(self) -> Found:
        """A board that streams by itself, or has answered and waits to be started. Else SourceError."""
        try:
            return self._find()
        except LinkLost:
            if (found := self._recognise()) is None:
                raise
        self._check_against_user(found.board)
        return found  # it has gone again, but what it sent is good

    def _find(self) -> Found:
        named = self._named
        if named is not None and named.handshake is not None:
            found = self._call(named, _CALL_S) or self._scan(_QUIET_S)
        else:
            found = self._scan(_BOOT_S) or self._wait_for_boot()
            if found is None or named not in (None, found.board):
                refuse_slow_lines(self._line)
            if found is None and named is None and self._line.quiet_for(_QUIET_S):
                found = self._probe()
        if found is None:
            raise SourceError(self._why_nothing())
        if named is not None and found.board is named and named.telltale is not None:
            self._line.listen(_CONTENT_S, lambda: self._line.heard_bytes >= WINDOW or None)
            found = Found(true_sender(named, self._line.latest(WINDOW)))
        self._check_against_user(found.board)
        if found.board.handshake is not None and not found.greeting and named is None:
            # It was left streaming. Only its answer tells its settings.
            return self._greet(found.board) or self._greet(found.board) or found
        return found

    def _recognise(self) -> Found | None:
        data = self._line.latest(WINDOW)
        board = self._named if self._named and fits(self._named, data, self._line.baud) else identify(data)
        return Found(board) if board else None

    def _listen(self, seconds: float) -> Found | None:
        """Gives up early once enough has come that is nobody's frames."""
        line, start_s = self._line, self._line.clock.now()

        def look() -> Found | bool | None:
            if found := self._recognise():
                return found
            enough = _BOOT_TEXT_BYTES if _is_text(line.latest(_JUNK_BYTES)) else _JUNK_BYTES
            if line.heard_bytes < enough or line.clock.now() - start_s < _JUNK_S:
                return None
            return None if in_doubt(line.latest(WINDOW)) else False  # the next heartbeat may tell

        found = line.listen(seconds, look)
        self._last_heard = line.latest(WINDOW) or self._last_heard
        if found is None and line.heard_bytes >= WINDOW and (names := in_doubt(self._last_heard)):
            raise SourceError(
                f"{line.name} sends frames that several boards share; give --board {' or '.join(names)}"
            )
        return found if isinstance(found, Found) else None

    def _scan(self, patience_s: float) -> Found | None:
        """Listens, and for as long as junk keeps coming, listens at other baud rates."""
        line, home = self._line, self._home_baud
        likely = self._named.bauds if self._named else ()
        others = [baud for baud in dict.fromkeys((*likely, *COMMON_BAUDS)) if baud != home]
        for baud in (home, *others, home):
            if not line.set_baud(baud):
                continue
            if found := self._listen(patience_s):
                return found
            if _is_text(line.latest(_JUNK_BYTES)):
                self._home_baud = baud
                break
            if line.quiet_for(_QUIET_S):
                break
            patience_s = 1.5 * _QUIET_S
        return None

    def _wait_for_boot(self) -> Found | None:
        line = self._line
        if _is_text(self._last_heard) and line.heard_bytes < _BOOT_TEXT_BYTES:
            return self._scan(_SLOW_BOOT_S)
        if line.quiet_for(_QUIET_S) and (self._last_heard or self._named):
            return self._scan(_BOOT_S)
        return None

    def _probe(self) -> Found | None:
        self._notify(f"{self._line.name} is silent; asking for the boards that wait to be started.")
        callable_boards = [(b.handshake.risk, b) for b in map(board_named, BOARD_NAMES) if b.handshake]
        for _, board in sorted(callable_boards, key=lambda pair: pair[0]):
            if not self._line.quiet_for(_QUIET_S):  # a slow starter, or a late reply to the last probe
                found = self._scan(2 * _QUIET_S)
                if found or not self._line.quiet_for(_QUIET_S):
                    return found
            if found := self._call(board, 0):
                return found
        return self._scan(_QUIET_S)

    def _call(self, board: Board, seconds: float) -> Found | None:
        """Greets at each of its baud rates, and goes round again until the time is up."""
        line = self._line
        bauds: Sequence[int] = (self._named_baud,) if self._named_baud else board.bauds
        deadline_s = line.clock.now() + seconds
        for attempt, baud in enumerate(cycle(bauds)):
            if attempt >= len(bauds) and line.clock.now() >= deadline_s:
                break
            if line.set_baud(baud) and (found := self._greet(board) or self._recognise()):
                return found
            line.listen(0.05)  # time must pass even if the port refuses every rate
        return None

    def _greet(self, board: Board, retries: int = 2) -> Found | None:
        line, handshake = self._line, board.handshake
        assert handshake is not None
        before = line.heard_bytes

        def reply() -> bytes:
            return line.latest(min(line.heard_bytes - before, 16 * WINDOW))

        def look() -> bytes | None:
            answer = handshake.answer.search(reply())
            puzzled = handshake.puzzled is not None and handshake.puzzled in reply()
            return answer[0] if answer else b"" if puzzled else None

        line.say(handshake.hello)
        greeting = line.listen(handshake.patience_s, look)
        if greeting == b"" and retries:
            return self._greet(board, retries - 1)
        if not greeting:
            return None
        if handshake.refusal is not None and handshake.refusal[0] in greeting:
            raise SourceError(f"{line.name}: {handshake.refusal[1]}")
        line.forget()
        return Found(board, greeting)

    def _check_against_user(self, board: Board) -> None:
        line, wrong = self._line, []
        if self._named is not None and board is not self._named:
            wrong.append(f"--board {board.name}")
        if self._named_baud is not None and line.baud != self._named_baud:
            wrong.append(f"--baud {line.baud}")
        if wrong:
            raise SourceError(
                f"{line.name} looks like {board.name} at {line.baud} baud; give {' '.join(wrong)}"
            )

    def _why_nothing(self) -> str:
        name, named, heard = self._line.name, self._named, self._last_heard
        usual = " or ".join(map(str, named.bauds if named else COMMON_BAUDS[:3]))
        remedy = (
            f"check --board and --baud ({named.name if named else 'a board'} usually runs at {usual} baud)"
        )
        if not heard:
            tried = f"gave no answer at {self._named_baud} baud" if self._named_baud else "gave no answer"
            asked = named is None or named.handshake is not None
            silence = f"is silent, and {tried}" if asked else "is silent"
            return f"{name} {silence}; see that the board is on and has its firmware, and {remedy}"
        if not _is_text(heard):
            return f"{name} sends bytes that are no known board's at any common baud rate; {remedy}"
        if b"\n" not in heard:
            return f"{name} sends text with no line end; use Serial.println in the sketch, or {remedy}"
        last_line = b"".join(_TEXT.findall(heard)).strip().splitlines()[-1:] or [b""]
        return f"{name} sends text but no samples, lately {last_line[0][:80].decode()!r}; {remedy}"


def refuse_slow_lines(line: Line) -> None:
    """Raises SourceError if a sketch prints its numbers too seldom for an ECG, or even to be recognised."""
    lines = LineSplitter()
    readings = [(time_s, r) for time_s, data in line.heard for r in map(read_line, lines.split(data)) if r]
    times_s = [time_s for time_s, reading in readings if reading.labels == readings[-1][1].labels]
    if len(times_s) >= 3 and (span_s := times_s[-1] - times_s[0]) >= _QUIET_S:
        rate_hz = (len(times_s) - 1) / span_s
        if rate_hz < LOWEST_FS and not line.quiet_for(2 / rate_hz):  # else it has stopped, and is not slow
            raise SourceError(f"{line.name} sends only {too_slow(rate_hz)}")


def _is_text(data: bytes) -> bool:
    return sum(map(len, _TEXT.findall(data))) > 0.9 * len(data)
