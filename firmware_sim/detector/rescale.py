"""Tells the detector that its counts change scale, as when an amplifier switches range."""

from firmware_sim.detector.arithmetic import OCTAVE, Int, clamp, i32
from firmware_sim.detector.bands import at, filter_tick
from firmware_sim.detector.sampling import FULL_SCALE, TICK_PARTS
from firmware_sim.detector.state import RING
from firmware_sim.jit import Record, step


@step
def shifted(value: Int, octaves: Int, limit: Int) -> Int:
    if octaves < 0:
        return i32(value >> min(-octaves, 30)) if octaves > -30 else i32(0)
    return i32(clamp(value, -limit >> octaves, limit >> octaves) << octaves)


@step
def clear_band(band: Record) -> None:
    for slot in range(RING):
        band.low[slot] = band.slope[slot] = 0
    for slot in range(len(band.high)):
        band.high[slot] = 0
    band.low_sum = 0


@step
def rescale(detector: Record, scratch: Int, octaves: Int) -> None:
    """From now on counts are 2**octaves times as large, and the last sample counts as zero.

    The recursive filters would drift for ever on rounded state, so they run again over the rescaled history.
    """
    sampler, condition = detector.sampler, detector.condition
    oldest = i32(detector.tick - RING + 1)
    for age in range(RING):
        scratch[age] = shifted(at(detector.trace, oldest + age) - sampler.value, octaves, FULL_SCALE)
    for slot in range(RING):
        detector.trace[slot] = 0
    clear_band(detector.fast)
    clear_band(detector.slow)
    detector.envelope = 0
    for age in range(RING):
        filter_tick(detector, i32(oldest + age), scratch[age])
    area = i32(sampler.area - sampler.value * (TICK_PARTS - sampler.parts_left))
    sampler.area = shifted(area, octaves, FULL_SCALE * (TICK_PARTS - sampler.parts_left))
    sampler.value = sampler.offset = 0
    detector.crest = shifted(detector.crest, octaves, 2**30)
    detector.gain_level = clamp(detector.gain_level + octaves * OCTAVE, -(2**24), 2**24)
    condition.highest = condition.lowest = condition.value_sum = 0
    condition.at_highest = condition.at_lowest = 0
