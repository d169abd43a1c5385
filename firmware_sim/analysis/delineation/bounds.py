"""Where a wave begins and ends on one trace, which is a template or a single beat.

Nothing here prefers one sign, so an inverted lead gives the same marks. The constants were tuned on the
records that bench/waves.py does not hold back. An offset moves a bound by so many ticks, to where
cardiologists put it on average.
"""

import numpy as np

from firmware_sim.analysis.delineation.state import MARGIN, R_AT, Smoothed, Wave
from firmware_sim.analysis.ticks import HALF, ONE, ZERO, f32, nearest, real, ticks
from firmware_sim.core.jit import inline, step
from firmware_sim.core.structs import Array

QRS_CORE = ticks(112)  # a steep tick this near to the R peak belongs to the QRS, whatever lies between
WIDE_QRS_CORE = ticks(168)  # or this near, if the R peak lies at one end of a wide QRS
MOST_STEP = f32(0.7)  # of its height, from the level before a QRS to that after it
CORE_SHARE = f32(0.36)  # of the greatest activity: what is steep,
QRS_ONSET_SHARE = f32(0.06)  # and what still counts as QRS
QRS_END_SHARE = f32(0.047)
BACKGROUND_WEIGHT = f32(11.5)  # noise or a P wave beside the QRS adds so much to that greatest activity
BACKGROUND_FROM, BACKGROUND_TO = ticks(32), ticks(104)
THRESHOLD_SPREAD = f32(1.3)  # between the three thresholds
CURVATURE_WEIGHT = f32(0.4)  # a turning point inside the QRS has no slope, but is not quiet
LONGEST_LULL = f32(2)  # in ticks with no activity at all
QRS_ONSET_OFFSET = f32(-1.25)
QRS_END_OFFSET = f32(-0.5)

P_REACH = ticks(60)  # from the peak to a bound, in a broad wave
P_LOPSIDED = f32(1.4)  # how much a difference between its flanks counts against a hump
P_LEVEL = f32(0.54)  # and how much its height above the mean level counts for it
P_USUAL = f32(25)  # ticks from its peak to the QRS
P_SPREAD = f32(35)
P_ONSET_SHARE = f32(0.41)  # a wave ends where its slope has fallen to this share of the flank's steepest
P_END_SHARE = f32(0.34)
P_ONSET_OFFSET = f32(-0.25)
P_END_OFFSET = f32(-2.75)

T_REACH = ticks(36)  # from a turning point to where the next flank is steep
T_FLANK = ticks(100)  # the furthest that the end lies from where the last flank gets steep
T_EARLY = f32(0.31)  # the spread of the last flank's time, as a share of its usual time
T_LATE = f32(0.21)  # less, because a U wave or the next P wave may lie there
T_RETURN = f32(0.47)  # a flank with this share of the steepest one's slope is still part of the wave,
T_LEVEL = f32(0.29)  # or with so much less, if it leads back to the level before the QRS
T_END_SHARE = f32(0.43)
T_END_OFFSET = f32(1.5)
T_STEP = f32(32)  # ticks added for each unit by which the first flank is under half of the last
SUMMIT_TICKS = ticks(12)  # a descent that is no longer than this is noise


@step
def find_qrs(slopes: Array[float], first: int, last: int, qrs: Wave) -> None:
    """The QRS is the run of steep or sharply bent ticks around the R peak. It must end within the limits."""
    for reach in (QRS_CORE, WIDE_QRS_CORE):
        start, stop = max(first, R_AT - reach), min(last, R_AT + reach)
        greatest = ZERO
        for i in range(start, stop):
            greatest = max(greatest, _activity(slopes, i))
        while start < R_AT and _activity(slopes, start) < CORE_SHARE * greatest:
            start += 1
        while stop > R_AT and _activity(slopes, stop) < CORE_SHARE * greatest:
            stop -= 1
        onset = _end_of_activity(slopes, QRS_ONSET_SHARE, greatest, start, first, -1)
        end = _end_of_activity(slopes, QRS_END_SHARE, greatest, stop, last, 1)
        level = low = high = ZERO
        for i in range(nearest(onset) + 1, nearest(end) + 1):
            level += slopes[np.uint64(i)]
            low, high = min(low, level), max(high, level)
        qrs.onset, qrs.peak, qrs.end = onset + QRS_ONSET_OFFSET, real(R_AT), end + QRS_END_OFFSET
        qrs.height, qrs.found = high - low, real(first + 2) < onset < end < real(last - 2)
        if abs(level) < MOST_STEP * qrs.height:  # or these are the bounds of one flank
            return
    qrs.found = False


