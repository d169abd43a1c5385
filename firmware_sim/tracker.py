"""The integer detector on a host: floating-point samples of any unit in, beats in 64-bit time out.

It stands in for an auto-ranging ADC, so that volts, millivolts and raw counts give the same beats.
"""

import math

import numpy as np
from numpy.typing import NDArray

from firmware_sim.detector import DETECTOR, LEAD_OFF_COUNT, MISSING_COUNT, new_detector
from firmware_sim.detector.arithmetic import i32, since
from firmware_sim.detector.core import detect_sample, finish_tick
from firmware_sim.detector.rescale import rescale
from firmware_sim.detector.sampling import FULL_SCALE
from firmware_sim.detector.state import TRACE_TICKS
from firmware_sim.detector.state import most_beats as most_beats
from firmware_sim.jit import Record, inline, kernel, step

COMFORTABLE_OCTAVES = 14  # a new range puts the signal near 2**14 counts
SMALLEST_SWING = 2**9  # counts; below this the range is too coarse
RANGE_CHECK_S = 1.0

TRACKER = np.dtype(
    [
        ("samples", np.int64),  # index of the next input
        ("fs", np.float64),
        ("state", np.uint8),  # a SignalState
        ("heart_rate_bpm", np.float64),  # NaN unless the signal supports a rate
        ("zero", np.float64),  # the input that is count 0; NaN until the first sample
        ("gain", np.float64),  # counts per unit; infinite until the input first moves
        ("previous", np.float64),
        ("highest", np.float64),  # since the range was last checked
        ("lowest", np.float64),
        ("until_check", np.int64),
        ("first_sample", np.int64),
        ("scratch", np.int32, (TRACE_TICKS,)),
        ("detector", DETECTOR),
    ],
    align=True,
)


def new_tracker(fs: float, fetal: bool = False) -> NDArray[np.void]:
    tracker = np.zeros(1, TRACKER)
    tracker["detector"] = new_detector(fs, fetal=fetal)
    tracker["fs"] = fs
    tracker["heart_rate_bpm"] = tracker["zero"] = math.nan
    tracker["gain"] = tracker["lowest"] = math.inf
    tracker["highest"] = -math.inf
    tracker["until_check"] = round(RANGE_CHECK_S * fs)
    return tracker


def most_changes(samples: int, fs: float) -> int:
    """Room for the changes of state: one a beat, and two each time that the state is judged."""
    return 2 * most_beats(samples, fs)


@step
def change_range(tracker: Record, swing: float) -> None:
    """Picks the gain that suits a swing of the input, and takes the previous sample as zero."""
    octaves = 0
    if tracker.gain == math.inf:
        tracker.gain = 2.0**COMFORTABLE_OCTAVES / max(swing, 1e-300)
    else:
        octaves = COMFORTABLE_OCTAVES - round(math.log2(min(swing, 1e300)) + math.log2(tracker.gain))
        tracker.gain = math.ldexp(tracker.gain, octaves)
    tracker.zero = tracker.previous
    rescale(tracker.detector, tracker.scratch, octaves)


@step
def count_out_of_range(tracker: Record, value: float) -> int:
    if not math.isfinite(value):
        return MISSING_COUNT
    if math.isnan(tracker.zero) or tracker.detector.sampler.missing_parts:
        tracker.zero = tracker.previous = value
        rescale(tracker.detector, tracker.scratch, 0)
    if value == tracker.zero:
        return 0
    swing = max(abs(value - tracker.previous), tracker.highest - tracker.lowest)
    change_range(tracker, max(swing, 2.0**COMFORTABLE_OCTAVES / tracker.gain))
    return round(min(max((value - tracker.zero) * tracker.gain, -FULL_SCALE), FULL_SCALE))


@inline
def to_count(tracker: Record, value: float) -> int:
    scaled = (value - tracker.zero) * tracker.gain
    count = i32(np.rint(scaled)) if abs(scaled) < FULL_SCALE else i32(count_out_of_range(tracker, value))
    if count != MISSING_COUNT:
        tracker.previous = value
        tracker.highest = value if value > tracker.highest else tracker.highest
        tracker.lowest = value if value < tracker.lowest else tracker.lowest
    return count  # type: ignore[no-any-return]


@step
def check_range(tracker: Record) -> None:
    swing = tracker.highest - tracker.lowest
    if 0 < swing * tracker.gain < SMALLEST_SWING and tracker.gain < 1e290:
        change_range(tracker, swing)
    tracker.highest, tracker.lowest = -math.inf, math.inf
    tracker.until_check = round(RANGE_CHECK_S * tracker.fs)


@inline
def rate_bpm(tracker: Record, mean_rr_samples: int) -> float:
    return float(60 * 16 * tracker.fs / mean_rr_samples) if mean_rr_samples else math.nan


@step
def pass_on_news(
    tracker: Record, now: int, beats: Record, n_beats: int, changes: Record, n_changes: int
) -> tuple[int, int]:
    """`now` is the index of the last sample that the detector took."""
    detector = tracker.detector
    for slot in range(detector.outgoing):
        raw, beat = detector.outbox[slot], beats[n_beats]
        beat.sample = now - max(since(detector.samples - 1, raw.sample), 0)
        beat.reported = now
        beat.rr_ms = 1000 * raw.rr_samples / tracker.fs if raw.rr_samples else math.nan
        beat.heart_rate_bpm = rate_bpm(tracker, raw.mean_rr_samples)
        beat.quality, beat.good = raw.quality, raw.good != 0
        beat.morphology, beat.dominant, beat.novel = raw.morphology, raw.dominant != 0, raw.novel != 0
        n_beats += 1
    detector.outgoing = detector.news = 0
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
    detector = tracker.detector
    for index in range(len(x)):
        detect_sample(detector, i32(LEAD_OFF_COUNT) if lead_off else to_count(tracker, x[index]))
        if detector.news:
            now = tracker.samples + index
            n_beats, n_changes = pass_on_news(tracker, now, beats, n_beats, changes, n_changes)
        tracker.until_check -= 1
        if not tracker.until_check:
            check_range(tracker)
    tracker.samples += len(x)
    return n_beats, n_changes


@step
def finish_track(
    tracker: Record, beats: Record, n_beats: int, changes: Record, n_changes: int
) -> tuple[int, int]:
    """Ends the stream, and appends what was still undecided."""
    while finish_tick(tracker.detector):
        n_beats, n_changes = pass_on_news(tracker, tracker.samples - 1, beats, n_beats, changes, n_changes)
    return n_beats, n_changes


@kernel
def track_block(trackers: Record, x: Record, last: bool, beats: Record, changes: Record) -> tuple[int, int]:
    """The tracker alone, for callers that want no clean trace."""
    n_beats, n_changes = track(trackers[0], x, False, beats, np.int64(0), changes, np.int64(0))  # type: ignore[arg-type]
    if last:
        return finish_track(trackers[0], beats, n_beats, changes, n_changes)
    return n_beats, n_changes
