"""From the ADC's counts at any rate to 200 ticks a second.

A tick is the mean of the input over its 5 ms, each sample holding for as long as it lasts. At 200 Hz it is the
sample itself.

Bit budget: |value| <= 2**18 and a tick has 2**12 parts, so |area| <= 2**30.
"""

from firmware_sim.detector.arithmetic import Int, clamp, i32, quotient, since, u32
from firmware_sim.detector.state import BRIDGED_PARTS, TICK_BITS
from firmware_sim.jit import Record, inline, step

FULL_SCALE = 2**18
TICK_PARTS = 1 << TICK_BITS


@inline
def take_sample(sampler: Record, count: Int) -> None:
    if sampler.missing_parts:
        if sampler.missing_parts > BRIDGED_PARTS:
            sampler.offset = i32(count - sampler.value)  # a step here would look like a beat
        sampler.missing_parts = 0
    value = i32(count - sampler.offset)
    if u32(value + FULL_SCALE) > u32(2 * FULL_SCALE):
        # The range follows a drifting electrode, so only the excess is lost.
        value = clamp(value, -FULL_SCALE, FULL_SCALE)
        sampler.offset = i32(count - value)
    sampler.value = value


@inline
def miss_sample(sampler: Record) -> None:
    """The last value is held."""
    if not sampler.missing_parts:
        sampler.gaps = i32(sampler.gaps + 1)
    sampler.missing_parts = clamp(sampler.missing_parts + sampler.sample_parts, 0, BRIDGED_PARTS + 1)


@inline
def close_tick(sampler: Record) -> Int:
    """Fills the rest of the tick with the present value, and returns its mean."""
    area = i32(sampler.area + sampler.value * sampler.parts_left + TICK_PARTS // 2)
    sampler.area = 0
    sampler.parts_left = TICK_PARTS
    return i32(area >> TICK_BITS)


@inline
def add_to_tick(sampler: Record, parts: Int) -> None:
    sampler.area = i32(sampler.area + sampler.value * parts)
    sampler.parts_left = i32(sampler.parts_left - parts)


@step
def sample_at(detector: Record, tick: Int, later_parts: Int) -> Int:
    """The input index at the middle of a recent tick, plus `later_parts`."""
    sampler = detector.sampler
    age_parts = i32(
        (since(detector.tick, tick) - detector.ending_ticks) * TICK_PARTS + TICK_PARTS // 2 - later_parts
    )
    return u32(detector.samples - quotient(max(age_parts + sampler.parts_unspent, 0), sampler.sample_parts))
