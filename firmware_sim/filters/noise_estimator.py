"""How noisy a signal is, and so how stiff its QVR smoother may be, sample by sample.

The signal is judged in bins of 10 ms, so that the sample rate does not matter, and against its own size, so
that the unit does not. Whatever rises more steeply than the noise does is left alone, which keeps a QRS
complex whole whether or not the detector saw it.
"""

import math

import numpy as np

from firmware_sim.core.jit import Record, inline, step
from firmware_sim.core.structs import Records, Samples
from firmware_sim.filters.qvr import stiffness_for

BIN_S = 0.01
FRAME_BINS = 8
NOISE_FRAMES = 8
SIZE_FRAMES = 32  # longer than a slow heart's cycle
KEPT_BINS = 64
# A bin is judged by the slopes that end from one bin before it to three after: those that touch it.
EDGE_BEFORE, EDGE_AFTER = 1, 3
# How many bins the stiffness may trail the signal: the fewest, and enough to see the noise on both sides.
SOONEST, CENTRED = EDGE_AFTER, FRAME_BINS * NOISE_FRAMES // 2 - 2

# Where the bins' second difference is this share of the size, smoothing sets in at this frequency.
USUAL_NOISE, USUAL_CORNER_HZ = 0.033, 20.0
LOWEST_CORNER_HZ = 10.0  # any lower would flatten a P wave
EDGE_CORNER_HZ = 200.0  # above this even a QRS complex holds only noise
# A slope is an edge if it is so many times the noise's, or this share of the size.
EDGE_OVER_NOISE, EDGE_OF_SIZE = 7.0, 0.33

GAUGE = np.dtype(
    [
        ("bin", np.int64),  # samples
        ("behind", np.int64),  # by how many bins the stiffness trails the signal
        ("bins", np.int64),  # how many have been measured
        ("measured", np.int64),  # the sample at which the next bin starts
        ("usual_stiffness", np.float64),  # at USUAL_NOISE
        ("stiffest", np.float64),
        ("stiffest_at_edge", np.float64),
        ("stiffness", np.float64),  # now, away from edges
        ("edge_stiffness", np.float64),
        ("per_edge", np.float64),  # the inverse of the squared slope that counts as an edge
        ("sway", np.float64),  # the mean step from one frame to the next, over the size
        ("means", np.float64, (2,)),  # of the last two bins
        ("slopes", np.float64, (KEPT_BINS,)),  # squared, across two bins
        ("frame_bend", np.float64),  # sums over the frame that is being filled
        ("frame_slope", np.float64),
        ("frame_level", np.float64),
        ("frame_highest", np.float64),
        ("frame_lowest", np.float64),
        ("last_level", np.float64),
        ("frames", np.int64),  # how many have been measured, leaving out those with a gap
        ("bends", np.float64, (NOISE_FRAMES,)),
        ("mean_slopes", np.float64, (NOISE_FRAMES,)),
        ("steps", np.float64, (NOISE_FRAMES,)),
        ("swings", np.float64, (SIZE_FRAMES,)),
    ],
    align=True,
)


def new_gauges(fs: float, leads: int, smoothing: float, behind: int) -> Records:
    """A gauge for each lead. `smoothing` scales every stiffness."""
    gauges = np.zeros(leads, GAUGE)
    gauges["bin"], gauges["behind"] = max(round(BIN_S * fs), 1), behind
    gauges["usual_stiffness"] = smoothing * stiffness_for(USUAL_CORNER_HZ, fs)
    gauges["stiffest"] = smoothing * stiffness_for(LOWEST_CORNER_HZ, fs)
    if fs > 3 * EDGE_CORNER_HZ:
        gauges["stiffest_at_edge"] = smoothing * stiffness_for(EDGE_CORNER_HZ, fs)
    gauges["means"] = gauges["last_level"] = np.nan
    gauges["frame_highest"], gauges["frame_lowest"] = -np.inf, np.inf
    return gauges


def gauge_wait(gauges: Records) -> int:
    """The stiffness is set up to this many samples before the end of the signal."""
    return int((gauges["behind"][0] + 1) * gauges["bin"][0] - 1)


