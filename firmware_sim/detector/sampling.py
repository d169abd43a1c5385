"""From the ADC's counts at any rate to 200 ticks a second.

A tick is the mean of the input over its 5 ms, each sample holding for as long as it lasts. At 200 Hz it
is the sample itself. At a coarse rate such a staircase would ring the bands, so the samples are joined by
straight lines.

Bit budget: |value| <= 2**18 and a tick has 2**12 parts, so |area| <= 2**30.
"""

from firmware_sim.core.fixed_point import Int, Ints, at, clamp, i32, put, quotient, scaled, u32
from firmware_sim.core.jit import Record, inline, step
from firmware_sim.detector.bands import sum_once, sum_twice
from firmware_sim.detector.state import BRIDGED_PARTS, IMPULSE_LAG, LEAD_OFF_COUNT, TICK_BITS

FULL_SCALE = 2**18
TICK_PARTS = 1 << TICK_BITS

# What each tick notes about gaps. Two beats have no gap between them if their counts agree.
IN_LONG_GAP = 0x0001
LONG_GAP, LONG_GAPS = 0x0002, 0x003E  # one, and the count
IMPULSE = 0x0040  # one was taken out here
GAP, GAPS = 0x0080, 0xFF80  # of any length


@step
def admit(sampler: Record, count: Int) -> None:
    """Takes a sample that may be missing, the first after a gap, or out of range."""
    if count <= LEAD_OFF_COUNT:  # the last value is held
        if not sampler.missing_parts:
            sampler.gaps = i32(sampler.gaps + GAP)
        sampler.missing_parts = clamp(sampler.missing_parts + sampler.sample_parts, 0, BRIDGED_PARTS + 1)
        if sampler.missing_parts > BRIDGED_PARTS:
            sampler.gaps |= IN_LONG_GAP
        return
    if sampler.gaps & IN_LONG_GAP:
        sampler.offset = i32(count - sampler.value)  # a step here would look like a beat
        sampler.gaps = (sampler.gaps & GAPS) | ((sampler.gaps + LONG_GAP) & LONG_GAPS)
    sampler.missing_parts = 0
    # The range follows a drifting electrode, so only the excess is lost.
    sampler.value = clamp(count - sampler.offset, -FULL_SCALE, FULL_SCALE)
    sampler.offset = i32(count - sampler.value)


@inline
def extremes(counts: Ints, first: Int, stop: Int) -> tuple[Int, Int]:
    lowest = highest = at(counts, first)
    for index in range(first, stop):
        lowest, highest = min(lowest, at(counts, index)), max(highest, at(counts, index))
    return lowest, highest


@inline
def in_range(sampler: Record, count: Int) -> bool:
    return bool(i32(sampler.offset - FULL_SCALE) <= count <= i32(sampler.offset + FULL_SCALE))


@inline
def ordinary_run(sampler: Record, counts: Ints, first: Int, stop: Int) -> tuple[Int, Int, Int]:
    """Where the samples that need no `admit` end, and their lowest and highest. The first is one of them."""
    lowest, highest = extremes(counts, first, stop)
    if not (in_range(sampler, lowest) and in_range(sampler, highest)):
        stop = i32(first + 1)
        while in_range(sampler, at(counts, stop)):
            stop = i32(stop + 1)
        lowest, highest = extremes(counts, first, stop)
    return stop, lowest, highest


@inline
def samples_within(sampler: Record, slots: Int) -> Int:
    """How many samples fill no more than so many ticks."""
    return quotient(sampler.parts_left + slots * TICK_PARTS - 1, sampler.sample_parts)


@inline
def is_coarse(sampler: Record) -> bool:
    """Under 89 Hz, where a single sample lasts too long to be told from an R wave."""
    return bool(sampler.sample_parts > 9 * TICK_PARTS // 4)


@step
def interpolate(detector: Record, before: Int) -> None:
    """At a coarse rate: puts the ticks on the line from `before` to the value that `admit` left."""
    sampler, parts = detector.sampler, detector.sampler.parts_left
    while parts <= sampler.sample_parts:
        share_q10 = quotient(parts << 10, sampler.sample_parts)
        tick = i32(before + scaled(sampler.value - before, share_q10, 10))
        sum_twice(detector.trace, detector.filled + IMPULSE_LAG, tick)
        parts, detector.filled = i32(parts + TICK_PARTS), i32(detector.filled + 1)
    sampler.parts_left = i32(parts - sampler.sample_parts)


@inline
def resample(detector: Record, counts: Ints, first: Int, stop: Int, offset: Int) -> None:
    """Turns counts, less the offset, into ticks, and sums these twice as `sum_twice` does."""
    sampler, trace, slot = detector.sampler, detector.trace, u32(detector.filled + IMPULSE_LAG)
    parts, area, parts_left = sampler.sample_parts, sampler.area, sampler.parts_left
    once, twice = sum_once(trace, slot - 1), at(trace, slot - 1)
    for index in range(first, stop):
        value = i32(at(counts, index) - offset)
        if parts < parts_left:
            area, parts_left = i32(area + value * parts), i32(parts_left - parts)
            continue
        once = i32(once + (i32(area + value * parts_left + TICK_PARTS // 2) >> TICK_BITS))
        twice, beyond = i32(twice + once), i32(parts - parts_left)
        put(trace, slot, twice)
        slot = u32(slot + 1)
        for _ in range(2):  # under 200 Hz a sample can cover whole ticks more
            if beyond < TICK_PARTS:
                break
            once = i32(once + value)
            twice = i32(twice + once)
            put(trace, slot, twice)
            beyond, slot = i32(beyond - TICK_PARTS), u32(slot + 1)
        area, parts_left = i32(value * beyond), i32(TICK_PARTS - beyond)
    sampler.value = i32(at(counts, stop - 1) - offset)
    sampler.area, sampler.parts_left, detector.filled = area, parts_left, slot - IMPULSE_LAG


@step
def sample_at(detector: Record, slot: Int, parts_early: Int) -> Int:
    """The index of the input sample that was being read so long before the end of the tick in a slot."""
    sampler = detector.sampler
    whole_ticks = i32(detector.filled - slot - detector.ending_ticks)
    age_parts = max(i32(whole_ticks * TICK_PARTS - sampler.parts_left + parts_early), i32(0))
    return u32(detector.samples - 1 - quotient(age_parts, sampler.sample_parts))
