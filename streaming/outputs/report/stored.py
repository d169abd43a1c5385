"""Reads a stored run, finished or killed. Signals are read a window at a time."""

import csv
import json
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
import wfdb
from numpy.typing import NDArray

from drivers.source import Samples
from streaming.outputs.hrv import Rhythm
from streaming.outputs.run_events import Event, Summary
from streaming.outputs.status import FORMAT_VERSION, GAP

STORED_BEAT = np.dtype(
    [
        ("sample", np.int64),
        ("rr_ms", np.float64),
        ("heart_rate_bpm", np.float64),
        ("good", np.bool_),
        ("morphology", np.uint8),
        ("dominant", np.bool_),
        ("novel", np.bool_),
    ]
)


class StoredSignal:
    """One channel of a stored record. `wfdb` itself reads no window of a record that states no length."""

    def __init__(self, record: Path, channel: int) -> None:
        header = wfdb.rdheader(str(record))
        self._path = record.with_name(header.file_name[channel])
        self._dtype = np.dtype({"16": "<i2", "32": "<i4"}[header.fmt[channel]])
        self._channel, self._channels = channel, int(header.n_sig)
        self._gain, self._baseline = float(header.adc_gain[channel]), float(header.baseline[channel])
        self.length = self._path.stat().st_size // (self._channels * self._dtype.itemsize)

    def read(self, start: int, end: int) -> Samples:
        """NaN where a sample is missing, and beyond the record's ends."""
        values = np.full(end - start, np.nan)
        first, last = max(start, 0), min(end, self.length)
        if first < last:
            offset = first * self._channels * self._dtype.itemsize
            frames = np.fromfile(self._path, self._dtype, (last - first) * self._channels, offset=offset)
            counts = frames[self._channel :: self._channels]
            missing = counts == np.iinfo(self._dtype).min
            values[first - start : last - start] = np.where(
                missing, np.nan, (counts - self._baseline) / self._gain
            )
        return values


@dataclass(frozen=True)
class StoredRun:
    """The first lead of a run, with its beats and events."""

    summary: Summary
    fs: float
    lead_name: str
    calibrated: bool
    raw: StoredSignal
    clean: StoredSignal
    beats: NDArray[np.void]  # STORED_BEAT
    events: list[Event]  # in order of their start; each has an end

    @property
    def rated_beats(self) -> NDArray[np.void]:
        """The beats at which the stream gave a heart rate. A run that was never good has none."""
        beats = self.beats if self.summary["good_signal_fraction"] else self.beats[:0]
        return beats.compress(np.isfinite(beats["heart_rate_bpm"]))


def open_run(folder: Path) -> StoredRun:
    """Raises ValueError, in one line, if the folder holds no readable run."""
    if not (folder / "summary.json").is_file():
        raise ValueError(f"{folder} holds no stored run (no summary.json); name a folder that --out wrote")
    try:
        summary = json.loads((folder / "summary.json").read_text(encoding="utf-8-sig"))
        if summary["format_version"] <= FORMAT_VERSION:
            return _read_run(folder, summary)
    except (ValueError, LookupError, TypeError, csv.Error) as error:
        raise ValueError(f"the run in {folder} is damaged ({type(error).__name__}: {error})") from error
    raise ValueError(
        f"{folder} is in stored format {summary['format_version']}; upgrade ecgstream to read it"
    )


def _read_run(folder: Path, summary: Summary) -> StoredRun:
    fs, lead = float(summary["fs"]), summary["leads"][0]
    raw, clean = StoredSignal(folder / "raw", lead), StoredSignal(folder / "clean", 0)
    beats = np.fromiter(map(_beat, _rows(folder / "beats.csv")), STORED_BEAT)
    events = [
        Event(row["kind"], int(row["start"]), int(row["end"] or raw.length), row["message"])
        for row in _rows(folder / "events.csv")
    ]
    events.sort(key=lambda event: event.start)
    if summary["ended"] is None:
        summary = summary | _recount(raw.length, fs, beats, events)
    # Release 1.0.0 stored rates over the dominant class alone, and even for a signal that was never good.
    rhythm = Rhythm()
    rhythm.add(beats)
    summary = summary | rhythm.figures(summary["good_signal_fraction"])
    name = summary["channels"][lead]["name"]
    return StoredRun(summary, fs, name, summary["calibrated"], raw, clean, beats, events)


def _recount(samples: int, fs: float, beats: NDArray[np.void], events: list[Event]) -> Summary:
    """A killed run's summary is some seconds older than its other files."""
    return {
        "samples": samples,
        "duration_s": samples / fs,
        "samples_lost": sum(event.length for event in events if event.kind == GAP),
        "beats": len(beats),
        "good_beats": int(beats["good"].sum()),
        "good_signal_fraction": _good_samples(events) / max(samples, 1),
    }


def _good_samples(events: list[Event]) -> int:
    """The samples in the state `good`, less the gaps within it."""
    edges = sorted(
        (at, event.kind, step)
        for event in events
        if event.kind in (GAP, "good")
        for at, step in ((event.start, 1), (event.start + event.length, -1))
    )
    total, within = 0, {GAP: 0, "good": 0}
    for (at, kind, step), (until, *_) in pairwise(edges):
        within[kind] += step
        total += until - at if within["good"] and not within[GAP] else 0
    return total


def _rows(path: Path) -> Iterator[dict[str, str]]:
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        # A kill or a power cut may have left the last line unfinished.
        yield from csv.DictReader(line for line in file if line.endswith("\n"))


def _beat(row: dict[str, str]) -> tuple[float, ...]:
    return tuple(float(row[name] or "nan") for name in STORED_BEAT.names or ())
