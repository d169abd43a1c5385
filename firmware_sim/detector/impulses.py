"""Takes impulses out of the ticks: glitches of the ADC or the link, and a pacemaker's spikes.

An impulse lies within three ticks, and the signal runs straight for two ticks on either side. Even the
narrowest R wave has flanks there. The bands read the ticks `IMPULSE_LAG` late, so they never see one.
"""

from firmware_sim.core.fixed_point import at, i32, magnitude, put, scaled, u32
from firmware_sim.core.jit import inline, step
from firmware_sim.core.structs import Array
from firmware_sim.detector.bands import sum_twice, tick_at
from firmware_sim.detector.sampling import IMPULSE
from firmware_sim.detector.state import Detector

LONG_LINE = 256  # slots
IMPULSE_RATIO = 8  # of its height to its flanks'; the QRS complexes of the databases reach 6


@inline
def remove_impulses(detector: Detector, first: int, stop: int) -> None:
    """Tests each tick that the new ones, in these slots, have given four ticks to follow it."""
    trace, floor = detector.trace, detector.impulse_floor
    if len(trace) > LONG_LINE:  # a host tests many ticks at once, and seldom has to look closer
        found = i32(0)
        for centre in range(first - 4, stop - 4):
            found = i32(found + (jumps(trace, centre, floor) & towers(trace, centre, 1)))
        if not found:
            return
    for centre in range(first - 4, stop - 4):
        if jumps(trace, centre, floor) and is_impulse(trace, i32(centre)):
            bridge(trace, i32(centre), i32(stop))
            put(detector.gaps, centre, at(detector.gaps, centre) | IMPULSE)
            detector.impulses += 1


@inline
def jumps(trace: Array[int], slot: int, floor: int) -> bool:
    """The tick differs from the one before by more than the floor."""
    jump = i32(at(trace, slot) - at(trace, slot - 3) + 3 * (at(trace, slot - 2) - at(trace, slot - 1)))
    return bool(u32(jump + floor) > u32(2 * floor))


@inline
def towers(trace: Array[int], centre: int, distance: int) -> bool:
    """The centre lies far off the line across the three ticks, and the ticks so far beyond them do not."""
    left, right = tick_at(trace, centre - 2), tick_at(trace, centre + 2)
    rise = i32(distance * i32(right - left))  # all is four times its size
    before = i32(4 * i32(left - tick_at(trace, centre - 2 - distance))) - rise
    after = i32(4 * i32(tick_at(trace, centre + 2 + distance) - right)) - rise
    height = magnitude(4 * tick_at(trace, centre) - 2 * i32(left + right))
    return bool(i32(IMPULSE_RATIO * max(magnitude(before), magnitude(after))) < height)


@step
def is_impulse(trace: Array[int], centre: int) -> bool:
    distance = i32(1)
    while distance <= 2 and towers(trace, centre, distance):
        distance = i32(distance + 1)
    return bool(distance > 2)


@step
def bridge(trace: Array[int], centre: int, stop: int) -> None:
    """Puts a straight line in place of the three ticks and the next, and corrects the sums that follow."""
    left, right = tick_at(trace, centre - 2), tick_at(trace, centre + 3)
    old_last, old_next = at(trace, centre + 2), at(trace, centre + 3)
    for fifths in range(1, 6):
        sum_twice(trace, centre - 2 + fifths, i32(right + scaled(left - right, 51 * (5 - fifths), 8)))
    change = i32(at(trace, centre + 3) - old_next)
    growth = i32(change - (at(trace, centre + 2) - old_last))
    for slot in range(centre + 4, stop):
        change = i32(change + growth)
        put(trace, slot, i32(at(trace, slot) + change))
