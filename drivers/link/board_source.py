"""A board as a source: it is polled, put on a true time line, and reconnected when it goes."""

import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import replace

import numpy as np

from drivers.boards.board import Layout
from drivers.boards.frames import Frames
from drivers.boards.scaling import Scaling
from drivers.link.connection import Connection, Request
from drivers.link.line import LinkLost
from drivers.link.ports import Socket
from drivers.link.troubles import Troubles
from drivers.live.clock import Clock
from drivers.live.flow import FlowCheck
from drivers.live.timeline import Timeline
from drivers.source import Block, Source, SourceError, SourceEvent, StreamInfo

# Every wake-up costs the whole product a pass, so samples are fetched a few at a time. The pauses differ, or
# they could keep step with the sender's and never catch a frame that has only just arrived.
POLL_PAUSES_S = (0.043, 0.053, 0.047, 0.059, 0.051)
_IDLE_PAUSE_S = 0.01
_HEARTBEAT_S = 0.2
_SILENT_S = 5.0
_RETRY_S = 0.25


class BoardSource(Source):
    """Reads only while `blocks` is being iterated; `ReadAhead` gives it a thread of its own."""

    def __init__(
        self,
        socket: Socket,
        request: Request,
        *,
        gain: float | None = None,
        clock: Clock | None = None,
        notify: Callable[[str], None] = lambda text: None,
    ) -> None:
        self._socket, self._clock = socket, clock or Clock()
        self._stopping = threading.Event()
        self._connection = connection = Connection(socket, request, self._clock, self._stopping, notify)
        try:
            fs, self._first_measured_hz, rate_note = connection.choose_rate()
            self._scaling = Scaling(connection.layout, fs, request.leads, gain)
        except BaseException:
            connection.close()
            raise
        self._request = replace(request, board=connection.board, baud=connection.baud, fs=connection.setup.fs)
        self._timeline = Timeline(fs, connection.layout.wrap)
        self._last_frames_s = self._clock.now()
        self._reconnects = 0
        self._flow = FlowCheck(fs, self._timeline.meter)
        self._troubles = Troubles(socket, connection.board, connection.layout, self._flow, fs)
        self._news: tuple[SourceEvent, ...] = ()  # for the next samples that are delivered

        board = connection.board.name
        notes = filter(None, (f"Found {board} at {connection.baud} baud.", rate_note, *self._scaling.notes))
        channels, leads = self._scaling.channels, self._scaling.leads
        started = self._clock.as_datetime(connection.first_sample_s(fs))
        self.info = StreamInfo(
            f"{board} on {socket.name}", fs, channels, leads, live=True, notes=tuple(notes), started=started
        )

    def blocks(self) -> Iterator[Block]:
        connected = True
        while connected:
            cause = None
            try:
                yield from self._stream()
            except LinkLost as error:
                cause = error
            yield from self._all_that_is_held()
            self._timeline.unplugged()
            self._connection.close()
            if cause is None:
                return
            yield self._no_samples("disconnect", f"{cause}. Waiting for the board to come back.")
            connected = yield from self._reconnect()

    def _stream(self) -> Iterator[Block]:
        clock, polls = self._clock, 0
        self._last_frames_s = heartbeat_s = polled_s = clock.now()
        silent_s = 0.0  # spent listening in vain
        silence_reported = last_poll = False
        while not last_poll:
            last_poll = self._stopping.is_set()
            # The port is known to have been silent only until just before the read. This program may be
            # stopped at any moment, and the computer may sleep; neither is the board's silence.
            before_s, polled_s = polled_s, clock.now()
            silent_s += min(polled_s - before_s, _HEARTBEAT_S)
            arrived = self._connection.read()
            for time_s, frames in arrived:
                if frames.span:
                    self._last_frames_s, silent_s, silence_reported = time_s, 0.0, False
                    self._flow.add(len(frames.counts), time_s)
                yield from self._deliver(self._timeline.add(frames, time_s))
            if polled_s - heartbeat_s >= _HEARTBEAT_S:
                heartbeat_s = polled_s
                self._timeline.leaking = self._troubles.leaking
                if silent_s > _SILENT_S:
                    yield from self._deliver(self._timeline.idle(polled_s))
                yield self._no_samples("warning", *self._troubles.news(polled_s, silent=silent_s > 1))
            if silent_s > _SILENT_S and not silence_reported:
                silence_reported = True
                yield from self._all_that_is_held()
                cause = f"No samples from {self._socket.name} for {_SILENT_S:g} s"
                if self._connection.board.handshake is not None:  # it may have restarted, and be waiting
                    raise LinkLost(cause)
                yield self._no_samples("warning", f"{cause}; check the board.")
            polls += 1
            clock.sleep(POLL_PAUSES_S[polls % len(POLL_PAUSES_S)] if arrived else _IDLE_PAUSE_S)

    def _reconnect(self) -> Generator[Block, None, bool]:
        while not self._stopping.is_set():
            self._clock.sleep(_RETRY_S)
            try:
                connection = Connection(self._socket, self._request, self._clock, self._stopping)
            except SourceError:
                yield from self._deliver(self._timeline.idle(self._clock.now()))
                yield self._no_samples("warning", *self._troubles.news(self._clock.now(), silent=True))
                continue
            before, self._connection = self._connection.layout, connection
            if _scales(connection.layout) != _scales(before) or connection.layout.rates != before.rates:
                raise SourceError(f"the board on {self._socket.name} came back changed; start a new run")
            self._reconnects += 1
            self._news = (SourceEvent("reconnect", f"Reconnected to {self._socket.name}."),)
            return True
        return False

    def _all_that_is_held(self) -> Iterator[Block]:
        """The decoder and the time line hold frames back until later ones bear them out. None will come."""
        yield from self._deliver(self._timeline.add(self._connection.finish(), self._last_frames_s))
        yield from self._deliver(self._timeline.flush())

    def _deliver(self, released: Iterable[Frames]) -> Iterator[Block]:
        for frames in released:
            for block in self._scaling.blocks(frames, self._clock.as_monotonic(self._last_frames_s)):
                if self._news and (block.lead_off or not np.isnan(block.samples[0, 0])):
                    block, self._news = replace(block, events=self._news + block.events), ()
                yield block

    def _no_samples(self, kind: str = "", *messages: str) -> Block:
        events = tuple(SourceEvent(kind, message) for message in messages)
        return Block(np.empty((0, len(self.info.channels))), events=events)

    def stop(self) -> None:
        self._stopping.set()

    def details(self) -> dict[str, object]:
        measured_hz = self._timeline.meter.rate_hz or self._first_measured_hz
        return {
            "board": self._connection.board.name,
            "baud": self._connection.baud,
            "measured_fs": measured_hz and round(measured_hz, 3),
            "reconnects": self._reconnects,
        }

    def close(self) -> None:
        self._connection.close()


def _scales(layout: Layout) -> list[float | None]:
    return [channel.counts_per_unit for channel in layout.channels]
