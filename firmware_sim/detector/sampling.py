"""From the ADC's counts at any rate to 200 ticks a second.

A tick is the mean of the input over its 5 ms, each sample holding for as long as it lasts. At 200 Hz it
is the sample itself. At a coarse rate such a staircase would ring the bands, so the samples are joined by
straight lines.

Bit budget: |value| <= 2**18 and its phase has 12 bits, so |area| <= 2**30.
"""

from firmware_sim.core.fixed_point import at, clamp, i32, put, quotient, scaled, u32
from firmware_sim.core.jit import inline, step
from firmware_sim.core.structs import Array
from firmware_sim.detector.bands import sum_once, sum_twice
from firmware_sim.detector.state import (
    BRIDGED_Q12,
    IMPULSE_LAG,
    LEAD_OFF_COUNT,
    TICK_BITS,
    TICK_Q12,
    Detector,
    Resampler,
)

FULL_SCALE = 2**18

# What each tick notes about gaps. Two beats have no gap between them if their counts agree.
IN_LONG_GAP = 0x0001
LONG_GAP, LONG_GAPS = 0x0002, 0x003E  # one, and the count
IMPULSE = 0x0040  # one was taken out here
GAP, GAPS = 0x0080, 0xFF80  # of any length


@step
def admit(resampler: Resampler, count: int) -> None:
    """Takes a sample that may be missing, the first after a gap, or out of range."""
    if count <= LEAD_OFF_COUNT:  # the last value is held
        if not resampler.missing_q12:
            resampler.gaps = i32(resampler.gaps + GAP)
        resampler.missing_q12 = clamp(resampler.missing_q12 + resampler.sample_q12, 0, BRIDGED_Q12 + 1)
        if resampler.missing_q12 > BRIDGED_Q12:
            resampler.gaps |= IN_LONG_GAP
        return
    if resampler.gaps & IN_LONG_GAP:
        resampler.offset = i32(count - resampler.value)  # a step here would look like a beat
        resampler.gaps = (resampler.gaps & GAPS) | ((resampler.gaps + LONG_GAP) & LONG_GAPS)
    resampler.missing_q12 = 0
    # The range follows a drifting electrode, so only the excess is lost.
    resampler.value = clamp(count - resampler.offset, -FULL_SCALE, FULL_SCALE)
    resampler.offset = i32(count - resampler.value)


@inline
def extremes(counts: Array[int], first: int, stop: int) -> tuple[int, int]:
    lowest = highest = at(counts, first)
    for index in range(first, stop):
        lowest, highest = min(lowest, at(counts, index)), max(highest, at(counts, index))
    return lowest, highest


@inline
def in_range(resampler: Resampler, count: int) -> bool:
    return bool(i32(resampler.offset - FULL_SCALE) <= count <= i32(resampler.offset + FULL_SCALE))


@inline
def ordinary_run(resampler: Resampler, counts: Array[int], first: int, stop: int) -> tuple[int, int, int]:
    """Where the samples that need no `admit` end, and their lowest and highest. The first is one of them."""
    lowest, highest = extremes(counts, first, stop)
    if not (in_range(resampler, lowest) and in_range(resampler, highest)):
        stop = i32(first + 1)
        while in_range(resampler, at(counts, stop)):
            stop = i32(stop + 1)
        lowest, highest = extremes(counts, first, stop)
    return stop, lowest, highest


@inline
def samples_within(resampler: Resampler, slots: int) -> int:
    """How many samples fill no more than so many ticks."""
    return quotient(resampler.left_q12 + slots * TICK_Q12 - 1, resampler.sample_q12)


@inline
def is_coarse(resampler: Resampler) -> bool:
    """Under 89 Hz, where a single sample lasts too long to be told from an R wave."""
    return bool(resampler.sample_q12 > 9 * TICK_Q12 // 4)


@step
def interpolate(detector: Detector, before: int) -> None:
    """At a coarse rate: puts the ticks on the line from `before` to the value that `admit` left."""
    resampler, phase_q12 = detector.resampler, detector.resampler.left_q12
    while phase_q12 <= resampler.sample_q12:
        share_q10 = quotient(phase_q12 << 10, resampler.sample_q12)
        tick = i32(before + scaled(resampler.value - before, share_q10, 10))
        sum_twice(detector.trace, detector.filled + IMPULSE_LAG, tick)
        phase_q12, detector.filled = i32(phase_q12 + TICK_Q12), i32(detector.filled + 1)
    resampler.left_q12 = i32(phase_q12 - resampler.sample_q12)


@inline
def resample(detector: Detector, counts: Array[int], first: int, stop: int, offset: int) -> None:
    """Turns counts, less the offset, into ticks, and sums these twice as `sum_twice` does."""
    resampler, trace, slot = detector.resampler, detector.trace, u32(detector.filled + IMPULSE_LAG)
    phase_q12, area, left_q12 = resampler.sample_q12, resampler.area, resampler.left_q12
    once, twice = sum_once(trace, slot - 1), at(trace, slot - 1)
    for index in range(first, stop):
        value = i32(at(counts, index) - offset)
        if phase_q12 < left_q12:
            area, left_q12 = i32(area + value * phase_q12), i32(left_q12 - phase_q12)
            continue
        once = i32(once + (i32(area + value * left_q12 + TICK_Q12 // 2) >> TICK_BITS))
        twice, beyond = i32(twice + once), i32(phase_q12 - left_q12)
        put(trace, slot, twice)
        slot = u32(slot + 1)
        for _ in range(2):  # under 200 Hz a sample can cover whole ticks more
            if beyond < TICK_Q12:
                break
            once = i32(once + value)
            twice = i32(twice + once)
            put(trace, slot, twice)
            beyond, slot = i32(beyond - TICK_Q12), u32(slot + 1)
        area, left_q12 = i32(value * beyond), i32(TICK_Q12 - beyond)
    resampler.value = i32(at(counts, stop - 1) - offset)
    resampler.area, resampler.left_q12, detector.filled = area, left_q12, slot - IMPULSE_LAG


@step
def sample_at(detector: Detector, slot: int, early_q12: int) -> int:
    """The index of the input sample that was being read so long before the end of the tick in a slot."""
    resampler = detector.resampler
    whole_ticks = i32(detector.filled - slot - detector.ending_ticks)
    age_q12 = max(i32(whole_ticks * TICK_Q12 - resampler.left_q12 + early_q12), i32(0))
    return u32(detector.samples - 1 - quotient(age_q12, resampler.sample_q12))