@step
def follow_noise(
    gauge: Record, signal: Samples, residual: Samples, stiffness: Samples, calm: Samples, start: int, end: int
) -> None:
    """Measures the rings from `start` to `end`, and sets the stiffness with which to smooth the residual.

    The signal, which may be the same ring, only gives the size of a beat. `calm` is 1, and 0 at an edge.
    """
    mask, length, per_sample = len(signal) - 1, gauge.bin, 1 / gauge.bin
    if gauge.bins == 0:
        gauge.measured = start
    for first in range(gauge.measured, end - length + 1, length):
        total = signal_total = 0.0
        for sample in range(first, first + length):
            total += residual[np.uint64(sample & mask)]
            signal_total += signal[np.uint64(sample & mask)]
        gauge.measured = first + length
        _take_bin(gauge, total * per_sample, signal_total * per_sample)

        eased, judged = _calm(gauge), first - gauge.behind * length
        tie = gauge.edge_stiffness + eased * (gauge.stiffness - gauge.edge_stiffness)
        for sample in range(judged, judged + length):
            at = np.uint64(sample & mask)
            stiffness[at], calm[at] = tie, eased


@inline
def _take_bin(gauge: Record, mean: float, signal: float) -> None:
    gauge.frame_highest = signal if signal > gauge.frame_highest else gauge.frame_highest
    gauge.frame_lowest = signal if signal < gauge.frame_lowest else gauge.frame_lowest
    slope, bend = mean - gauge.means[1], mean - 2 * gauge.means[0] + gauge.means[1]
    gauge.means[1], gauge.means[0] = gauge.means[0], mean
    gauge.slopes[gauge.bins & (KEPT_BINS - 1)] = slope * slope
    gauge.frame_slope += slope * slope
    gauge.frame_bend += bend * bend
    gauge.frame_level += mean
    gauge.bins += 1
    if gauge.bins & (FRAME_BINS - 1) == 0:
        _end_frame(gauge)


@inline
def _calm(gauge: Record) -> float:
    judged, steepest = gauge.bins - 1 - gauge.behind, 0.0
    for i in range(-EDGE_BEFORE, EDGE_AFTER + 1):
        slope = gauge.slopes[(judged + i) & (KEPT_BINS - 1)]
        steepest = slope if slope > steepest else steepest
    edge = steepest * gauge.per_edge
    return float(1 / (1 + edge * edge))


@step
def _end_frame(gauge: Record) -> None:
    level = gauge.frame_level / FRAME_BINS
    if not np.isnan(gauge.frame_bend + gauge.last_level):
        slot = gauge.frames & (NOISE_FRAMES - 1)
        gauge.bends[slot] = gauge.frame_bend / FRAME_BINS
        gauge.mean_slopes[slot] = gauge.frame_slope / FRAME_BINS
        gauge.steps[slot] = abs(level - gauge.last_level)
        gauge.swings[gauge.frames & (SIZE_FRAMES - 1)] = gauge.frame_highest - gauge.frame_lowest
        gauge.frames += 1
        _judge(gauge)
    gauge.last_level = level
    gauge.frame_bend = gauge.frame_slope = gauge.frame_level = 0.0
    gauge.frame_highest, gauge.frame_lowest = -np.inf, np.inf


@inline
def _judge(gauge: Record) -> None:
    size = steps = 0.0
    for i in range(SIZE_FRAMES):
        size = gauge.swings[i] if gauge.swings[i] > size else size
    for i in range(NOISE_FRAMES):
        steps += gauge.steps[i]
    edge = min(EDGE_OVER_NOISE**2 * _third_lowest(gauge.mean_slopes), (EDGE_OF_SIZE * size) ** 2)
    gauge.stiffness = gauge.per_edge = gauge.sway = 0.0
    if edge > 1e-20 * size * size > 0:
        noise = math.sqrt(_third_lowest(gauge.bends)) / (USUAL_NOISE * size)
        gauge.stiffness = min(gauge.usual_stiffness * noise * math.sqrt(noise), gauge.stiffest)
        gauge.per_edge, gauge.sway = 1 / edge, steps / (NOISE_FRAMES * size)
    gauge.edge_stiffness = min(gauge.stiffness, gauge.stiffest_at_edge)


@inline
def _third_lowest(values: Samples) -> float:
    """Even a fast heart leaves three frames in eight without a QRS complex."""
    first = second = third = np.inf
    for i in range(NOISE_FRAMES):
        value = values[i]
        first, value = (value if value < first else first), (first if first > value else value)
        second, value = (value if value < second else second), (second if second > value else value)
        third = value if value < third else third
    return third
