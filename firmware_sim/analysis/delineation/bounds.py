"""Where a wave begins and ends on one trace, which is a template or a single beat.

The constants were tuned on the records that bench/waves.py lists as such.
"""

from typing import NamedTuple

import numpy as np

from firmware_sim.analysis.delineation.state import MARGIN, R_AT, Smoothed, Wave
from firmware_sim.analysis.ticks import HALF, ONE, ZERO, f32, real, ticks
from firmware_sim.core.jit import inline, step
from firmware_sim.core.structs import Array

QRS_CORE = ticks(48)  # the steepest slope lies this near to the R peak
QRS_ONSET_SHARE = f32(0.06)  # of the steepest slope: what still counts as QRS
QRS_END_SHARE = f32(0.1)
CURVATURE_WEIGHT = f32(1.0)  # a turning point inside the QRS has no slope, but is not quiet
QRS_VOTE = f32(1.0)  # the most that one steep tick counts, against 1 for a flat one
QRS_ONSET_OFFSET = f32(0.0)
QRS_END_OFFSET = f32(0.0)


class Shape(NamedTuple):
    """What sets the P and the T wave apart."""

    smoothing: int  # ticks to each side
    reach: int  # from the peak to a bound, in a usual wave
    lopsided: float  # how much a difference between the two flanks counts against a peak
    onset_share: float  # a wave ends where its slope has fallen to this share of the flank's steepest
    end_share: float
    inverted: float  # what a negative wave counts, against a positive one


@step
def find_qrs(slopes: Array[float], first: int, last: int, qrs: Wave) -> None:
    """The QRS is the run of steep or sharply bent ticks around the R peak. It must end within the limits."""
    steepest, low, high = ZERO, ZERO, ZERO
    level = ZERO
    for i in range(R_AT - QRS_CORE, R_AT + QRS_CORE):
        steepest, level = max(steepest, abs(slopes[i] + slopes[i + 1])), level + slopes[i]
        low, high = min(low, level), max(high, level)
    onset = _end_of_activity(slopes, QRS_ONSET_SHARE * steepest, first, -1)
    end = _end_of_activity(slopes, QRS_END_SHARE * steepest, last, 1)
    qrs.onset, qrs.peak, qrs.end = real(onset) + QRS_ONSET_OFFSET, real(R_AT), real(end) + QRS_END_OFFSET
    qrs.height, qrs.found = high - low, first + 2 < onset < end < last - 2


@step
def _end_of_activity(slopes: Array[float], threshold: float, limit: int, direction: int) -> int:
    """Each tick votes by how far it is above or below the threshold, so a short lull does not end the QRS."""
    votes, most, bound, scale = ZERO, ZERO, R_AT, ONE / threshold
    for i in range(R_AT, limit, direction):
        bend = slopes[i + 2] + slopes[i + 1] - slopes[i] - slopes[i - 1]
        activity = abs(slopes[i] + slopes[i + 1]) + CURVATURE_WEIGHT * HALF * abs(bend)
        votes += min(activity * scale - ONE, QRS_VOTE)
        if votes > most:
            most, bound = votes, i + direction
    return bound


@step
def smooth(slopes: Array[float], first: int, last: int, half: int, out: Smoothed) -> None:
    """A moving average of the stretch between the limits alone, so that no QRS leaks into it."""
    slope, level, scale = ZERO, ZERO, ONE / real(2 * half + 1)
    for i in range(first - MARGIN, first - half):
        out.levels[np.uint64(i)] = out.slopes[np.uint64(i)] = ZERO
    for i in range(first - half, last + MARGIN):
        entering = slopes[np.uint64(i + half)] if i + half < last else ZERO
        leaving = slopes[np.uint64(i - half - 1)] if first < i - half <= last else ZERO
        slope += scale * (entering - leaving)
        level += slope
        out.levels[np.uint64(i)] = level
    for i in range(first - half, last + MARGIN - 2):
        out.slopes[np.uint64(i)] = out.levels[np.uint64(i + 2)] - out.levels[np.uint64(i - 2)]


@step
def find_wave(trace: Smoothed, first: int, last: int, latest_peak: int, shape: Shape, wave: Wave) -> None:
    """The most prominent hump between the limits, of either sign."""
    levels, most, peak, sign = trace.levels, ZERO, first, ONE
    for i in range(first + 2, min(latest_peak, last - 2)):
        rise = levels[np.uint64(i)] - levels[np.uint64(max(i - shape.reach, first))]
        fall = levels[np.uint64(i)] - levels[np.uint64(min(i + shape.reach, last))]
        prominence = abs(rise + fall) - shape.lopsided * abs(rise - fall)
        if rise + fall < ZERO:
            prominence *= shape.inverted
        if prominence > most:
            most, peak, sign = prominence, i, ONE if rise + fall > ZERO else -ONE
    onset = _foot(trace, peak, max(peak - 2 * shape.reach, first), -1, sign, shape.onset_share)
    end = _foot(trace, peak, min(peak + 2 * shape.reach, last), 1, sign, shape.end_share)
    for i in range(onset + 1, end):
        if sign * levels[i] > sign * levels[peak]:
            peak = i
    wave.onset, wave.peak, wave.end = real(onset), real(peak), real(end)
    wave.height, wave.found = height_of(levels, onset, peak, end), most > ZERO and onset < peak < end


@step
def _foot(trace: Smoothed, peak: int, limit: int, direction: int, sign: float, share: float) -> int:
    """Where a flank levels out: the point furthest below a line with `share` of its steepest slope."""
    steepest, downhill = ZERO, -sign * real(direction)
    for i in range(peak, peak + (limit - peak) * 2 // 3 + direction, direction):
        steepest = max(steepest, downhill * trace.slopes[np.uint64(i)])
    line, lowest, foot = ZERO, sign * trace.levels[peak], peak
    for i in range(peak, limit + direction, direction):
        depth = sign * trace.levels[np.uint64(i)] + line
        if depth < lowest or foot == peak:
            lowest, foot = depth, i
        line += share * steepest * HALF * HALF
    return foot


@inline
def height_of(levels: Array[float], onset: int, peak: int, end: int) -> float:
    """Above the line through the wave's ends."""
    along = real(peak - onset) / real(max(end - onset, 1))
    return levels[peak] - levels[onset] - along * (levels[end] - levels[onset])
