"""Where in a QRS complex the mark goes."""

from firmware_sim.core.fixed_point import OCTAVE, Int, at, i32, level_of, magnitude, quotient
from firmware_sim.core.jit import Record, inline, step
from firmware_sim.detector.bands import FAST_LOW_SPAN
from firmware_sim.detector.sampling import TICK_PARTS, is_coarse, sample_at
from firmware_sim.detector.state import FAST, IMPULSE_LAG, ticks

SETTLING_REACH = ticks(10)  # how far the R peak may lie from where a known shape puts it
ISOELECTRIC = ticks(80), ticks(100)  # before the centre
KNOWN_SHAPE = 800  # likeness

# By how much the other wave must be the larger to take the mark: from the first wave, and from the usual one.
FIRST_WAVE_FAVOUR = 192
USUAL_WAVE_FAVOUR = 384


@inline
def smooth(detector: Record, slot: Int) -> Int:
    """The trace without hum and muscle noise: the fast band's low-pass, of gain 16."""
    return at(detector.fast.low, slot + FAST_LOW_SPAN - 1)


@inline
def farthest(detector: Record, centre: Int, reach: int, side: Int) -> Int:
    """The slot within reach at which the trace lies farthest to one side."""
    best = i32(-(2**31))
    for offset in range(2 * reach + 1):  # the height takes 23 bits, which leaves room for the place
        best = max(best, i32(side * 32 * smooth(detector, centre - reach + offset) + (31 - offset)))
    return i32(centre - reach + 31 - (best & 31))


@step
def find_r_peak(
    detector: Record, candidate: Record, centre: Int, top: Int, bottom: Int, like: Int, aligned: Int
) -> Int:
    """The slot of the mark: the wave's `top` or `bottom`, or near `aligned`, where class `like` has it."""
    baseline = i32(smooth(detector, centre - ISOELECTRIC[0]) + smooth(detector, centre - ISOELECTRIC[1])) >> 1
    upward = i32(
        level_of(i32(smooth(detector, top) - baseline)) - level_of(i32(baseline - smooth(detector, bottom)))
    )
    # R comes before S, whichever way up the leads are.
    upward = i32(upward + (FIRST_WAVE_FAVOUR if top < bottom else -FIRST_WAVE_FAVOUR))
    if candidate.likeness >= KNOWN_SHAPE:
        # A known shape keeps its mark on the same wave, though breathing changes the depth of its S wave.
        candidate.side = detector.classes[like].side
        if candidate.side * upward > -USUAL_WAVE_FAVOUR:
            return farthest(detector, aligned, SETTLING_REACH, candidate.side)
    starting = not detector.last.exists  # no class yet, so the largest candidate so far stands in for one
    if starting and candidate.level[FAST] < detector.first_level + OCTAVE:
        upward = i32(upward + detector.first_side * USUAL_WAVE_FAVOUR)
    candidate.side = 1 if upward >= 0 else -1
    if starting and candidate.level[FAST] > detector.first_level:
        detector.first_level, detector.first_side = candidate.level[FAST], candidate.side
    return top if candidate.side > 0 else bottom


@step
def peak_sample(detector: Record, mark: Int) -> Int:
    """The input index of the peak, placed within its tick by a parabola through three."""
    left = magnitude(smooth(detector, mark) - smooth(detector, mark - 1))
    right = magnitude(smooth(detector, mark) - smooth(detector, mark + 1))
    middle = detector.sampler.sample_parts >> 1 if is_coarse(detector.sampler) else TICK_PARTS // 2
    lean_parts = i32(quotient(magnitude(left - right) << 6, left + right + 1) * (TICK_PARTS >> 7))
    return sample_at(
        detector, mark, i32(IMPULSE_LAG * TICK_PARTS + middle + (-lean_parts if left > right else lean_parts))
    )
