"""Floating-point samples of any unit become the detector's counts, as in an ADC that picks its own range."""

import math

import numpy as np
from numpy.typing import NDArray

from firmware_sim.core.fixed_point import at, i32, put
from firmware_sim.core.jit import Record, inline, step
from firmware_sim.detector import MISSING_COUNT
from firmware_sim.detector.rescale import rescale
from firmware_sim.detector.sampling import FULL_SCALE, extremes
from firmware_sim.detector.state import WINDOW_S

COMFORTABLE_OCTAVES = 14  # a new range puts the signal near 2**14 counts
SMALLEST_SWING = 2**9  # counts in a second; below this the range is too coarse
OUT_OF_RANGE = 2.0 * FULL_SCALE
RUN = 512  # samples

RANGER = np.dtype(
    [
        ("zero", np.float64),  # the input that is count 0; NaN until the first sample
        ("gain", np.float64),  # counts per unit; infinite until the input first moves
        ("previous", np.float64),  # the last sample that was present
        ("highest", np.float64),  # inputs since the range was last checked or changed
        ("lowest", np.float64),
        ("check_samples", np.int64),
        ("until_check", np.int64),
        ("counts", np.int32, (RUN,)),
    ],
    align=True,
)


def new_ranger(fs: float) -> NDArray[np.void]:
    ranger = np.zeros(1, RANGER)
    ranger["zero"], ranger["gain"] = math.nan, math.inf
    ranger["highest"], ranger["lowest"] = -math.inf, math.inf
    ranger["check_samples"] = ranger["until_check"] = 2 * round(WINDOW_S * fs)  # so that runs end together
    return ranger


@step
def change_range(ranger: Record, detector: Record, swing: float) -> None:
    """Picks the gain that suits a swing of the input, and takes the previous sample as zero."""
    swing, octaves = min(max(swing, 1e-290), 1e300), 0
    if ranger.gain == math.inf:
        # In proportion, so that every unit gives the same counts.
        ranger.gain = 2.0**COMFORTABLE_OCTAVES / swing
    else:
        octaves = COMFORTABLE_OCTAVES - round(math.log2(swing) + math.log2(ranger.gain))
        ranger.gain = math.ldexp(ranger.gain, octaves)
    ranger.zero = ranger.previous
    rescale(detector, i32(octaves))


@step
def convert_one(ranger: Record, detector: Record, value: float) -> int:
    """For a sample that is missing, or out of the present range."""
    if not math.isfinite(value):
        return MISSING_COUNT
    if detector.sampler.missing_parts:  # the baseline may be elsewhere after a gap, and the gain the same
        ranger.zero = ranger.previous = ranger.highest = ranger.lowest = value
        rescale(detector, i32(0))
    if value == ranger.zero:
        return 0
    swing = max(abs(value - ranger.previous), ranger.highest - ranger.lowest)
    change_range(ranger, detector, max(swing, 2.0**COMFORTABLE_OCTAVES / ranger.gain))
    ranger.previous = value
    ranger.highest, ranger.lowest = max(ranger.highest, value), min(ranger.lowest, value)
    return round(min(max((value - ranger.zero) * ranger.gain, -FULL_SCALE), FULL_SCALE))


@inline
def convert_run(ranger: Record, x: Record, first: int, count: int) -> int:
    """Converts samples up to the first that is missing or out of range, and returns how many."""
    zero, gain, counts = ranger.zero, ranger.gain, ranger.counts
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
        ranger.previous = x[first + count - 1]
        ranger.highest = max(ranger.highest, zero + highest / gain)
        ranger.lowest = min(ranger.lowest, zero + lowest / gain)
    return count


@step
def convert(ranger: Record, detector: Record, x: Record, first: int) -> int:
    """Puts the counts of the next samples, at least one, into `ranger.counts`, and returns how many.

    The detector must have taken all earlier counts.
    """
    if not ranger.until_check:
        swing = ranger.highest - ranger.lowest
        if swing >= 0 and swing * ranger.gain < SMALLEST_SWING:
            refine_range(ranger, detector, x[first])
        ranger.highest, ranger.lowest = -math.inf, math.inf
        ranger.until_check = ranger.check_samples
    count = 0
    if abs((x[first] - ranger.zero) * ranger.gain) < FULL_SCALE:
        count = convert_run(ranger, x, first, min(len(x) - first, ranger.until_check, RUN))
    if not count:
        ranger.counts[0], count = convert_one(ranger, detector, x[first]), 1
    ranger.until_check -= count
    return count


@step
def refine_range(ranger: Record, detector: Record, value: float) -> None:
    """For a signal that has become small. It may be under one count, so its last step counts as a swing."""
    swing = max(ranger.highest - ranger.lowest, abs(value - ranger.previous) if math.isfinite(value) else 0.0)
    if 0 < swing * ranger.gain < SMALLEST_SWING:
        change_range(ranger, detector, swing)
