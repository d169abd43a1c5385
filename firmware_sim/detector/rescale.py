"""Tells the detector that its counts change scale, as when an amplifier switches range."""

from firmware_sim.detector.arithmetic import OCTAVE, Int, clamp, i32
from firmware_sim.detector.bands import at, filter_tick
from firmware_sim.detector.sampling import FULL_SCALE, TICK_PARTS
from firmware_sim.detector.state import BAND_TICKS, TRACE_TICKS
from firmware_sim.jit import Record, step

FARTHEST_LEVEL = 60 * OCTAVE


@step
def shifted(value: Int, octaves: Int, limit: Int) -> Int:
    if abs(octaves) > 18:
        return i32(0)
    if octaves < 0:
        return i32(value >> -octaves)
    return i32(clamp(value, -limit >> octaves, limit >> octaves) << octaves)


@step
def clear_band(band: Record) -> None:
    for slot in range(BAND_TICKS):
        band.low[slot] = band.slope[slot] = 0
    for slot in range(len(band.high)):
        band.high[slot] = 0
    band.low_sum = 0


@step
def moved(level: Int, octaves: Int) -> Int:
    return clamp(level + octaves * OCTAVE, -FARTHEST_LEVEL, FARTHEST_LEVEL)


@step
def move_candidate(candidate: Record, octaves: Int) -> None:
    candidate.fast, candidate.slow = moved(candidate.fast, octaves), moved(candidate.slow, octaves)
    candidate.sharp, candidate.span = moved(candidate.sharp, octaves), moved(candidate.span, octaves)
    candidate.before, candidate.after = moved(candidate.before, octaves), moved(candidate.after, octaves)
    candidate.like_slow = moved(candidate.like_slow, octaves)


@step
def move_levels(detector: Record, octaves: Int) -> None:
    levels, last = detector.levels, detector.last
    levels.qrs_fast, levels.noise_fast = moved(levels.qrs_fast, octaves), moved(levels.noise_fast, octaves)
    levels.qrs_slow, levels.noise_slow = moved(levels.qrs_slow, octaves), moved(levels.noise_slow, octaves)
    levels.qrs_sharp, levels.noise_sharp = (
        moved(levels.qrs_sharp, octaves),
        moved(levels.noise_sharp, octaves),
    )
    levels.qrs_span, levels.noise_span = moved(levels.qrs_span, octaves), moved(levels.noise_span, octaves)
    last.fast, last.span = moved(last.fast, octaves), moved(last.span, octaves)
    detector.first_level = moved(detector.first_level, octaves)
    move_candidate(detector.held, octaves)
    for slot in range(len(detector.queue)):
        move_candidate(detector.queue[slot], octaves)
    for number in range(len(detector.classes)):
        shape_class = detector.classes[number]
        shape_class.span, shape_class.slow = (
            moved(shape_class.span, octaves),
            moved(shape_class.slow, octaves),
        )


@step
def rescale(detector: Record, scratch: Int, octaves: Int) -> None:
    """From now on counts are 2**octaves times as large, and the last sample counts as zero.

    The recursive filters would drift for ever on rounded state, so they run again over the rescaled history.
    """
    sampler, condition = detector.sampler, detector.condition
    oldest = i32(detector.tick - TRACE_TICKS + 1)
    for age in range(TRACE_TICKS):
        scratch[age] = shifted(at(detector.trace, oldest + age) - sampler.value, octaves, FULL_SCALE)
    for slot in range(TRACE_TICKS):
        detector.trace[slot] = 0
    clear_band(detector.fast)
    clear_band(detector.slow)
    clear_band(detector.sharp)
    detector.envelope = 0
    for age in range(TRACE_TICKS):
        filter_tick(detector, i32(oldest + age), scratch[age])
    area = i32(sampler.area - sampler.value * (TICK_PARTS - sampler.parts_left))
    sampler.area = shifted(area, octaves, FULL_SCALE * (TICK_PARTS - sampler.parts_left))
    sampler.value = sampler.offset = 0
    detector.crest = shifted(detector.crest, octaves, 2**30)
    move_levels(detector, octaves)
    condition.highest = condition.lowest = condition.value_sum = 0
    condition.at_highest = condition.at_lowest = 0
