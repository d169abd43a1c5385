"""The integer detector on a host: floating-point samples of any unit in, beats in 64-bit time out."""

import math
from collections.abc import Callable

import numba
import numpy as np
from numpy.typing import ArrayLike

from firmware_sim.core.events import BEAT, STATE_CHANGE, Beat, StateChange
from firmware_sim.core.fixed_point import i32, since
from firmware_sim.core.jit import inline, kernel, step
from firmware_sim.core.linking import Call, Link
from firmware_sim.core.structs import F64, I64, U8, Array, Records, allocate
from firmware_sim.detector import LEAD_OFF_COUNT, detector_init
from firmware_sim.detector import most_beats as most_beats
from firmware_sim.detector.autorange import Quantiser, quantiser_init, quantiser_process
from firmware_sim.detector.core import advance, advance_past_end, has_work
from firmware_sim.detector.state import (
    FIRMWARE_BLOCK,
    Detector,
    line_lengths,
)

HOST_BLOCK = 400  # ticks


class FloatInput:
    samples: I64  # index of the next input
    fs: F64
    state: U8  # the SignalState that was last reported
    heart_rate_bpm: F64  # NaN unless the signal supports a rate
    quantiser: Quantiser
    detector: Detector


def float_input_lengths(compact: bool = False) -> dict[str, int]:
    """Long runs are faster. A compact input, for a microcontroller, gives the same results in short ones."""
    return (
        {"run": 16, **line_lengths(FIRMWARE_BLOCK)} if compact else {"run": 512, **line_lengths(HOST_BLOCK)}
    )


def float_input_init(fs: float, compact: bool = False) -> Array[FloatInput]:
    """As a length-1 array."""
    sources = allocate(FloatInput, 1, **float_input_lengths(compact))
    source = sources[0]
    source.detector = detector_init(fs, FIRMWARE_BLOCK if compact else HOST_BLOCK)[0]
    source.fs, source.heart_rate_bpm = fs, math.nan
    quantiser_init(source.quantiser, fs)
    return sources


def most_changes(samples: int, fs: float) -> int:
    """The capacity for the changes of state: one a beat, and two each time that the state is judged."""
    return 2 * most_beats(samples, fs)


@inline
def rate_bpm(source: FloatInput, mean_rr_samples: int) -> float:
    return float(60 * 16 * source.fs / mean_rr_samples) if mean_rr_samples else math.nan


@step
def report_events(
    source: FloatInput,
    taken: int,
    beats: Array[Beat],
    n_beats: int,
    changes: Array[StateChange],
    n_changes: int,
) -> tuple[int, int]:
    """`taken` is the index after the last sample that the detector took."""
    detector, now = source.detector, taken - 1
    if detector.has_beat:
        raw, beat = detector.beat, beats[n_beats]
        beat.sample = taken - since(detector.samples, raw.sample)
        beat.reported = now = taken - since(detector.samples, raw.reported)
        beat.rr_ms = 1000 * raw.rr_samples / source.fs if raw.rr_samples else math.nan
        beat.heart_rate_bpm = rate_bpm(source, raw.mean_rr_samples)
        beat.quality, beat.good = raw.quality, raw.good != 0
        beat.morphology, beat.dominant, beat.novel = raw.morphology, raw.dominant != 0, raw.novel != 0
        detector.has_beat = 0
        n_beats += 1
    if detector.signal.state != source.state:
        source.state = detector.signal.state
        changes[n_changes].sample, changes[n_changes].state = now, source.state
        n_changes += 1
    source.heart_rate_bpm = rate_bpm(source, detector.signal.mean_rr_samples)
    return n_beats, n_changes


@step
def float_input_process(
    source: FloatInput,
    x: Array[float],
    lead_off: bool,
    beats: Array[Beat],
    n_beats: int,
    changes: Array[StateChange],
    n_changes: int,
) -> tuple[int, int]:
    detector, quantiser, first = source.detector, source.quantiser, 0
    while first < len(x):
        if lead_off:
            quantiser.counts[0], count = LEAD_OFF_COUNT, 1
        else:
            count = quantiser_process(quantiser, detector, x, first)
        counts, index = quantiser.counts[:count], i32(0)
        while index < count or has_work(detector):
            index = advance(detector, counts, index)
            if detector.has_beat or detector.signal.state != source.state:
                taken = source.samples + index
                n_beats, n_changes = report_events(source, taken, beats, n_beats, changes, n_changes)
        first += count
        source.samples += count
    return n_beats, n_changes


@kernel
def detect(
    source: FloatInput,
    x: Array[float],
    lead_off: bool,
    last: bool,
    beats: Array[Beat],
    n_beats: int,
    changes: Array[StateChange],
    n_changes: int,
) -> tuple[int, int]:
    """Appends what these samples decide, and returns the new counts. `last` then ends the stream."""
    n_beats, n_changes = float_input_process(source, x, lead_off, beats, n_beats, changes, n_changes)
    while last and advance_past_end(source.detector):
        n_beats, n_changes = report_events(source, source.samples, beats, n_beats, changes, n_changes)
    return n_beats, n_changes


Detect = Callable[
    [FloatInput, Array[float], bool, bool, Array[Beat], int, Array[StateChange], int], tuple[int, int]
]


@Link
def detector_link() -> tuple[Call, object]:
    """The one compiled detector, which every preset and every rate calls."""
    source = allocate(FloatInput, 1, **float_input_lengths())[0]
    events = np.empty(0, BEAT), 0, np.empty(0, STATE_CHANGE), 0
    return Call.like(detect, source, np.empty(0), False, False, *events), numba.typeof((0, 0))


def detect_block(source: FloatInput, x: ArrayLike, last: bool) -> tuple[Records, Records]:
    """The beats and the changes of state that the next samples decide."""
    samples = np.ascontiguousarray(x, np.float64)
    beats = np.empty(most_beats(len(samples), source.fs), BEAT)
    changes = np.empty(most_changes(len(samples), source.fs), STATE_CHANGE)
    n_beats, n_changes = detector_link.call.machine_code()(source, samples, False, last, beats, 0, changes, 0)
    return beats[:n_beats], changes[:n_changes]
