"""The integer beat detector as a stage."""

from bisect import bisect_right
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from firmware_sim.core.events import SignalState
from firmware_sim.core.jit import kernel
from firmware_sim.core.structs import Array, remarks_of
from firmware_sim.detector import (
    DETECTOR,
    LARGEST_COUNT,
    LEAD_OFF_COUNT,
    MISSING_COUNT,
    RAW_BEAT,
    detector_flush,
    detector_init,
    detector_process,
    most_beats,
)
from firmware_sim.detector.state import Detector, RawBeat
from firmware_sim.export.c.header import c_enum, c_struct, stage_header
from firmware_sim.export.packing import Buffer, pack
from firmware_sim.export.stage import Arrays, Input, Output, Stage, split

COUNTS = Input("counts", np.dtype(np.int32), "int32_t")

_QRS_COUNTS = 2**12


def detector_stage(fs: float) -> Stage:
    return Stage(
        "detector",
        pack(detector_init(fs)),
        inputs=(COUNTS,),
        feed=feed_counts,
        outputs=(beat_output(fs),),
        kernels=detector_kernels,
        smallest=True,
    )


def detector_kernels() -> Mapping[str, Callable[..., int]]:
    return {"process": process_detector, "flush": flush_detector}


def beat_output(fs: float) -> Output:
    undecided = most_beats(0, fs)
    samples_per_beat = (
        bisect_right(range(int(fs)), undecided, key=lambda samples: most_beats(samples, fs)) - 1
    )
    return Output("beats", RAW_BEAT, "ecg_beat", samples_per_beat, spare=undecided, flush_room=undecided)


def detector_header(stage: Stage) -> str:
    lowest = np.iinfo(np.int32).min
    return stage_header(
        stage,
        largest_count=LARGEST_COUNT,
        missing=MISSING_COUNT - lowest,
        lead_off=LEAD_OFF_COUNT - lowest,
        beat_type=c_struct("ecg_beat", RAW_BEAT, remarks_of(RawBeat)),
        signal_type=c_enum("ecg_signal", SignalState),
        signal_word=stage.packed.offset_of(stage.packed.nesting, "signal", "state") // DETECTOR.alignment,
    )


def feed_counts(signal: Buffer, block_samples: int) -> Iterator[Arrays]:
    return split(as_counts(signal), block_samples)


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
def process_detector(state: Array[Detector], counts: Array[int], beats: Array[RawBeat]) -> int:
    return detector_process(state[0], counts, beats)


@kernel
def flush_detector(state: Array[Detector], beats: Array[RawBeat]) -> int:
    return detector_flush(state[0], beats)
