"""The integer beat detector as a stage."""

from bisect import bisect_right

import numpy as np

from firmware_sim.core.events import MORPHOLOGY_CLASSES, SignalState
from firmware_sim.core.jit import kernel
from firmware_sim.detector import (
    DETECTOR,
    LARGEST_COUNT,
    LEAD_OFF_COUNT,
    MISSING_COUNT,
    RAW_BEAT,
    detect,
    finish_detect,
    most_beats,
    new_detector,
)
from firmware_sim.export.c_source import c_enum, c_struct, offset_of, stage_header
from firmware_sim.export.stage import Buffer, Stage

_QRS_COUNTS = 2**12

_BEAT_REMARKS = {
    "sample": "the R peak's index in the input; wraps at 2^32",
    "reported": "the index of the sample that decided the beat",
    "rr_samples": "since the beat before; 0 for the first, and after a gap",
    "mean_rr_samples": "in 1/16 sample; 0 unless the signal supports a heart rate",
    "quality": "0 to 100",
    "good": "1 if the quality is high enough to rely on the beat",
    "morphology": f"which recurring shape it has, below {MORPHOLOGY_CLASSES}",
    "dominant": "1 if that shape is the commonest of late",
    "novel": "1 for the first beat of a shape that now takes this number",
}


def detector_stage(fs: float) -> Stage:
    state = new_detector(fs)
    undecided = most_beats(0, fs)
    samples_per_beat = (
        bisect_right(range(int(fs)), undecided, key=lambda samples: most_beats(samples, fs)) - 1
    )
    return Stage(
        "detector",
        state,
        input=np.dtype(np.int32),
        to_input=as_counts,
        output=RAW_BEAT,
        process=process_detector,
        flush=flush_detector,
        samples_per_output=samples_per_beat,
        spare_outputs=undecided,
        flush_outputs=undecided,
    )


def detector_header(stage: Stage) -> str:
    lowest = np.iinfo(np.int32).min
    return stage_header(
        stage,
        largest_count=LARGEST_COUNT,
        missing=MISSING_COUNT - lowest,
        lead_off=LEAD_OFF_COUNT - lowest,
        beat_type=c_struct("ecg_beat", RAW_BEAT, _BEAT_REMARKS),
        signal_type=c_enum("ecg_signal", SignalState),
        signal_word=offset_of(DETECTOR, "condition", "state") // DETECTOR.alignment,
    )


def as_counts(signal: Buffer) -> Buffer:
    """A signal of any unit, as an ADC whose range suits it would give it."""
    present = np.isfinite(signal)
    counts = np.full(len(signal), MISSING_COUNT, np.int32)
    if present.any():
        low, middle, high = np.percentile(signal[present], [0.5, 50, 99.5])
        scaled = (signal[present] - middle) * (_QRS_COUNTS / (high - low or 1))
        counts[present] = np.rint(scaled).clip(-LARGEST_COUNT, LARGEST_COUNT)
    return counts


@kernel
def process_detector(state: Buffer, counts: Buffer, beats: Buffer) -> int:
    return detect(state[0], counts, beats)  # type: ignore[no-any-return]


@kernel
def flush_detector(state: Buffer, beats: Buffer) -> int:
    return finish_detect(state[0], beats)  # type: ignore[no-any-return]
