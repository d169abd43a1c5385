"""Beats, their waves and events as named fields. The CSV files and the JSON lines share them."""

import json
import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from firmware_sim.core.events import NO_MARK
from streaming.medians import LEVELS, MARKS, MEASURES
from streaming.outputs.run_events import Event

Fields: TypeAlias = dict[str, Any]

BEAT_FIELDS = (
    "sample",
    "time_s",
    "rr_ms",
    "heart_rate_bpm",
    "reported",
    "reported_s",
    "quality",
    "good",
    "morphology",
    "dominant",
    "novel",
)
WAVE_FIELDS = ("sample", "time_s", *MARKS, *MEASURES, "label")
EVENT_FIELDS = ("kind", "start", "end", "start_s", "end_s", "message")


def beat_fields(beats: NDArray[np.void], fs: float) -> list[Fields]:
    """A value that is unknown is None."""
    rows = []
    for values in beats.tolist():
        beat = dict(zip(beats.dtype.names or (), values, strict=True))
        beat["time_s"], beat["reported_s"] = round(beat["sample"] / fs, 5), round(beat["reported"] / fs, 5)
        for name in ("rr_ms", "heart_rate_bpm"):
            beat[name] = None if math.isnan(beat[name]) else round(beat[name], 2)
        rows.append({name: beat[name] for name in BEAT_FIELDS})
    return rows


def wave_fields(records: NDArray[np.void], fs: float, calibrated: bool) -> list[Fields]:
    """What was not found is None, and so is a level that is not in millivolts."""
    rows = []
    for values in records.tolist():
        wave = dict(zip(records.dtype.names or (), values, strict=True))
        wave["time_s"] = round(wave["sample"] / fs, 5)
        wave |= {name: None for name in MARKS if wave[name] == NO_MARK}
        for name in MEASURES:
            known = math.isfinite(wave[name]) and (calibrated or name not in LEVELS)
            wave[name] = round(wave[name], 4 if name in LEVELS else 1) if known else None
        rows.append({name: wave[name] for name in WAVE_FIELDS})
    return rows


def event_fields(event: Event, fs: float) -> Fields:
    end_s = None if event.end is None else round(event.end / fs, 5)
    row = event.kind, event.start, event.end, round(event.start / fs, 5), end_s, event.message
    return dict(zip(EVENT_FIELDS, row, strict=True))


def to_json(content: object, indent: int | None = None) -> str:
    """Strict JSON, whatever a source put into its details."""
    return json.dumps(_plain(content), indent=indent, default=str)


def _plain(value: object) -> object:
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic | np.ndarray):
        return _plain(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value
