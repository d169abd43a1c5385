"""From the ADC's counts at any rate to 200 ticks a second.

A tick is the mean of the input over its 5 ms, each sample holding for as long as it lasts. At 200 Hz it
is the sample itself.

Bit budget: |value| <= 2**18 and a tick has 2**12 parts, so |area| <= 2**30.
"""

from firmware_sim.core.fixed_point import Int, Ints, at, clamp, i32, intp, quotient, u32
from firmware_sim.core.jit import Record, inline, step
from firmware_sim.detector.bands import sum_twice
from firmware_sim.detector.state import BRIDGED_PARTS, LEAD_OFF_COUNT, TICK_BITS

FULL_SCALE = 2**18
TICK_PARTS = 1 << TICK_BITS

# What each tick notes about gaps. Two beats have no gap between them if their counts agree.
IN_LONG_GAP = 0x0001
LONG_GAP, LONG_GAPS = 0x0002, 0x003E  # one, and the count
GAP, GAPS = 0x0040, 0xFFC0  # of any length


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
        stop = first + 1
        while in_range(sampler, at(counts, stop)):
            stop += 1
        lowest, highest = extremes(counts, first, stop)
    return stop, lowest, highest


@inline
def samples_within(sampler: Record, slots: Int) -> Int:
    """How many samples fill no more than so many ticks."""
    return quotient(sampler.parts_left + slots * TICK_PARTS - 1, sampler.sample_parts)


@inline
def pour(
    trace: Ints, value: Int, parts: Int, area: Int, parts_left: Int, filled: Int
) -> tuple[Int, Int, Int]:
    """Adds a sample that lasts so many parts to the open tick, and sums the ticks that it completes."""
    if parts < parts_left:
        return i32(area + value * parts), i32(parts_left - parts), filled
    sum_twice(trace, filled, i32(area + value * parts_left + TICK_PARTS // 2) >> TICK_BITS)
    parts, filled = i32(parts - parts_left), filled + 1
    while parts >= TICK_PARTS:  # below 200 Hz a sample can cover whole ticks
        sum_twice(trace, filled, value)
        parts, filled = i32(parts - TICK_PARTS), filled + 1
    return i32(value * parts), i32(TICK_PARTS - parts), filled


@inline
def resample_held(detector: Record) -> None:
    """Turns the value that `admit` left into ticks."""
    sampler = detector.sampler
    sampler.area, sampler.parts_left, detector.filled = pour(
        detector.trace,
        sampler.value,
        sampler.sample_parts,
        sampler.area,
        sampler.parts_left,
        intp(detector.filled),
    )


@inline
def resample(detector: Record, counts: Ints, first: Int, stop: Int) -> None:
    """Turns ordinary counts into ticks."""
    sampler = detector.sampler
    offset, parts = sampler.offset, sampler.sample_parts
    area, parts_left, filled = sampler.area, sampler.parts_left, intp(detector.filled)
    for index in range(first, stop):
        area, parts_left, filled = pour(
            detector.trace, i32(at(counts, index) - offset), parts, area, parts_left, filled
        )
    sampler.value = i32(at(counts, stop - 1) - offset)
    sampler.area, sampler.parts_left, detector.filled = area, parts_left, filled


@step
def sample_at(detector: Record, slot: Int, parts_early: Int) -> Int:
    """The index of the input sample that was being read so long before the end of the tick in a slot."""
    sampler = detector.sampler
    whole_ticks = i32(detector.filled - slot - detector.ending_ticks)
    age_parts = max(i32(whole_ticks * TICK_PARTS - sampler.parts_left + parts_early), i32(0))
    return u32(detector.samples - 1 - quotient(age_parts, sampler.sample_parts))
