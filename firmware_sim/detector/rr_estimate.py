"""When the next beat is expected."""

from firmware_sim.core.fixed_point import clamp, i32, magnitude, quotient
from firmware_sim.core.jit import step
from firmware_sim.core.ring import ring_put
from firmware_sim.detector.state import (
    RECENT_INTERVALS,
    RrEstimate,
    ticks,
)

WHOLE_INTERVAL_Q8 = 256
LONGEST_INTERVAL = ticks(2000)


@step
def note_interval(rr: RrEstimate, interval: int) -> None:
    """Expects the median of the recent intervals: the one that lies nearest to all the others."""
    rr.newest = i32(rr.newest + 1)
    ring_put(rr.intervals, rr.newest, clamp(interval, 1, LONGEST_INTERVAL))
    if not rr.known:
        for slot in range(RECENT_INTERVALS):
            rr.intervals[slot] = clamp(interval, 1, LONGEST_INTERVAL)
    rr.known = clamp(rr.known + 1, 0, RECENT_INTERVALS)
    least = i32(2**30)
    for slot in range(RECENT_INTERVALS):
        distance = i32(0)
        for other in range(RECENT_INTERVALS):
            distance = i32(distance + magnitude(rr.intervals[slot] - rr.intervals[other]))
        least = min(least, i32(distance * 512 + rr.intervals[slot]))  # of two medians, the shorter
    rr.expected = least & 511


@step
def share_of_expected_q8(rr: RrEstimate, interval: int) -> int:
    """An interval, in 1/256 of the expected one."""
    return quotient(clamp(interval, 0, 4 * LONGEST_INTERVAL) * WHOLE_INTERVAL_Q8, rr.expected)
