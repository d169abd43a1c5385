"""The last seconds of a run, from which each browser reads at its own pace."""

import math
import threading
import time
from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np

from drivers.source import Samples
from firmware_sim.core.events import NO_WAVES
from streaming.medians import INTERVALS, MedianBeat, beat_window, median_beat
from streaming.outputs.fields import Fields, beat_fields
from streaming.outputs.interface import Update
from streaming.outputs.run_events import Event
from streaming.outputs.status import GAP, Status
from streaming.outputs.view.points import extremes, packed
from streaming.outputs.wording import EPISODES, LABELS, STATES, clock, lasting

HISTORY_S = 20.0  # more than the widest page shows
MOST_POINTS_PER_S = 1000
MOST_BEATS = 200
MOST_MESSAGES = 5
TEMPLATE_EVERY_S = 1.0
MEDIAN_BEATS = 16


@dataclass
class Cursor:
    """How far one browser has read."""

    channel: int
    raw: int = 0
    clean: int = 0
    beat_sample: int = -1
    label_sample: int = -1
    template_s: float = -math.inf


class Feed:
    """The run loop adds to it and the server's thread reads it. Neither does any I/O under its lock."""

    def __init__(self, status: Status) -> None:
        info = self.info = status.info
        self._status = status
        self._settings, self._labelled = status.pipeline.settings, status.labelled
        self._stride = math.ceil(info.fs / MOST_POINTS_PER_S)
        length = round(HISTORY_S * info.fs)
        self._raw = _Ring(length, len(info.channels))
        self._clean = _Ring(length, len(info.leads))
        self._beats: deque[Fields] = deque(maxlen=MOST_BEATS)
        self._messages: deque[str] = deque(maxlen=MOST_MESSAGES)
        self._templates: list[Samples | None] = [None] * len(info.leads)
        self._template_s = -math.inf
        self._waves = NO_WAVES
        self._rate_bpm: float | None = None
        self._lock = threading.Lock()

    def add(self, update: Update) -> None:
        status, fs = self._status, self.info.fs
        beats = beat_fields(update.beats[-MOST_BEATS:], fs)
        told = [
            f"{clock(event.start / fs)}  {text}" for event in update.events if (text := _message(event, fs))
        ]
        with self._lock:
            self._raw.add(update.raw)
            self._clean.add(update.clean)
            self._beats += beats
            if len(update.waves):
                self._waves = np.concatenate([self._waves, update.waves])[-MOST_BEATS:]
            self._messages += told
            # The pipeline is asked here, because it belongs to the run loop's thread.
            self._rate_bpm = status.heart_rate_bpm
            if time.monotonic() - self._template_s >= TEMPLATE_EVERY_S:
                self._template_s = time.monotonic()
                self._templates = [status.pipeline.template(lead) for lead in range(len(self.info.leads))]

    def opening(self, cursor: Cursor) -> dict[str, Any]:
        """What a browser needs before its first frame."""
        info = self.info
        return {
            "name": info.name,
            "notes": info.notes,
            "fs": info.fs,
            "points_per_s": info.fs / self._stride,
            "history_s": HISTORY_S,
            "preset": self._settings.get("preset"),
            "delay_s": self._status.pipeline.delay,
            "labels": LABELS if self._labelled else None,
            "channel": cursor.channel,
            "channels": [
                {"name": channel.name, "calibrated": channel.calibrated, "cleaned": index in info.leads}
                for index, channel in enumerate(info.channels)
            ],
        }

    def frame(self, cursor: Cursor) -> dict[str, Any]:
        """What is new since `cursor`, which is moved on. A browser that fell behind skips ahead."""
        status, leads = self._status, self.info.leads
        state = status.state
        frame: dict[str, Any] = {
            "state": state,
            "state_name": STATES[state][0],
            "advice": status.advice(state),
            "episodes": status.present_episodes,
            "clock": clock(status.time_s),
            "beat_count": status.beats,
            "samples_lost": status.samples_lost,
            "latency_s": status.latency_s,
        }
        with self._lock:
            frame["heart_rate_bpm"] = None if state == "missing" else self._rate_bpm
            frame["messages"] = list(self._messages)
            frame["beats"] = [beat for beat in self._beats if beat["sample"] > cursor.beat_sample]
            if frame["beats"]:
                cursor.beat_sample = frame["beats"][-1]["sample"]
            labelled = self._waves[self._waves["sample"] > cursor.label_sample]
            frame["labels"] = labelled[["sample", "label"]].tolist()
            if frame["labels"]:
                cursor.label_sample = frame["labels"][-1][0]
            frame["raw"], cursor.raw = self._piece(self._raw, cursor.channel, cursor.raw)
            if cursor.channel in leads:
                lead = leads.index(cursor.channel)
                frame["clean"], cursor.clean = self._piece(self._clean, lead, cursor.clean)
                if cursor.template_s < self._template_s:
                    cursor.template_s, template = self._template_s, self._templates[lead]
                    frame["template"] = None if template is None else packed(template[:: self._stride])
                    frame["median_beat"] = self._median_fields(self._median_beat(lead))
        return frame

    def _median_beat(self, lead: int) -> MedianBeat | None:
        """Of the last dominant beats, if this is the lead that is analysed."""
        if lead != self._settings.get("wave_lead"):
            return None
        fs, clean = self.info.fs, self._clean
        (before, after), peaks = beat_window(0, fs), self._waves["sample"]
        held = (peaks + before >= clean.oldest) & (peaks + after <= clean.total)
        dominant = np.isin(
            peaks, [beat["sample"] for beat in self._beats if beat["dominant"] and beat["good"]]
        )
        records = self._waves[held & dominant][-MEDIAN_BEATS:]
        windows = [clean.read(lead, *beat_window(peak, fs)) for peak in records["sample"].tolist()]
        return median_beat(windows, records, fs)

    def _median_fields(self, beat: MedianBeat | None) -> Fields | None:
        if beat is None:
            return None
        intervals = {name: beat.measures[name] for name in INTERVALS}
        points = packed(beat.samples[:: self._stride])
        return {"points": points, "marks_s": beat.marks_s, "beats": beat.beats, "intervals": intervals}

    def _piece(self, ring: "_Ring", column: int, start: int) -> tuple[dict[str, object], int]:
        bucket = 1 if self._stride == 1 else 2 * self._stride
        start = max(start, -(-ring.oldest // bucket) * bucket)
        end = max(start, ring.total // bucket * bucket)
        values = ring.read(column, start, end)
        points = values if bucket == 1 else extremes(values.reshape(-1, bucket))
        return {"start": start // self._stride, "points": packed(points)}, end


def _message(event: Event, fs: float) -> str:
    """An episode is listed once it is over. States and gaps show on the page in other ways."""
    if event.kind in EPISODES:
        return "" if event.end is None else f"{EPISODES[event.kind]}: {lasting(event.length / fs)}"
    return "" if event.kind in STATES or event.kind == GAP else event.message or event.kind


class _Ring:
    def __init__(self, length: int, columns: int) -> None:
        self.total = 0
        self._rows = np.zeros((length, columns))

    @property
    def oldest(self) -> int:
        return max(0, self.total - len(self._rows))

    def add(self, samples: Samples) -> None:
        self.total += len(samples)
        kept = samples[-len(self._rows) :]
        self._rows[np.arange(self.total - len(kept), self.total) % len(self._rows)] = kept

    def read(self, column: int, start: int, end: int) -> Samples:
        return self._rows[np.arange(start, end) % len(self._rows)][:, column]
