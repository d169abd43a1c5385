"""The integer detector on a host: floating-point samples of any unit in, beats in 64-bit time out."""

import math

import numpy as np
from numpy.typing import NDArray

from firmware_sim.core.fixed_point import i32, since
from firmware_sim.core.jit import Record, inline, kernel, step
from firmware_sim.detector import LEAD_OFF_COUNT, new_detector
from firmware_sim.detector import most_beats as most_beats
from firmware_sim.detector.autorange import RANGER, convert, new_ranger
from firmware_sim.detector.core import advance, advance_past_end, has_work
from firmware_sim.detector.state import detector_dtype

HOST_DETECTOR = detector_dtype(block_ticks=400)  # memory is cheap here, and long runs are faster

TRACKER = np.dtype(
    [
        ("samples", np.int64),  # index of the next input
        ("fs", np.float64),
        ("state", np.uint8),  # a SignalState
        ("heart_rate_bpm", np.float64),  # NaN unless the signal supports a rate
        ("ranger", RANGER),
        ("detector", HOST_DETECTOR),
    ],
    align=True,
)


def new_tracker(fs: float) -> NDArray[np.void]:
    tracker = np.zeros(1, TRACKER)
    tracker["detector"], tracker["ranger"] = new_detector(fs, HOST_DETECTOR), new_ranger(fs)
    tracker["fs"], tracker["heart_rate_bpm"] = fs, math.nan
    return tracker


def most_changes(samples: int, fs: float) -> int:
    """Room for the changes of state: one a beat, and two each time that the state is judged."""
    return 2 * most_beats(samples, fs)


@inline
def rate_bpm(tracker: Record, mean_rr_samples: int) -> float:
    return float(60 * 16 * tracker.fs / mean_rr_samples) if mean_rr_samples else math.nan


@step
def pass_on_news(
    tracker: Record, taken: int, beats: Record, n_beats: int, changes: Record, n_changes: int
) -> tuple[int, int]:
    """`taken` is the index after the last sample that the detector took."""
    detector, now = tracker.detector, taken - 1
    if detector.has_beat:
        raw, beat = detector.beat, beats[n_beats]
        beat.sample = taken - since(detector.samples, raw.sample)
        beat.reported = now = taken - since(detector.samples, raw.reported)
        beat.rr_ms = 1000 * raw.rr_samples / tracker.fs if raw.rr_samples else math.nan
        beat.heart_rate_bpm = rate_bpm(tracker, raw.mean_rr_samples)
        beat.quality, beat.good = raw.quality, raw.good != 0
        beat.morphology, beat.dominant, beat.novel = raw.morphology, raw.dominant != 0, raw.novel != 0
        detector.has_beat = 0
        n_beats += 1
    if detector.condition.state != tracker.state:
        tracker.state = detector.condition.state
        changes[n_changes].sample, changes[n_changes].state = now, tracker.state
        n_changes += 1
    tracker.heart_rate_bpm = rate_bpm(tracker, detector.condition.mean_rr_samples)
    return n_beats, n_changes


@step
def track(
    tracker: Record, x: Record, lead_off: bool, beats: Record, n_beats: int, changes: Record, n_changes: int
) -> tuple[int, int]:
    """Appends what these samples decide to `beats` and `changes`, and returns the new counts."""
    detector, ranger, first = tracker.detector, tracker.ranger, 0
    while first < len(x):
        if lead_off:
            ranger.counts[0], count = LEAD_OFF_COUNT, 1
        else:
            count = convert(ranger, detector, x, first)
        counts, index = ranger.counts[:count], i32(0)
        while index < count or has_work(detector):
            index = advance(detector, counts, index)
            if detector.has_beat or detector.condition.state != tracker.state:
                taken = tracker.samples + index
                n_beats, n_changes = pass_on_news(tracker, taken, beats, n_beats, changes, n_changes)
        first += count
        tracker.samples += count
    return n_beats, n_changes


@step
def finish_track(
    tracker: Record, beats: Record, n_beats: int, changes: Record, n_changes: int
) -> tuple[int, int]:
    """Ends the stream, and appends what was still undecided."""
    while advance_past_end(tracker.detector):
        n_beats, n_changes = pass_on_news(tracker, tracker.samples, beats, n_beats, changes, n_changes)
    return n_beats, n_changes


@kernel
def track_block(trackers: Record, x: Record, last: bool, beats: Record, changes: Record) -> tuple[int, int]:
    """The tracker alone, for callers that want no clean trace."""
    n_beats, n_changes = track(trackers[0], x, False, beats, 0, changes, 0)
    if last:
        return finish_track(trackers[0], beats, n_beats, changes, n_changes)
    return n_beats, n_changes
