"""Tells the detector that its counts change scale, as when an amplifier switches range."""

from firmware_sim.core.fixed_point import OCTAVE_Q8, at, clamp, i32, magnitude, put
from firmware_sim.core.jit import step
from firmware_sim.core.structs import Array
from firmware_sim.detector.bands import (
    BAND20_LOW_SPAN,
    ENVELOPE_TICKS,
    envelope,
    sum_once,
    sum_twice,
    weigh_sums,
)
from firmware_sim.detector.sampling import FULL_SCALE
from firmware_sim.detector.state import HISTORY, IMPULSE_LAG, TICK_Q12, Candidate, Detector

FARTHEST_Q8 = 60 * OCTAVE_Q8
LARGEST_SLOPE = 2**26


@step
def shifted(value: int, octaves: int, limit: int) -> int:
    if magnitude(octaves) > 18:
        return i32(0)
    if octaves < 0:
        return clamp(value >> -octaves, -limit, limit)
    return i32(clamp(value, -(limit >> octaves), limit >> octaves) << octaves)


@step
def shift_history(line: Array[int], filled: int, zero: int, octaves: int, limit: int) -> None:
    for slot in range(filled - HISTORY, filled):
        put(line, slot, shifted(i32(at(line, slot) - zero), octaves, limit))


@step
def rescale_trace(detector: Detector, octaves: int) -> None:
    """Sums cannot be rounded, so they become ticks again, and are summed afresh."""
    trace, filled = detector.trace, detector.filled + IMPULSE_LAG
    first = filled - HISTORY + 2  # a tick takes three sums
    for slot in range(filled - 1, first - 1, -1):
        put(trace, slot, i32(sum_once(trace, slot) - sum_once(trace, slot - 1)))
    shift_history(trace, filled, detector.resampler.value, octaves, i32(FULL_SCALE))
    for slot in range(first, filled):
        sum_twice(trace, slot, at(trace, slot))


@step
def rescale_bands(detector: Detector, octaves: int) -> None:
    gain, filled = i32(BAND20_LOW_SPAN**2), detector.filled
    weigh_sums(detector, filled - HISTORY + IMPULSE_LAG + 3, filled)
    shift_history(
        detector.smoothed, filled, i32(gain * detector.resampler.value), octaves, i32(gain * FULL_SCALE)
    )
    for slope in detector.band10, detector.band20, detector.band30:
        shift_history(slope, filled, i32(0), octaves, i32(LARGEST_SLOPE))


@step
def moved(log2_q8: int, octaves: int) -> int:
    return clamp(log2_q8 + octaves * OCTAVE_Q8, -FARTHEST_Q8, FARTHEST_Q8)


@step
def move(amplitudes: Array[int], octaves: int) -> None:
    for measure in range(len(amplitudes)):
        amplitudes[measure] = moved(amplitudes[measure], octaves)


@step
def move_candidate(candidate: Candidate, octaves: int) -> None:
    move(candidate.log2_q8, octaves)
    candidate.before_q8, candidate.after_q8 = (
        moved(candidate.before_q8, octaves),
        moved(candidate.after_q8, octaves),
    )


@step
def move_amplitudes(detector: Detector, octaves: int) -> None:
    move(detector.amplitudes.qrs_q8, octaves)
    move(detector.amplitudes.noise_q8, octaves)
    move(detector.last.log2_q8, octaves)
    detector.signal.height_q8 = moved(detector.signal.height_q8, octaves)
    detector.first_q8 = moved(detector.first_q8, octaves)
    move_candidate(detector.held, octaves)
    for slot in range(len(detector.queue)):
        move_candidate(detector.queue[slot], octaves)
    for number in range(len(detector.classes)):
        move(detector.classes[number].log2_q8, octaves)


@step
def rescale(detector: Detector, octaves: int) -> None:
    """From now on counts are 2**octaves times as large, and the last sample counts as zero."""
    resampler, signal = detector.resampler, detector.signal
    rescale_trace(detector, octaves)
    rescale_bands(detector, octaves)
    detector.envelope = envelope(detector.band20, detector.slot + 1 - ENVELOPE_TICKS)
    detector.peak = shifted(detector.peak, octaves, i32(ENVELOPE_TICKS * LARGEST_SLOPE))
    move_amplitudes(detector, octaves)
    tone = detector.tone
    tone.value, tone.rise = (
        shifted(tone.value, octaves, i32(FULL_SCALE)),
        shifted(tone.rise, octaves, i32(FULL_SCALE)),
    )
    tone.settling_ticks = len(tone.recent)
    tone.amplitude = shifted(tone.amplitude, octaves, i32(FULL_SCALE))
    tone.usual_error = shifted(tone.usual_error, octaves, i32(FULL_SCALE))
    detector.impulse_floor = shifted(detector.impulse_floor, octaves, i32(FULL_SCALE))
    phase_q12 = i32(TICK_Q12 - resampler.left_q12)
    mean = i32(resampler.area // max(phase_q12, 1) - resampler.value)
    resampler.area = shifted(mean, octaves, i32(FULL_SCALE)) * phase_q12
    resampler.value = resampler.offset = 0
    signal.highest = signal.lowest = signal.trace_sum = 0
    signal.at_highest = signal.at_lowest = 0
