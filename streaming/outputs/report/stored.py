"""Reads a stored run, or what is left of one. Signals are read a window at a time."""

from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from drivers.files.run_folder import Record, RunFolder, holds_run, names_in
from drivers.leads import likely_leads
from drivers.source import MILLIVOLTS, Channel, Samples, SourceError
from firmware_sim.core.events import NO_MARK, NO_WAVES
from streaming.medians import MARKS, MEASURES
from streaming.outputs.hrv import Rhythm
from streaming.outputs.run_events import Event, Summary
from streaming.outputs.status import GAP
from streaming.outputs.stored_record import StoredRecord
from streaming.outputs.wording import LABELS, STATES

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
    """One channel of a stored record. With no record, it has no samples."""

    def __init__(self, record: Record | None, channel: int) -> None:
        self._record, self._channel = StoredRecord(record), channel
        self.length = self._record.length

    def read(self, start: int, end: int) -> Samples:
        """NaN where a sample is missing, and beyond the record's ends."""
        return self._record.read(start, end, [self._channel]).ravel()


@dataclass(frozen=True)
class StoredRun:
    """The first lead of a run, with its beats and events."""

    summary: Summary
    fs: float
    lead_name: str
    calibrated: bool
    length: int  # in samples; that of `raw`, unless it was cut short
    raw: StoredSignal
    clean: StoredSignal
    beats: NDArray[np.void]  # STORED_BEAT
    waves: NDArray[np.void]  # the marks, measures and labels of waves.csv, if the run was analysed
    labels: NDArray[np.str_]  # one for each beat; empty if it has none
    events: list[Event]  # in order of their start; each has an end
    warnings: list[str]  # about what is missing from its files

    @property
    def is_labelled(self) -> bool:
        return bool((self.labels != "").any())

    @property
    def rated_beats(self) -> NDArray[np.void]:
        """The beats at which the stream gave a heart rate. A run that was never good has none."""
        beats = self.beats[:0] if self.summary["good_signal_fraction"] == 0 else self.beats
        return beats.compress(np.isfinite(beats["heart_rate_bpm"]))


def open_run(folder: Path) -> StoredRun:
    """Raises ValueError, in one line, if the folder holds no readable run."""
    if not holds_run(folder):
        raise ValueError(f"{folder} holds no stored run (no raw.hea); name a folder that --out wrote")
    try:
        return _read_run(RunFolder(folder))
    except SourceError as error:
        raise ValueError(f"cannot read the run in {folder}: {error}") from error
    except (ValueError, LookupError, TypeError) as error:
        raise ValueError(f"the run in {folder} is damaged ({type(error).__name__}: {error})") from error


def _read_run(folder: RunFolder) -> StoredRun:
    if folder.raw.frames is None:
        raise SourceError("another program has converted its signal; replay it with --out first")
    header = folder.raw.header
    channels = [Channel(signal.name, signal.unit) for signal in header.signals]
    lead = (folder.leads or likely_leads(channels) or [0])[0]
    raw, clean = StoredSignal(folder.raw, lead), StoredSignal(folder.clean, 0)
    length = max(raw.length, clean.length)
    beats = np.fromiter(folder.rows("beats.csv", _beat), STORED_BEAT)
    beats = beats[beats["sample"] < length]
    analysed = (folder.path / "waves.csv").exists()
    waves = _waves(folder, length) if analysed else NO_WAVES
    labels = _labels(beats, waves)
    events = [
        Event(kind, start, length if end is None else min(end, length), message)
        for kind, start, end, message in sorted(folder.events, key=lambda event: event.start)
        if start <= length
    ]
    unknown = {"source": {"name": folder.path.resolve().name}, "settings": {}, "started": None}
    summary: Summary = unknown | {"ended": None, "error": None} | folder.summary
    if not summary["ended"] or summary.get("samples") != length:
        summary |= _recount(length, header.fs, events, summary.get("samples_lost"))
    # Release 1.0.0 stored rates over the dominant class alone, and even for a signal that was never good.
    rhythm = Rhythm(labelled=len(waves) > 0)
    rhythm.add(beats, waves, events)
    summary |= rhythm.figures(summary["good_signal_fraction"])
    summary |= {"beats": len(beats), "good_beats": int(beats["good"].sum())}
    name = (names_in(summary) or [channel.name for channel in channels])[lead]
    calibrated = channels[lead].unit == MILLIVOLTS
    return StoredRun(
        summary,
        header.fs,
        name,
        calibrated,
        length,
        raw,
        clean,
        beats,
        waves,
        labels,
        events,
        folder.warnings,
    )


def _recount(samples: int, fs: float, events: list[Event], lost_so_far: int | None) -> Summary:
    """A killed run's summary is some seconds older than its other files. What they do not tell is None."""
    lost = sum(event.length for event in events if event.kind == GAP)
    judged = any(event.kind in STATES for event in events)
    return {
        "samples": samples,
        "duration_s": samples / fs,
        "samples_lost": max(lost, lost_so_far or 0) if events else lost_so_far,
        "good_signal_fraction": _good_samples(events) / max(samples, 1) if judged else None,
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


def _waves(folder: RunFolder, length: int) -> NDArray[np.void]:
    def values(row: dict[str, str]) -> tuple[object, ...]:
        marks = (int(row[name] or NO_MARK) for name in MARKS)
        return int(row["sample"]), *marks, *(float(row[name] or "nan") for name in MEASURES), row["label"]

    fields = [(name, NO_WAVES.dtype[name]) for name in ("sample", *MARKS, *MEASURES, "label")]
    waves = np.fromiter(folder.rows("waves.csv", values), np.dtype(fields))
    return waves.compress(waves["sample"] < length)


def _labels(beats: NDArray[np.void], waves: NDArray[np.void]) -> NDArray[np.str_]:
    labels = {sample: label for sample, label in waves[["sample", "label"]].tolist() if label in LABELS}
    return np.array([labels.get(sample, "") for sample in beats["sample"].tolist()], np.str_)


def _beat(row: dict[str, str]) -> tuple[float, ...]:
    return tuple(
        float(row[name] or "nan") if STORED_BEAT[name].kind == "f" else int(row[name])
        for name in STORED_BEAT.names or ()
    )
