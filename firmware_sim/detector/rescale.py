"""Tells the detector that its counts change scale, as when an amplifier switches range."""

from firmware_sim.core.fixed_point import OCTAVE, Int, Ints, at, clamp, i32, magnitude, put
from firmware_sim.core.jit import Record, step
from firmware_sim.detector.bands import (
    ENVELOPE_TICKS,
    FAST_LOW_SPAN,
    SHARP_LOW_SPAN,
    SLOW_LOW_SPAN,
    envelope,
    sum_once,
    sum_twice,
)
from firmware_sim.detector.sampling import FULL_SCALE, TICK_PARTS
from firmware_sim.detector.state import HISTORY, IMPULSE_LAG

FARTHEST_LEVEL = 60 * OCTAVE
LARGEST_SLOPE = 2**26


@step
def shifted(value: Int, octaves: Int, limit: Int) -> Int:
    if magnitude(octaves) > 18:
        return i32(0)
    if octaves < 0:
        return clamp(value >> -octaves, -limit, limit)
    return i32(clamp(value, -(limit >> octaves), limit >> octaves) << octaves)


@step
def shift_history(line: Ints, filled: Int, zero: Int, octaves: Int, limit: Int) -> None:
    for slot in range(filled - HISTORY, filled):
        put(line, slot, shifted(i32(at(line, slot) - zero), octaves, limit))


@step
def rescale_trace(detector: Record, octaves: Int) -> None:
    """Sums cannot be rounded, so they become ticks again, and are summed afresh."""
    trace, filled = detector.trace, detector.filled + IMPULSE_LAG
    first = filled - HISTORY + 2  # a tick takes three sums
    for slot in range(filled - 1, first - 1, -1):
        put(trace, slot, i32(sum_once(trace, slot) - sum_once(trace, slot - 1)))
    shift_history(trace, filled, detector.sampler.value, octaves, i32(FULL_SCALE))
    for slot in range(first, filled):
        sum_twice(trace, slot, at(trace, slot))


@step
def rescale_band(detector: Record, band: Record, octaves: Int, low_span: Int) -> None:
    gain, filled = i32(low_span * low_span), detector.filled
    shift_history(band.low, filled, i32(gain * detector.sampler.value), octaves, i32(gain * FULL_SCALE))
    shift_history(band.slope, filled, i32(0), octaves, i32(LARGEST_SLOPE))


@step
def moved(level: Int, octaves: Int) -> Int:
    return clamp(level + octaves * OCTAVE, -FARTHEST_LEVEL, FARTHEST_LEVEL)


@step
def move(levels: Ints, octaves: Int) -> None:
    for measure in range(len(levels)):
        levels[measure] = moved(levels[measure], octaves)


@step
def move_candidate(candidate: Record, octaves: Int) -> None:
    move(candidate.level, octaves)
    candidate.before, candidate.after = moved(candidate.before, octaves), moved(candidate.after, octaves)


@step
def move_levels(detector: Record, octaves: Int) -> None:
    move(detector.levels.qrs, octaves)
    move(detector.levels.noise, octaves)
    move(detector.last.level, octaves)
    detector.condition.swing = moved(detector.condition.swing, octaves)
    detector.first_level = moved(detector.first_level, octaves)
    move_candidate(detector.held, octaves)
    for slot in range(len(detector.queue)):
        move_candidate(detector.queue[slot], octaves)
    for number in range(len(detector.classes)):
        move(detector.classes[number].level, octaves)


@step
def rescale(detector: Record, octaves: Int) -> None:
    """From now on counts are 2**octaves times as large, and the last sample counts as zero."""
    sampler, condition = detector.sampler, detector.condition
    rescale_trace(detector, octaves)
    rescale_band(detector, detector.slow, octaves, i32(SLOW_LOW_SPAN))
    rescale_band(detector, detector.fast, octaves, i32(FAST_LOW_SPAN))
    rescale_band(detector, detector.sharp, octaves, i32(SHARP_LOW_SPAN))
    detector.envelope = envelope(detector.fast.slope, detector.slot + 1 - ENVELOPE_TICKS)
    detector.crest = shifted(detector.crest, octaves, i32(ENVELOPE_TICKS * LARGEST_SLOPE))
    move_levels(detector, octaves)
    tone = detector.tone
    tone.value, tone.rise = (
        shifted(tone.value, octaves, i32(FULL_SCALE)),
        shifted(tone.rise, octaves, i32(FULL_SCALE)),
    )
    tone.settling_ticks, tone.level = len(tone.recent), moved(tone.level, octaves)
    tone.amplitude = shifted(tone.amplitude, octaves, i32(FULL_SCALE))
    tone.usual_error = shifted(tone.usual_error, octaves, i32(FULL_SCALE))
    detector.impulse_floor = shifted(detector.impulse_floor, octaves, i32(FULL_SCALE))
    parts = i32(TICK_PARTS - sampler.parts_left)
    mean = i32(sampler.area // max(parts, 1) - sampler.value)
    sampler.area = shifted(mean, octaves, i32(FULL_SCALE)) * parts
    sampler.value = sampler.offset = 0
    condition.highest = condition.lowest = condition.trace_sum = 0
    condition.at_highest = condition.at_lowest = 0
