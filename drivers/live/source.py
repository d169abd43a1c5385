"""A device as a source: it is polled, put on a true time line, and reconnected when it goes."""

import threading
from abc import abstractmethod
from collections.abc import Generator, Iterable, Iterator
from dataclasses import replace

import numpy as np

from drivers.boards.frames import Frames
from drivers.boards.scaling import Scaling
from drivers.live.clock import Clock
from drivers.live.flow import FlowCheck
from drivers.live.timeline import Timeline
from drivers.source import Block, Source, SourceError, SourceEvent

# Every wake-up costs the whole product a pass, so samples are fetched a few at a time. The pauses differ, or
# they could keep step with the sender's and never catch a frame that has only just arrived.
POLL_PAUSES_S = (0.043, 0.053, 0.047, 0.059, 0.051)
_HEARTBEAT_S = 0.2
_RETRY_S = 0.25


class LinkLost(SourceError):
    """The port, the radio link or the stream has gone."""


class LiveSource(Source):
    """Reads only while `blocks` is being iterated; `ReadAhead` gives it a thread of its own.

    A subclass brings the link. It connects, and then calls `_begin`.
    """

    _device = "board"  # what messages call it
    _idle_pause_s = 0.01  # between polls that bring nothing
    _patience_s = 5.0  # the longest silence that needs no action
    _restarts_when_silent = True  # or else the user is only warned

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._stopping = threading.Event()
        self._reconnects = 0
        self._news: tuple[SourceEvent, ...] = ()  # for the next samples that are delivered
        self._offset_s = 0.0  # the clock, minus the time by which frames are placed

    def _begin(self, fs: float, scaling: Scaling, timeline: Timeline) -> None:
        self._scaling, self._timeline = scaling, timeline
        self._flow = FlowCheck(fs, timeline.meter)
        self._last_frames_s = self._clock.now()

    @property
    @abstractmethod
    def _link_name(self) -> str: ...

    @abstractmethod
    def _read(self) -> list[tuple[float, Frames]]:
        """The frames that have come since the last call, each with its time. Raises LinkLost."""

    @abstractmethod
    def _read_rest(self) -> list[tuple[float, Frames]]:
        """What the decoder was holding back."""

    @abstractmethod
    def _connect_again(self) -> bool:
        """One attempt. Raises SourceError only if the run cannot go on."""

    @abstractmethod
    def _disconnect(self) -> None:
        """Tells the device to stop, and lets it go. May be called twice."""

    @abstractmethod
    def _warnings(self, now_s: float, *, silent: bool) -> list[str]:
        """Those that are new. Asked for several times a second."""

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
            self._disconnect()
            if cause is None:
                return
            yield self._no_samples("disconnect", f"{cause}. Waiting for the {self._device} to come back.")
            connected = yield from self._reconnect()

    def _stream(self) -> Iterator[Block]:
        clock, polls = self._clock, 0
        self._last_frames_s = heartbeat_s = polled_s = clock.now()
        silent_s = 0.0  # spent listening in vain
        silence_reported = last_poll = False
        while not last_poll:
            last_poll = self._stopping.is_set()
            # The link is known to have been silent only until just before the read. This program may be
            # stopped at any moment, and the computer may sleep; neither is the device's silence.
            before_s, polled_s = polled_s, clock.now()
            silent_s += min(polled_s - before_s, _HEARTBEAT_S)
            arrived = self._read()
            for time_s, frames in arrived:
                if frames.span:
                    self._last_frames_s, silent_s, silence_reported = time_s + self._offset_s, 0.0, False
                    self._flow.add(len(frames.counts), time_s)
                yield from self._deliver(self._timeline.add(frames, time_s))
            if polled_s - heartbeat_s >= _HEARTBEAT_S:
                heartbeat_s = polled_s
                if silent_s > self._patience_s:
                    yield from self._overdue(polled_s)
                yield self._no_samples("warning", *self._warnings(polled_s, silent=silent_s > 1))
            if silent_s > self._patience_s and not silence_reported:
                silence_reported = True
                yield from self._all_that_is_held()
                cause = f"No samples from {self._link_name} for {self._patience_s:g} s"
                if self._restarts_when_silent:
                    raise LinkLost(cause)
                yield self._no_samples("warning", f"{cause}; check the {self._device}.")
            polls += 1
            clock.sleep(POLL_PAUSES_S[polls % len(POLL_PAUSES_S)] if arrived else self._idle_pause_s)

    def _reconnect(self) -> Generator[Block, None, bool]:
        while not self._stopping.is_set():
            self._clock.sleep(_RETRY_S)
            if self._connect_again():
                self._reconnects += 1
                self._news = (SourceEvent("reconnect", f"Reconnected to {self._link_name}."),)
                return True
            yield from self._overdue(self._clock.now())
            yield self._no_samples("warning", *self._warnings(self._clock.now(), silent=True))
        return False

    def _overdue(self, now_s: float) -> Iterator[Block]:
        return self._deliver(self._timeline.idle(now_s - self._offset_s))

    def _all_that_is_held(self) -> Iterator[Block]:
        """The decoder and the time line hold frames back until later ones bear them out. None will come."""
        for time_s, frames in self._read_rest():
            yield from self._deliver(self._timeline.add(frames, time_s))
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

    def close(self) -> None:
        self._disconnect()
