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
from firmware_sim.core.events import NO_EPISODES, NO_WAVES, SignalState
from streaming.medians import LEVELS, Medians
from streaming.outputs.findings import Findings, episode_events
from streaming.outputs.hrv import Rhythm
from streaming.outputs.run_events import Event, Summary
from streaming.outputs.states import NONE_LOST, Arrival, States
from streaming.outputs.wording import AWAITING_COMPILER, COARSE_NOTE, EPISODES, STATES, clock, is_coarse
from streaming.version import version

if TYPE_CHECKING:
    from streaming.pipeline import Pipeline

FORMAT_VERSION = 1
GAP = "gap"
SILENCE_S = 2.0  # a live source that is quiet for longer no longer supports a heart rate


class Status:
    """The run so far. The run loop keeps it up to date, for the outputs."""

    def __init__(
        self, info: StreamInfo, pipeline: Pipeline, length: int | None, stop: threading.Event
    ) -> None:
        self.info = replace(info, notes=(*info.notes, COARSE_NOTE)) if is_coarse(info.fs) else info
        self.pipeline = pipeline
        self.stop = stop  # set it to end the run in good order
        self.recording = False  # set by an output that stores the run
        self.compiling = False  # the raw samples go ahead, and the results will catch up
        self.samples = 0
        self.samples_lost = 0
        self.beats = 0
        self.medians = Medians()  # of the analysed beats
        self.findings = Findings()
        self.calibrated = all(info.channels[lead].calibrated for lead in info.leads)
        self.latency_s: float | None = None  # from the last block's arrival to its results
        self.taken_s: float | None = None  # time.monotonic() by which the last sample was taken, if known
        self._started = (info.started or datetime.now().astimezone()).isoformat(timespec="seconds")
        self._software = f"ecgstream {version()}"
        self._length = length  # in samples, if it is known or estimated in advance
        self._rhythm = Rhythm(labelled=self.labelled)
        self._good_beats = 0
        self._states = States()
        self._lead_off = False
        self._sources_advice = ""
        self._gap: Event | None = None
        self._heard_s = time.monotonic()
        self._source_ended_s: float | None = None

    @property
    def source_ended(self) -> bool:
        return self._source_ended_s is not None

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
        if self.info.live and (self._source_ended_s or time.monotonic()) - self._heard_s > SILENCE_S:
            return SignalState.MISSING.label
        return SignalState.LEAD_OFF.label if self._lead_off else self._states.now

    @property
    def heart_rate_bpm(self) -> float | None:
        """None while the signal does not support a rate."""
        return self.pipeline.heart_rate_bpm if self.state == SignalState.GOOD.label else None

    @property
    def labelled(self) -> bool:
        return bool(self.pipeline.settings.get("analysis"))

    @property
    def present_episodes(self) -> str:
        """In words, or empty. With no signal, nothing is known of the present."""
        if self.state in (SignalState.MISSING.label, SignalState.LEAD_OFF.label):
            return ""
        fs, present = self.info.fs, self.findings.present
        return ", ".join(f"{EPISODES[episode.kind]} since {clock(episode.start / fs)}" for episode in present)

    def advice(self, state: str) -> str:
        """What to do about a state. Nothing can be done about a recording's."""
        if self.compiling and state == SignalState.STARTING.label:
            return AWAITING_COMPILER
        doubted = self._sources_advice and state in ("noisy", "clipping", "flat")
        return (self._sources_advice if doubted else STATES[state][1]) if self.info.live else ""

    def add_block(self, block: Block, leads: Samples) -> tuple[Arrival, list[Event]]:
        """Counts a block as it arrives. `leads` are the columns that will be processed."""
        events = [Event(event.kind, self.samples, self.samples, event.message) for event in block.events]
        for event in block.events:
            if event.advice is not None:
                self._sources_advice = event.advice
        lost = NONE_LOST
        if len(leads):
            self._lead_off = block.lead_off
            self.taken_s = block.arrival_s if block.taken_s is None else block.taken_s
            finite = np.isfinite(leads)
            if block.lead_off or finite.all():
                events += self._end_gap(self.samples)
            else:
                is_lost = np.logical_not(finite.all(axis=1))
                lost = self.samples + np.flatnonzero(is_lost)
                events += self._follow_gaps(is_lost)
            self.samples += len(leads)
            self.samples_lost += len(lost)
            self._heard_s = time.monotonic()
        return Arrival(len(leads), block.lead_off, lost), events

    def add_results(
        self,
        arrival: Arrival,
        beats: NDArray[np.void],
        changes: NDArray[np.void],
        waves: NDArray[np.void] = NO_WAVES,
        episodes: NDArray[np.void] = NO_EPISODES,
    ) -> list[Event]:
        """Counts what the pipeline decided from a block, which may have arrived long before."""
        told = episode_events(episodes)
        if len(beats) or len(waves) or told:
            self.beats += len(beats)
            self._good_beats += int(np.count_nonzero(beats["good"]))
            self._rhythm.add(beats, waves, told)
            self.findings.add(waves, told)
        return self._states.add_block(arrival) + self._states.add_changes(changes) + told

    def end_source(self) -> None:
        self._source_ended_s = time.monotonic()

    def end_stretches(self) -> list[Event]:
        """Ends the gap and the state that were still going on at the end of the run."""
        return [*self._end_gap(self.samples), *self._states.end()]

    def summary(self) -> Summary:
        """The run so far, as summary.json has it."""
        info = self.info
        good_fraction = round(self._states.good_samples / self.samples, 4) if self.samples else None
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
            "analysed_beats": self.medians.beats,
            **{
                f"median_{name}": value if self.calibrated or name not in LEVELS else None
                for name, value in self.medians.figures().items()
            },
            **self.findings.figures(info.fs),
            "good_signal_fraction": good_fraction,
            "channels": [{"name": channel.name, "unit": channel.unit} for channel in info.channels],
            "leads": list(info.leads),
            "calibrated": self.calibrated,
            "source": {"name": info.name, "notes": list(info.notes), "details": {}},
            "started": self._started,
            "software": self._software,
            "ended": None,
            "error": None,
        }

    def _follow_gaps(self, lost: NDArray[np.bool_]) -> Iterator[Event]:
        for edge in np.flatnonzero(np.diff(lost, prepend=self._gap is not None)).tolist():
            if self._gap is None:
                self._gap = Event(GAP, self.samples + edge)
                yield self._gap
            else:
                yield from self._end_gap(self.samples + edge)

    def _end_gap(self, end: int) -> list[Event]:
        gap, self._gap = self._gap, None
        return [replace(gap, end=end)] if gap else []
