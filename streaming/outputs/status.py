"""The running account of a run: what has arrived, what was lost, and how good the signal was."""

from __future__ import annotations

import threading
import time
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from drivers.source import Block, Samples, StreamInfo
from firmware_sim.core.events import SignalState
from streaming.outputs.hrv import Rhythm
from streaming.outputs.run_events import Event, Summary
from streaming.outputs.wording import COARSE_NOTE, STATES, is_coarse
from streaming.version import version

if TYPE_CHECKING:
    from streaming.pipeline import Pipeline

FORMAT_VERSION = 1
GAP = "gap"
SILENCE_S = 2.0  # a live source that is quiet for longer no longer supports a heart rate
_NONE_LOST = np.empty(0, np.intp)


class Status:
    """The run so far. The run loop keeps it up to date, for the outputs."""

    def __init__(
        self, info: StreamInfo, pipeline: Pipeline, length: int | None, stop: threading.Event
    ) -> None:
        self.info = replace(info, notes=(*info.notes, COARSE_NOTE)) if is_coarse(info.fs) else info
        self.pipeline = pipeline
        self.stop = stop  # set it to end the run in good order
        self.recording = False  # set by an output that stores the run
        self.samples = 0
        self.samples_lost = 0
        self.beats = 0
        self.latency_s: float | None = None  # from the last block's arrival to its results
        self._started = (info.started or datetime.now().astimezone()).isoformat(timespec="seconds")
        self._software = f"ecgstream {version()}"
        self._length = length  # in samples, if it is known or estimated in advance
        self._rhythm = Rhythm()
        self._good_beats = 0
        self._good_samples = 0
        self._state = Event(SignalState.STARTING.label, 0)
        self._detected = self._state.kind
        self._lead_off = False
        self._lost_before_state = 0
        self._lost_in_block = _NONE_LOST  # the last block's lost samples, as indices into the run
        self._gap: Event | None = None
        self._heard_s = time.monotonic()

    @property
    def time_s(self) -> float:
        return self.samples / self.info.fs

    @property
    def progress(self) -> float | None:
        """From 0 to 1, or None if the run has no known end."""
        return min(1.0, self.samples / self._length) if self._length else None

    @property
    def state(self) -> str:
        """The signal's state now. The pipeline cannot know that a live source has fallen silent."""
        silent = self.info.live and time.monotonic() - self._heard_s > SILENCE_S
        return SignalState.MISSING.label if silent else self._state.kind

    @property
    def heart_rate_bpm(self) -> float | None:
        """None while the signal does not support a rate."""
        return self.pipeline.heart_rate_bpm if self.state == SignalState.GOOD.label else None

    def advice(self, state: str) -> str:
        """What to do about a state. Nothing can be done about a recording's."""
        return STATES[state][1] if self.info.live else ""

    def add_block(self, block: Block, leads: Samples) -> list[Event]:
        """Counts a block, of which `leads` are the columns being processed."""
        events = [Event(event.kind, self.samples, self.samples, event.message) for event in block.events]
        if len(leads):
            self._lead_off, self._lost_in_block = block.lead_off, _NONE_LOST
            events += self._follow_state(self.samples)
            finite = np.isfinite(leads)
            if block.lead_off or finite.all():
                events += self._end_gap(self.samples)
            else:
                events += self._follow_gaps(np.logical_not(finite.all(axis=1)))
            self.samples += len(leads)
            self._heard_s = time.monotonic()
            if block.arrival_s is not None:
                self.latency_s = max(0.0, self._heard_s - block.arrival_s)
        return events

    def add_results(self, beats: NDArray[np.void], states: NDArray[np.void]) -> list[Event]:
        """Counts what the pipeline decided."""
        if len(beats):
            self.beats += len(beats)
            self._good_beats += int(np.count_nonzero(beats["good"]))
            self._rhythm.add(beats)
        events = []
        for sample, state in states.tolist():
            # The detector only repeats the board's flag, and holds it until it has judged the signal anew.
            unjudged = state == SignalState.LEAD_OFF
            self._detected = (SignalState.STARTING if unjudged else SignalState(state)).label
            events += self._follow_state(sample)
        return events

    def end_stretches(self) -> list[Event]:
        """Ends the gap and the state that were still going on at the end of the run."""
        return [*self._end_gap(self.samples), *self._end_state(self.samples)]

    def summary(self) -> Summary:
        """The run so far, as summary.json has it."""
        info = self.info
        good_samples = self._good_samples + self._good_in_state(self.samples)
        good_fraction = round(good_samples / self.samples, 4) if self.samples else None
        return {
            "format_version": FORMAT_VERSION,
            "fs": info.fs,
            "samples": self.samples,
            "samples_lost": self.samples_lost,
            "beats": self.beats,
            "settings": self.pipeline.settings,
            "duration_s": round(self.time_s, 3),
            "good_beats": self._good_beats,
            **self._rhythm.figures(good_fraction),
            "good_signal_fraction": good_fraction,
            "channels": [{"name": channel.name, "unit": channel.unit} for channel in info.channels],
            "leads": list(info.leads),
            "calibrated": all(info.channels[lead].calibrated for lead in info.leads),
            "source": {"name": info.name, "notes": list(info.notes), "details": {}},
            "started": self._started,
            "software": self._software,
            "ended": None,
            "error": None,
        }

    def _follow_state(self, sample: int) -> list[Event]:
        """A board's own lead-off flag counts from its first sample, however brief it is."""
        label = SignalState.LEAD_OFF.label if self._lead_off else self._detected
        if label == self._state.kind:
            return []
        ended = self._end_state(sample)
        self._state = Event(label, self._state.start)
        return [*ended, self._state]

    def _follow_gaps(self, lost: NDArray[np.bool_]) -> Iterator[Event]:
        self._lost_in_block = self.samples + np.flatnonzero(lost)
        self.samples_lost += len(self._lost_in_block)
        for edge in np.flatnonzero(np.diff(lost, prepend=self._gap is not None)).tolist():
            if self._gap is None:
                self._gap = Event(GAP, self.samples + edge)
                yield self._gap
            else:
                yield from self._end_gap(self.samples + edge)

    def _end_gap(self, end: int) -> list[Event]:
        gap, self._gap = self._gap, None
        return [replace(gap, end=end)] if gap else []

    def _end_state(self, end: int) -> list[Event]:
        end = max(end, self._state.start)
        ended = replace(self._state, end=end)
        self._good_samples += self._good_in_state(end)
        self._state, self._lost_before_state = Event(ended.kind, end), self._lost_before(end)
        never_began = ended.kind == SignalState.STARTING.label and end == 0
        return [] if never_began else [ended]

    def _good_in_state(self, end: int) -> int:
        """A short gap leaves the state good, but what was lost in it is no good signal."""
        if self._state.kind != SignalState.GOOD.label:
            return 0
        return max(0, end - self._state.start - (self._lost_before(end) - self._lost_before_state))

    def _lost_before(self, sample: int) -> int:
        return self.samples_lost - int(np.count_nonzero(self._lost_in_block >= sample))
