"""Whether a wave could be a QRS complex at all, whatever its size and its timing.

A QRS goes out and comes back, has its energy above a few hertz, and takes more than one sample to rise. A
ramp, a rounding step, an electrode's pop and a signal generator's waves each fail one of these.
"""

from firmware_sim.core.fixed_point import OCTAVE_Q8, at, i32, log2_q8_of, magnitude, quotient
from firmware_sim.core.jit import inline, step, vector_step
from firmware_sim.core.structs import Array
from firmware_sim.detector.amplitudes import prominence_q8
from firmware_sim.detector.bands import BAND20_LOW_SPAN, tick_at
from firmware_sim.detector.sampling import is_coarse
from firmware_sim.detector.state import (
    BAND10,
    TICK_BITS,
    WINDOW_POINTS,
    Candidate,
    Detector,
    Resampler,
    ticks,
)
from firmware_sim.detector.tone import energy_range

# A lone sample is a good beat only if it fits the rhythm, and a doubtful wave never. An oscillation is that,
# and starts no rhythm either.
PLAUSIBLE, LONE_SAMPLE, DOUBTFUL, OSCILLATION, NO_QRS = range(5)

WINDOW_START, WINDOW_STEPS = -ticks(105), 28  # of two ticks each: long enough for a 200 ms QRS to come back
ONE_WAY_RATIO = 12  # of the steepest stroke to the steepest the other way; a slurred QRS reaches about 5
STRAIGHT_STEPS = 21  # of the 28, at the steepest slope: a ramp or a triangle. A sine makes 18.
LONE_RATIO, GLITCH_RATIO = 3, 24  # of a sample's height to the movement beside it
EDGE_REACH = ticks(40)


@step
def judge_waveform(detector: Detector, candidate: Candidate, centre: int) -> int:
    up, down, travel, swing = measure_strokes(
        detector.smoothed, i32(centre + WINDOW_START + BAND20_LOW_SPAN - 1)
    )
    steepest, stands_out_q8 = max(up, down), prominence_q8(candidate)
    one_way, straight = min(up, down) * ONE_WAY_RATIO <= steepest, travel > steepest * STRAIGHT_STEPS
    sluggish = candidate.log2_q8[BAND10] < log2_q8_of(swing) - OCTAVE_Q8  # as a sine under 2.4 Hz is
    if one_way or straight or sluggish or (stands_out_q8 < 2 * OCTAVE_Q8 and is_sinusoid(detector)):
        return i32(NO_QRS)
    oscillates = stands_out_q8 < OCTAVE_Q8 and 4 * travel > 17 * swing  # over two cycles: 450 a minute
    if oscillates:
        return i32(OSCILLATION)
    if has_step(detector, centre):
        return i32(DOUBTFUL)
    return judge_lone_sample(detector, centre) if is_coarse(detector.resampler) else i32(PLAUSIBLE)


@vector_step
def measure_strokes(smoothed: Array[int], first: int) -> tuple[int, int, int, int]:
    """The steepest rise, the steepest fall, the whole way travelled, and the range."""
    up = down = travel = i32(0)
    last = highest = lowest = at(smoothed, first)
    for point in range(1, WINDOW_STEPS + 1):
        value = at(smoothed, first + 2 * point)
        up, down = max(up, i32(value - last)), max(down, i32(last - value))
        highest, lowest = max(highest, value), min(lowest, value)
        travel, last = i32(travel + magnitude(value - last)), value
    return up, down, travel, i32(highest - lowest)


@step
def is_sinusoid(detector: Detector) -> bool:
    """The slope's Teager energy varies by under a quarter. A second harmonic of 5 % varies it more."""
    slopes, low = detector.wide_scratch, detector.smoothed
    for point in range(WINDOW_POINTS):
        slot = detector.slot - 2 * point
        slopes[point] = at(low, slot) - at(low, slot - 8)
    least, most = energy_range(slopes, detector.narrow_scratch, i32(4))
    return bool(least > most - (most >> 2))


@inline
def sample_ticks(resampler: Resampler) -> int:
    """How many ticks the change from one input sample to the next can touch."""
    return i32(max((resampler.sample_q12 >> TICK_BITS) + 1, 2))


@step
def has_step(detector: Detector, centre: int) -> bool:
    """The steepest edge takes one sample, and the signal stays level on both sides of it."""
    trace, width, best = detector.trace, sample_ticks(detector.resampler), i32(0)
    for offset in range(2 * EDGE_REACH + 1):  # the height takes 20 bits, which leaves room for the place
        slot = centre - EDGE_REACH + offset
        best = max(best, i32(32 * magnitude(tick_at(trace, slot + width) - tick_at(trace, slot)) + offset))
    start = i32(centre - EDGE_REACH + (best & 31))
    return bool(4 * i32(stray(trace, start, i32(-2)) + stray(trace, i32(start + width), i32(2))) < best >> 5)


@step
def judge_lone_sample(detector: Detector, centre: int) -> int:
    """At a coarse rate a glitch lasts too long to be taken out as an impulse, and might be an R wave."""
    trace, width, best = detector.trace, sample_ticks(detector.resampler), i32(0)
    for offset in range(2 * EDGE_REACH + 1):
        slot = centre - EDGE_REACH + offset
        twice_height = 2 * tick_at(trace, slot) - tick_at(trace, slot - width) - tick_at(trace, slot + width)
        best = max(best, i32(32 * magnitude(twice_height) + offset))
    peak, stride = i32(centre - EDGE_REACH + (best & 31)), i32((width + 1) >> 1)
    flank = max(stray(trace, i32(peak - width), i32(-stride)), stray(trace, i32(peak + width), stride))
    ratio = quotient(best >> 6, flank + 1)
    return i32(DOUBTFUL if ratio >= GLITCH_RATIO else LONE_SAMPLE if ratio >= LONE_RATIO else PLAUSIBLE)


@step
def stray(trace: Array[int], slot: int, stride: int) -> int:
    """How far the signal moves within two strides of a slot."""
    here = tick_at(trace, slot)
    near, far = tick_at(trace, slot + stride), tick_at(trace, slot + 2 * stride)
    return max(magnitude(near - here), magnitude(far - here))
