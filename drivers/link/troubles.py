"""What to tell the user when a board's samples do not keep up with the clock."""

import math
import threading

from drivers.boards.board import Board, Layout
from drivers.link.ports import Socket
from drivers.live.flow import FlowCheck, too_slow
from drivers.source import LOWEST_FS

MAYBE_SHARED = "Another program, such as a serial monitor, may be reading the same port"
_LOOK_AGAIN_S = 10.0


def shared_with(readers: list[str]) -> str:
    return f"another program has the port open, and what it reads is lost; close {', '.join(readers)}"


class Troubles:
    """Each warning is given once."""

    def __init__(self, socket: Socket, board: Board, layout: Layout, flow: FlowCheck, fs: float) -> None:
        self._socket, self._flow, self._fs = socket, flow, fs
        self._counted = layout.wrap > 1
        self._steady = bool(layout.rates)  # unlike a sketch whose loop may take longer at times
        self._settable = board.handshake is not None and board.handshake.sets_rate
        self._told: set[str] = set()
        self._readers: list[str] = []
        self._looked_s = -math.inf
        self._look_for_readers()

    @property
    def leaking(self) -> bool:
        """Whether frames are being lost that no counter shows, as opposed to being sent more slowly."""
        flow = self._flow
        lasting = self._steady and flow.lasting_share is not None
        return not self._counted and (lasting or (flow.falling_short and bool(self._readers)))

    def news(self, now_s: float, *, silent: bool) -> list[str]:
        flow, warnings = self._flow, {}
        share, rate_hz = flow.lasting_share, flow.other_rate_hz
        if (silent or flow.falling_short) and now_s - self._looked_s > _LOOK_AGAIN_S:
            self._looked_s = now_s
            self._look_for_readers()
        if readers := self._readers:
            warnings[str(readers)] = f"{self._socket.name}: {shared_with(readers)}."
        if share is not None:
            effect = "" if self._counted else ", so times and heart rates may be wrong"
            warnings["flow"] = (
                f"Only {share:.0%} of the board's samples arrive{effect}. {MAYBE_SHARED}: close it."
                " Otherwise check the cable or the radio link."
            )
        if rate_hz is not None and (self._counted or "flow" not in self._told):
            warnings["rate"] = self._wrong_rate(rate_hz)
        news = [text for kind, text in warnings.items() if kind not in self._told]
        self._told.update(warnings)
        return news

    def _look_for_readers(self) -> None:
        """On a thread of its own: going through every process would hold up the samples."""

        def look() -> None:
            self._readers = self._socket.other_readers()

        threading.Thread(target=look, name="port watcher", daemon=True).start()

    def _wrong_rate(self, rate_hz: float) -> str:
        if rate_hz < LOWEST_FS:
            return f"The board sends only {too_slow(rate_hz)}."
        fs, slow = self._fs, rate_hz < self._fs
        text = (
            f"The board sends {rate_hz:.1f} samples a second, not {fs:g}, so heart rates read"
            f" {abs(fs / rate_hz - 1):.1%} too {'high' if slow else 'low'}."
        )
        remedy = "Check the radio link." if self._settable else f"Give --fs {round(rate_hz, 1):g} next time."
        return f"{text} {remedy}" + (f" {MAYBE_SHARED}." if rate_hz < 0.95 * fs and not self._counted else "")
