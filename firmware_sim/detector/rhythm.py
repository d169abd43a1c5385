"""When the next beat is expected."""

from firmware_sim.detector.arithmetic import Int, clamp, i32, magnitude, quotient
from firmware_sim.detector.state import RECENT_INTERVALS, ticks
from firmware_sim.jit import Record, step

WHOLE_INTERVAL = 256
LONGEST_INTERVAL = ticks(2000)
RESTING_INTERVAL = ticks(1000)  # assumed until one has been measured


@step
def note_interval(rhythm: Record, interval: Int) -> None:
    for age in range(RECENT_INTERVALS - 1, 0, -1):
        rhythm.intervals[age] = rhythm.intervals[age - 1]
    rhythm.intervals[0] = clamp(interval, 0, LONGEST_INTERVAL)
    rhythm.known = clamp(rhythm.known + 1, 0, RECENT_INTERVALS)
    # The median: the interval that lies nearest to all the others.
    least = i32(2**30)
    for age in range(rhythm.known):
        distance = i32(0)
        for other in range(rhythm.known):
            distance = i32(distance + magnitude(rhythm.intervals[age] - rhythm.intervals[other]))
        if distance < least:
            least = distance
            rhythm.expected = rhythm.intervals[age]
    rhythm.scatter = quotient(least * WHOLE_INTERVAL, rhythm.known * rhythm.expected + 1)


@step
def expected_interval(rhythm: Record) -> Int:
    return i32(rhythm.expected if rhythm.expected else RESTING_INTERVAL)


@step
def share_of(interval: Int, whole: Int) -> Int:
    """An interval in 1/256 of another."""
    return quotient(clamp(interval, 0, 4 * LONGEST_INTERVAL) * WHOLE_INTERVAL, whole)
