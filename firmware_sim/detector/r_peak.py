"""Where in a QRS complex the mark goes."""

from firmware_sim.core.fixed_point import OCTAVE_Q8, at, i32, log2_q8_of, magnitude, q8, q10, quotient
from firmware_sim.core.jit import inline, step
from firmware_sim.detector.bands import BAND20_LOW_SPAN
from firmware_sim.detector.sampling import is_coarse, sample_at
from firmware_sim.detector.state import BAND20, IMPULSE_LAG, TICK_Q12, Candidate, Detector, ticks

SETTLING_REACH = ticks(10)  # how far the R peak may lie from where a known shape puts it
ISOELECTRIC = ticks(80), ticks(100)  # before the centre
KNOWN_SHAPE_Q10 = q10(0.781)  # from here the class says which wave is marked

# By how much the other wave must be the larger to take the mark. With less, it jumps between R and S.
FIRST_WAVE_FAVOUR_Q8 = q8(0.75)
USUAL_WAVE_FAVOUR_Q8 = q8(1.5)


@inline
def smooth(detector: Detector, slot: int) -> int:
    """The trace without hum and muscle noise: the 20 Hz band's low-pass, of gain 16."""
    return at(detector.smoothed, slot + BAND20_LOW_SPAN - 1)


@inline
def farthest(detector: Detector, centre: int, reach: int, side: int) -> int:
    """The slot within reach at which the trace lies farthest to one side."""
    best = i32(-(2**31))
    for offset in range(2 * reach + 1):  # the height takes 23 bits, which leaves room for the place
        best = max(best, i32(side * 32 * smooth(detector, centre - reach + offset) + (31 - offset)))
    return i32(centre - reach + 31 - (best & 31))


@step
def find_r_peak(
    detector: Detector, candidate: Candidate, centre: int, top: int, bottom: int, matched: int, aligned: int
) -> int:
    """The slot of the mark: the wave's `top` or `bottom`, or near `aligned`, where its class has it."""
    baseline = i32(smooth(detector, centre - ISOELECTRIC[0]) + smooth(detector, centre - ISOELECTRIC[1])) >> 1
    upward = i32(
        log2_q8_of(i32(smooth(detector, top) - baseline))
        - log2_q8_of(i32(baseline - smooth(detector, bottom)))
    )
    # R comes before S, whichever way up the leads are.
    upward = i32(upward + (FIRST_WAVE_FAVOUR_Q8 if top < bottom else -FIRST_WAVE_FAVOUR_Q8))
    if candidate.match_q10 >= KNOWN_SHAPE_Q10:
        # A known shape keeps its mark on the same wave, though breathing changes the depth of its S wave.
        candidate.side = detector.classes[matched].side
        if candidate.side * upward > -USUAL_WAVE_FAVOUR_Q8:
            return farthest(detector, aligned, SETTLING_REACH, candidate.side)
    starting = not detector.last.exists  # no class yet, so the largest candidate so far stands in for one
    if starting and candidate.log2_q8[BAND20] < detector.first_q8 + OCTAVE_Q8:
        upward = i32(upward + detector.first_side * USUAL_WAVE_FAVOUR_Q8)
    candidate.side = 1 if upward >= 0 else -1
    if candidate.log2_q8[BAND20] > detector.first_q8:
        detector.first_q8, detector.first_side = candidate.log2_q8[BAND20], candidate.side
    return top if candidate.side > 0 else bottom


@step
def peak_sample(detector: Detector, mark: int) -> int:
    """The input index of the peak, placed within its tick by a parabola through three."""
    left = magnitude(smooth(detector, mark) - smooth(detector, mark - 1))
    right = magnitude(smooth(detector, mark) - smooth(detector, mark + 1))
    middle = detector.resampler.sample_q12 >> 1 if is_coarse(detector.resampler) else TICK_Q12 // 2
    lean_q12 = i32(quotient(magnitude(left - right) << 6, left + right + 1) * (TICK_Q12 >> 7))
    return sample_at(
        detector, mark, i32(IMPULSE_LAG * TICK_Q12 + middle + (-lean_q12 if left > right else lean_q12))
    )
