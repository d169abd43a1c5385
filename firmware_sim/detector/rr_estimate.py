"""When the next beat is expected."""

from firmware_sim.core.fixed_point import Int, clamp, i32, magnitude, quotient
from firmware_sim.core.jit import Record, step
from firmware_sim.detector.state import RECENT_INTERVALS, ticks

WHOLE_INTERVAL = 256
LONGEST_INTERVAL = ticks(2000)


@step
def note_interval(rhythm: Record, interval: Int) -> None:
    """Expects the median of the recent intervals: the one that lies nearest to all the others."""
    rhythm.newest = (rhythm.newest + 1) & (RECENT_INTERVALS - 1)
    rhythm.intervals[rhythm.newest & (RECENT_INTERVALS - 1)] = clamp(interval, 1, LONGEST_INTERVAL)
    if not rhythm.known:
        for slot in range(RECENT_INTERVALS):
            rhythm.intervals[slot] = clamp(interval, 1, LONGEST_INTERVAL)
    rhythm.known = clamp(rhythm.known + 1, 0, RECENT_INTERVALS)
    least = i32(2**30)
    for slot in range(RECENT_INTERVALS):
        distance = i32(0)
        for other in range(RECENT_INTERVALS):
            distance = i32(distance + magnitude(rhythm.intervals[slot] - rhythm.intervals[other]))
        least = min(least, i32(distance * 512 + rhythm.intervals[slot]))  # of two medians, the shorter
    rhythm.expected = least & 511


@step
def share_of_expected(rhythm: Record, interval: Int) -> Int:
    """An interval, in 1/256 of the expected one."""
    return quotient(clamp(interval, 0, 4 * LONGEST_INTERVAL) * WHOLE_INTERVAL, rhythm.expected)
