"""Floating-point samples of any unit become the detector's counts, as in an ADC that picks its own range."""

import math
from typing import Annotated

import numpy as np

from firmware_sim.core.fixed_point import at, i32, put
from firmware_sim.core.jit import inline, step
from firmware_sim.core.structs import F64, I32, I64, Array
from firmware_sim.detector import MISSING_COUNT
from firmware_sim.detector.rescale import rescale
from firmware_sim.detector.sampling import FULL_SCALE, extremes
from firmware_sim.detector.state import (
    FRAME_S,
    Detector,
)

COMFORTABLE_OCTAVES = 14  # a new range puts the signal near 2**14 counts
SMALLEST_SWING = 2**9  # counts in a second; below this the range is too coarse
OUT_OF_RANGE = 2.0 * FULL_SCALE


class Quantiser:
    zero: F64  # the input that is count 0; NaN until the first sample
    gain: F64  # counts per unit; infinite until the input first moves
    previous: F64  # the last sample that was present
    highest: F64  # inputs since the range was last checked or changed
    lowest: F64
    check_samples: I64
    until_check: I64
    counts: Annotated[Array[I32], "run"]


def quantiser_init(quantiser: Quantiser, fs: float) -> None:
    quantiser.zero, quantiser.gain = math.nan, math.inf
    quantiser.highest, quantiser.lowest = -math.inf, math.inf
    quantiser.check_samples = quantiser.until_check = 2 * round(FRAME_S * fs)  # so that runs end together


@step
def change_range(quantiser: Quantiser, detector: Detector, swing: float) -> None:
    """Picks the gain that suits a swing of the input, and takes the previous sample as zero."""
    swing, octaves = min(max(swing, 1e-290), 1e300), 0
    if quantiser.gain == math.inf:
        # In proportion, so that every unit gives the same counts.
        quantiser.gain = 2.0**COMFORTABLE_OCTAVES / swing
    else:
        octaves = COMFORTABLE_OCTAVES - round(math.log2(swing) + math.log2(quantiser.gain))
        quantiser.gain = math.ldexp(quantiser.gain, octaves)
    quantiser.zero = quantiser.previous
    rescale(detector, i32(octaves))


@step
def convert_one(quantiser: Quantiser, detector: Detector, value: float) -> int:
    """For a sample that is missing, or out of the present range."""
    if not math.isfinite(value):
        return MISSING_COUNT
    if detector.resampler.missing_q12:  # the baseline may be elsewhere after a gap, and the gain the same
        quantiser.zero = quantiser.previous = quantiser.highest = quantiser.lowest = value
        rescale(detector, i32(0))
    if value == quantiser.zero:
        return 0
    swing = max(abs(value - quantiser.previous), quantiser.highest - quantiser.lowest)
    change_range(quantiser, detector, max(swing, 2.0**COMFORTABLE_OCTAVES / quantiser.gain))
    quantiser.previous = value
    quantiser.highest, quantiser.lowest = max(quantiser.highest, value), min(quantiser.lowest, value)
    return round(min(max((value - quantiser.zero) * quantiser.gain, -FULL_SCALE), FULL_SCALE))


@inline
def convert_run(quantiser: Quantiser, x: Array[float], first: int, count: int) -> int:
    """Converts samples up to the first that is missing or out of range, and returns how many."""
    zero, gain, counts = quantiser.zero, quantiser.gain, quantiser.counts
    for index in range(count):
        value = (at(x, first + index) - zero) * gain
        put(counts, index, i32(np.rint(value if abs(value) < FULL_SCALE else OUT_OF_RANGE)))
    lowest, highest = extremes(counts, 0, count)
    if highest == OUT_OF_RANGE:
        count = 0
        while counts[count] != OUT_OF_RANGE:
            count += 1
        lowest, highest = extremes(counts, 0, count)
    if count:
        quantiser.previous = x[first + count - 1]
        quantiser.highest = max(quantiser.highest, zero + highest / gain)
        quantiser.lowest = min(quantiser.lowest, zero + lowest / gain)
    return count


@step
def quantiser_process(quantiser: Quantiser, detector: Detector, x: Array[float], first: int) -> int:
    """Puts the counts of the next samples, at least one, into `quantiser.counts`, and returns how many.

    The detector must have taken all earlier counts.
    """
    if not quantiser.until_check:
        swing = quantiser.highest - quantiser.lowest
        if swing >= 0 and swing * quantiser.gain < SMALLEST_SWING:
            refine_range(quantiser, detector, x[first])
        quantiser.highest, quantiser.lowest = -math.inf, math.inf
        quantiser.until_check = quantiser.check_samples
    count = 0
    if abs((x[first] - quantiser.zero) * quantiser.gain) < FULL_SCALE:
        count = convert_run(
            quantiser, x, first, min(len(x) - first, quantiser.until_check, len(quantiser.counts))
        )
    if not count:
        quantiser.counts[0], count = convert_one(quantiser, detector, x[first]), 1
    quantiser.until_check -= count
    return count


@step
def refine_range(quantiser: Quantiser, detector: Detector, value: float) -> None:
    """For a signal that has become small. It may be under one count, so its last step counts as a swing."""
    swing = max(
        quantiser.highest - quantiser.lowest, abs(value - quantiser.previous) if math.isfinite(value) else 0.0
    )
    if 0 < swing * quantiser.gain < SMALLEST_SWING:
        change_range(quantiser, detector, swing)