@step
def _end_of_activity(
    slopes: Array[float], share: float, greatest: float, start: int, limit: int, direction: int
) -> float:
    """The mean of the bounds that three thresholds give, so that no small wiggle moves it all the way."""
    around = ZERO
    for k in range(BACKGROUND_FROM, BACKGROUND_TO):
        around += _activity(slopes, start + direction * k)
    threshold = share * (greatest + BACKGROUND_WEIGHT * around / real(BACKGROUND_TO - BACKGROUND_FROM))
    total = 0
    for factor in (ONE / THRESHOLD_SPREAD, ONE, THRESHOLD_SPREAD):
        total += _last_above(slopes, factor * threshold, start, limit, direction)
    return real(total) / real(3)


@step
def _last_above(slopes: Array[float], threshold: float, start: int, limit: int, direction: int) -> int:
    """Each tick votes by how far it is above or below the threshold, so a short lull does not end the QRS."""
    votes, most, bound, scale = ZERO, ZERO, start, ONE / threshold
    for away in range((limit - start) * direction):
        i = start + away * direction
        votes += min(_activity(slopes, i) * scale - ONE, ONE)
        if votes > most:
            most, bound = votes, i + direction
        elif votes < most - LONGEST_LULL:
            break
    return bound


@inline
def _activity(slopes: Array[float], tick: int) -> float:
    before, after = slopes[np.uint64(tick)], slopes[np.uint64(tick + 1)]
    earlier, later = slopes[np.uint64(tick - 1)], slopes[np.uint64(tick + 2)]
    return abs(before + after) + CURVATURE_WEIGHT * abs(later + after - before - earlier)


@step
def smooth(slopes: Array[float], first: int, last: int, half: int, out: Smoothed) -> None:
    """A moving average of the stretch between the limits alone, so that no QRS leaks into it."""
    slope, level, scale = ZERO, ZERO, ONE / real(2 * half + 1)
    for i in range(first - MARGIN, first - half):
        out.levels[np.uint64(i)] = ZERO
    for i in range(first - half, last + half):
        entering = slopes[np.uint64(i + half)] if i + half < last else ZERO
        leaving = slopes[np.uint64(i - half - 1)] if i - half > first else ZERO
        slope += scale * (entering - leaving)
        level += slope
        out.levels[np.uint64(i)] = level
    for i in range(last + half, last + MARGIN):
        out.levels[np.uint64(i)] = level
    for i in range(first - MARGIN + 2, last + MARGIN - 2):
        out.slopes[np.uint64(i)] = out.levels[np.uint64(i + 2)] - out.levels[np.uint64(i - 2)]


@step
def find_p(trace: Smoothed, first: int, last: int, p: Wave) -> None:
    """The P wave is the hump that stands out most from both its sides, and from the mean level."""
    levels, most, peak, sign = trace.levels, ZERO, first, ONE
    mean = ZERO
    for i in range(first, last):
        mean += levels[np.uint64(i)]
    mean /= real(last - first)
    for i in range(first + 2, last - 2):
        here = levels[np.uint64(i)]
        rise = here - levels[np.uint64(max(i - P_REACH, first))]
        fall = here - levels[np.uint64(min(i + P_REACH, last))]
        side = ONE if rise + fall > ZERO else -ONE
        prominence = abs(rise + fall) - P_LOPSIDED * abs(rise - fall) + P_LEVEL * side * (here - mean)
        prominence *= _likelihood((real(last - i) - P_USUAL) / P_SPREAD)
        if prominence > most:
            most, peak, sign = prominence, i, side
    onset = _foot(trace, peak, max(peak - 2 * P_REACH, first), -1, sign, P_ONSET_SHARE)
    end = _foot(trace, peak, min(peak + 2 * P_REACH, last), 1, sign, P_END_SHARE)
    for i in range(onset + 1, end):
        if sign * levels[i] > sign * levels[peak]:
            peak = i
    p.onset, p.peak, p.end = real(onset) + P_ONSET_OFFSET, real(peak), real(end) + P_END_OFFSET
    p.height, p.found = height_of(levels, onset, peak, end), most > ZERO and p.onset < p.peak < p.end


