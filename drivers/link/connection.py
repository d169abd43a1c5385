"""Opens a port and brings the board on it to the point where its samples can be read."""

import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

from drivers.boards.ad8232 import AD8232, BYTES_PER_S, has_a_delay
from drivers.boards.board import Board, Decoder, Layout, Setup
from drivers.boards.frames import Frames
from drivers.boards.text import ASCII
from drivers.link.line import Line
from drivers.link.ports import Socket
from drivers.link.search import COMMON_BAUDS, Search, refuse_slow_lines
from drivers.link.troubles import MAYBE_SHARED
from drivers.live.clock import Clock
from drivers.live.flow import too_slow
from drivers.live.rate import Arrival, measure_rate
from drivers.live.source import LinkLost
from drivers.source import LOWEST_FS, SourceError

_BITS_PER_BYTE = 10  # with its start and stop bits
_FIRST_FRAMES_S = 4.0
_QUICK_MEASURE_S = 0.5  # enough to choose among a board's nominal rates, if the samples come smoothly
_MEASURE_S = 2.5
_LONGEST_MEASURE_S = 8.0
_OVERRULE_S = 4.0  # it takes this long to go against the only rate that a board should have
_ROUND_RATES = (40, 50, 100, 125, 128, 200, 250, 256, 300, 360, 400, 500, 512, 1000)
_SAME_RATE = 0.005  # what so short a measurement cannot tell apart
_SAME_AS_STATED = 0.02  # a smaller error is left to the run, which measures for longer


@dataclass(frozen=True)
class Request:
    """What the user has said. All else is found out."""

    board: Board | None = None
    baud: int | None = None
    fs: float | None = None
    leads: tuple[str, ...] = ()


class Rate(NamedTuple):
    fs: float
    measured_hz: float | None = None
    note: str = ""


