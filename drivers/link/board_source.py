"""A board on a serial port, as a live source."""

from collections.abc import Callable
from dataclasses import replace

from drivers.boards.board import Layout
from drivers.boards.frames import Frames
from drivers.boards.scaling import Scaling
from drivers.link.connection import Connection, Request
from drivers.link.ports import Socket
from drivers.link.troubles import Troubles
from drivers.live.clock import Clock
from drivers.live.source import LiveSource
from drivers.live.timeline import Timeline
from drivers.source import SourceError, StreamInfo


class BoardSource(LiveSource):
    """Its frames are placed by when they arrive."""

    def __init__(
        self,
        socket: Socket,
        request: Request,
        *,
        gain: float | None = None,
        clock: Clock | None = None,
        notify: Callable[[str], None] = lambda text: None,
    ) -> None:
        super().__init__(clock or Clock())
        self._socket = socket
        self._connection = connection = Connection(socket, request, self._clock, self._stopping, notify)
        try:
            fs, self._first_measured_hz, rate_note = connection.choose_rate()
            scaling = Scaling(connection.layout, fs, request.leads, gain)
        except BaseException:
            connection.close()
            raise
        self._request = replace(request, board=connection.board, baud=connection.baud, fs=connection.setup.fs)
        self._begin(fs, scaling, Timeline(fs, connection.layout.wrap))
        # A board that had to be started may have restarted, and be waiting.
        self._restarts_when_silent = connection.board.handshake is not None
        self._troubles = Troubles(socket, connection.board, connection.layout, self._flow, fs)

        board = connection.board.name
        notes = filter(None, (f"Found {board} at {connection.baud} baud.", rate_note, *scaling.notes))
        channels, leads = scaling.channels, scaling.leads
        started = self._clock.as_datetime(connection.first_sample_s(fs))
        self.info = StreamInfo(
            f"{board} on {socket.name}", fs, channels, leads, live=True, notes=tuple(notes), started=started
        )

    @property
    def _link_name(self) -> str:
        return self._socket.name

    def _read(self) -> list[tuple[float, Frames]]:
        return self._connection.read()

    def _read_rest(self) -> list[tuple[float, Frames]]:
        return [(self._last_frames_s, self._connection.finish())]

    def _connect_again(self) -> bool:
        try:
            connection = Connection(self._socket, self._request, self._clock, self._stopping)
        except SourceError:
            return False
        before, self._connection = self._connection.layout, connection
        if _scales(connection.layout) != _scales(before) or connection.layout.rates != before.rates:
            raise SourceError(f"the board on {self._socket.name} came back changed; start a new run")
        return True

    def _disconnect(self) -> None:
        self._connection.close()

    def _warnings(self, now_s: float, *, silent: bool) -> list[str]:
        self._timeline.leaking = self._troubles.leaking
        return self._troubles.news(now_s, silent=silent)

    def details(self) -> dict[str, object]:
        measured_hz = self._timeline.meter.rate_hz or self._first_measured_hz
        return {
            "board": self._connection.board.name,
            "baud": self._connection.baud,
            "measured_fs": measured_hz and round(measured_hz, 3),
            "reconnects": self._reconnects,
        }


def _scales(layout: Layout) -> list[float | None]:
    return [channel.counts_per_unit for channel in layout.channels]