@step
def find_t(trace: Smoothed, first: int, last: int, usual: float, isoelectric: float, t: Wave) -> None:
    """The T wave ends with its last steep flank. That usually lies `usual` ticks after the R peak."""
    levels, steepest, flank = trace.levels, ZERO, first
    for i in range(first + 4, last):
        steepness = abs(_timely_slope(trace, i, usual))
        if steepness > steepest:
            steepest, flank = steepness, i
    sign = ONE if trace.slopes[flank] < ZERO else -ONE
    peak, turn = _summit(levels, flank, first, -1, sign), _summit(levels, flank, last, 1, -sign)
    back = ZERO
    for i in range(turn, min(turn + T_REACH, last)):
        back = max(back, sign * _timely_slope(trace, i, usual))
    overshoot = min(max((isoelectric - levels[turn]) / (levels[peak] - levels[turn]), ZERO), ONE)
    if back > (T_RETURN - T_LEVEL * overshoot) * steepest:
        peak, sign, flank = turn, -sign, turn
    start = max(peak, flank - T_REACH // 2)
    onset = _foot(trace, peak, max(peak - 2 * T_REACH, first), -1, sign, T_END_SHARE)
    end = _foot(trace, start, min(start + T_FLANK, last), 1, sign, T_END_SHARE)
    t.height = levels[peak] - levels[end]
    # A lone flank out of a shifted ST segment leads into a low, flat wave, which ends later than it does.
    lone = HALF - min(max((levels[peak] - levels[first]) / t.height, ZERO), HALF)
    t.found = steepest > ZERO and peak < end and abs(t.height) > ZERO
    t.onset, t.peak = real(min(onset, peak - 1)), real(peak)
    t.end = min(real(end) + T_END_OFFSET + T_STEP * lone, real(last)) if t.found else real(end)


@inline
def _timely_slope(trace: Smoothed, tick: int, usual: float) -> float:
    late = real(tick - R_AT) / usual - ONE
    return trace.slopes[np.uint64(tick)] * _likelihood(late / (T_LATE if late > ZERO else T_EARLY))


@inline
def _likelihood(deviation: float) -> float:
    """A bell with long tails: a wave at an unusual time must be larger, but is never ruled out."""
    return ONE / (ONE + deviation * deviation)


@step
def _summit(levels: Array[float], start: int, limit: int, direction: int, sign: float) -> int:
    """The highest point that is reached from `start` with no more than a short descent."""
    summit = start
    for away in range((limit - start) * direction):
        i = start + away * direction
        if sign * levels[np.uint64(i)] > sign * levels[np.uint64(summit)]:
            summit = i
        elif abs(i - summit) > SUMMIT_TICKS:
            break
    return summit


@step
def _foot(trace: Smoothed, peak: int, limit: int, direction: int, sign: float, share: float) -> int:
    """Where a flank levels out: the point furthest below a line with `share` of its steepest slope."""
    steepest, downhill = ZERO, -sign * real(direction)
    for away in range(abs(limit - peak) * 2 // 3 + 1):
        i = peak + away * direction
        steepest = max(steepest, downhill * trace.slopes[np.uint64(i)])
    line, lowest, foot = ZERO, f32(np.inf), peak
    for away in range(1, (limit - peak) * direction + 1):
        i = peak + away * direction
        depth = sign * trace.levels[np.uint64(i)] + line
        if depth < lowest:
            lowest, foot = depth, i
        line += share * steepest * HALF * HALF  # a smoothed slope spans four ticks
    return foot


@inline
def height_of(levels: Array[float], onset: int, peak: int, end: int) -> float:
    """Above the line through the wave's ends."""
    along = real(peak - onset) / real(max(end - onset, 1))
    return levels[peak] - levels[onset] - along * (levels[end] - levels[onset])