class Connection:
    """One spell of a board being plugged in."""

    def __init__(
        self,
        socket: Socket,
        request: Request,
        clock: Clock,
        cancelled: threading.Event,
        notify: Callable[[str], None] = lambda text: None,
    ) -> None:
        first_baud = request.baud or (request.board.bauds if request.board else COMMON_BAUDS)[0]
        self._line = line = Line(socket, first_baud, clock, cancelled)
        self._request, self._notify = request, notify
        self._farewell = b""
        try:
            self.board, greeting = Search(line, request.board, request.baud, notify).run()
            self.setup = Setup(greeting, line.baud, request.fs, request.leads)
            if self.board.handshake is not None:
                self._farewell = self.board.handshake.stop
                with suppress(LinkLost):  # the next read finds that out, after any samples
                    line.say(self.board.handshake.start(self.setup))
            self._start_decoding()
        except BaseException:
            self.close()
            raise

    @property
    def baud(self) -> int:
        return self._line.baud

    def _start_decoding(self) -> None:
        """Decodes all that has been heard, from its start, and listens on until the layout is known."""
        self._decoder: Decoder = self.board.decoder(self.setup)
        self._decoded: list[tuple[float, Frames]] = []

        def look() -> Layout | None:
            self._decode_heard()
            return self._decoder.layout if any(frames.span for _, frames in self._decoded) else None

        try:
            layout = look() or self._line.listen(_FIRST_FRAMES_S, look)
        except LinkLost:
            if (layout := look()) is None:
                raise
        if layout is None:
            refuse_slow_lines(self._line)
            raise SourceError(
                f"the {self.board.name} board on {self._line.name} sends no samples; switch it off and on"
            )
        self.layout: Layout = layout

    def _decode_heard(self) -> None:
        for chunk in self._line.heard[len(self._decoded) :]:
            self._decoded.append((chunk.arrival_s, self._decoder.feed(chunk.data)))

    def choose_rate(self) -> Rate:
        """The user's rate, or the board's own if the clock bears it out, or else the measured one."""
        rates = self.layout.rates
        if self._request.fs is not None:
            return Rate(self._request.fs)
        if not rates:
            self._notify("Measuring the sample rate; --fs would save the wait.")
        try:
            measured_hz = self._line.listen(_LONGEST_MEASURE_S, self._look_at_rate)
        except LinkLost:
            measured_hz = self._look_at_rate(enough_s=_QUICK_MEASURE_S)
        if rates and (measured_hz is None or self._outruns_its_wire()):
            return Rate(rates[0], None, f"The rate could not be measured; assuming {rates[0]:g} Hz.")
        if measured_hz is None:
            refuse_slow_lines(self._line)
            raise SourceError(f"{self._line.name} sends too little to measure its sample rate; give --fs HZ")

        if self.board is AD8232 and rates and has_a_delay(measured_hz):
            self.setup = replace(self.setup, fs=measured_hz)  # so that lines are counted, and not bytes
            self._start_decoding()
            return self.choose_rate()

        fs = self._nominal_rate(measured_hz) or _nearby(measured_hz, _ROUND_RATES) or round(measured_hz, 1)
        if fs < LOWEST_FS:
            raise SourceError(f"{self._line.name} sends only {too_slow(fs)}")
        note = f"Measured {measured_hz:.1f} samples a second; going by {fs:g} Hz."
        if rates == (fs,):
            return Rate(fs, measured_hz)
        if rates and not 0.95 * min(rates) < fs < 1.05 * max(rates):
            note += f" This board usually sends {rates[0]:g}, so its firmware may differ."
            note += f" {MAYBE_SHARED}." if fs < rates[0] and self.layout.wrap == 1 else ""
        if not self._is_sparkfuns_sketch():
            return Rate(fs, measured_hz, note)
        # Lines of `!` come faster than the others, so counting lines cannot work then, even if asked for.
        if self._request.board is ASCII and all(frames.lead_off is None for _, frames in self._decoded):
            return Rate(fs, measured_hz, f"{note} For SparkFun's sketch, --board ad8232 keeps better time.")
        self.board = AD8232
        self._start_decoding()
        note = f"Measured {measured_hz:.1f} lines a second, which fill the link, as SparkFun's sketch does."
        return Rate(self.layout.rates[0], None, note)

    def first_sample_s(self, fs: float) -> float:
        """When the first sample was taken. None arrives before its time, so the promptest tells best."""
        return min(arrival.time_s - (arrival.total - 1) / fs for arrival in self._arrivals())

    def _arrivals(self) -> list[Arrival]:
        self._decode_heard()
        return _accumulate((time_s, frames.span) for time_s, frames in self._decoded)

    def _look_at_rate(self, enough_s: float | None = None) -> float | None:
        arrivals = self._arrivals()
        enough_s = enough_s or (_OVERRULE_S if len(self.layout.rates) == 1 else _MEASURE_S)
        span_s = arrivals[-1].time_s - arrivals[0].time_s
        rate_hz = measure_rate(arrivals) if span_s >= _QUICK_MEASURE_S else None
        if rate_hz is not None and (span_s >= enough_s or self._nominal_rate(rate_hz)):
            return rate_hz
        return None

    def _nominal_rate(self, measured_hz: float) -> float | None:
        rates = self.layout.rates
        return _nearby(measured_hz, rates, _SAME_AS_STATED if len(rates) == 1 else _SAME_RATE)

    def _bytes_per_s(self) -> float:
        """0 if it cannot be measured."""
        return (
            measure_rate(_accumulate((chunk.arrival_s, len(chunk.data)) for chunk in self._line.heard)) or 0
        )

    def _outruns_its_wire(self) -> bool:
        """Then the bytes come from a buffer or a program, whose pace says nothing of the sample rate."""
        return self._bytes_per_s() > 1.05 * max(self.baud, *self.board.bauds) / _BITS_PER_BYTE

    def _is_sparkfuns_sketch(self) -> bool:
        """It is plain text like any other, but keeps a 9600 baud link full."""
        if self.board is not ASCII or self.baud != 9600 or len(self.layout.channels) > 1:
            return False
        if abs(self._bytes_per_s() / BYTES_PER_S - 1) > 0.015:
            return False
        decoder = AD8232.decoder(Setup())
        decoder.feed(b"".join(chunk.data for chunk in self._line.heard))
        return decoder.framed_bytes >= 0.9 * self._decoder.framed_bytes

    def read(self) -> list[tuple[float, Frames]]:
        """Frames and when they arrived: at first all that was heard while connecting. Raises LinkLost."""
        if self._line.heard:
            self._decode_heard()
            self._line.forget()
            decoded, self._decoded = self._decoded, []
            return decoded
        chunk = self._line.read()
        return [(chunk.arrival_s, self._decoder.feed(chunk.data))] if chunk.data else []

    def finish(self) -> Frames:
        """What the decoder was holding back."""
        return self._decoder.feed(b"", last=True)

    def close(self) -> None:
        """Tells the board to stop, and lets the port go."""
        farewell, self._farewell = self._farewell, b""
        self._line.close(farewell)


def _accumulate(increments: Iterator[tuple[float, int]]) -> list[Arrival]:
    arrivals, total = [], 0
    for time_s, count in increments:
        if count:
            total += count
            arrivals.append(Arrival(time_s, total))
    return arrivals


def _nearby(rate_hz: float, rates: tuple[float, ...], tolerance: float = _SAME_RATE) -> float | None:
    return next((nominal for nominal in rates if abs(rate_hz / nominal - 1) <= tolerance), None)
