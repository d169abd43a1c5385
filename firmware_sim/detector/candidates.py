"""Every crest of the fast band's envelope might be a beat. This measures each, and finds its R peak."""

from firmware_sim.detector import tune as T
from firmware_sim.detector.arithmetic import Int, clamp, i32, level_of, magnitude, quotient, since
from firmware_sim.detector.bands import ENVELOPE_TICKS, at, fast_delay, fast_level, slow_level
from firmware_sim.detector.sampling import TICK_PARTS, sample_at
from firmware_sim.detector.shapes import ESTABLISHED_BEATS, correlation, narrow, normalise, product
from firmware_sim.detector.state import BROAD_POINTS, FINE_POINTS, QUEUE, ticks
from firmware_sim.jit import Record, inline, step

MEASURE_AGE = ticks(195)  # of a crest's centre when the slow band has passed it
REACH = ticks(50)  # how far the R peak may lie from the crest's centre
FLANK = ticks(70)  # from the centre to where even a wide QRS has ended


@inline
def crest_has_passed(detector: Record, envelope_before: Int) -> bool:
    """Follows the envelope. True when its last crest has stood unbeaten for long enough to be measured."""
    rises = (detector.envelope > detector.crest) & (detector.envelope > envelope_before)
    detector.crest = detector.envelope if rises else detector.crest
    detector.crest_age = 0 if rises else i32(detector.crest_age + 1)
    return bool(
        detector.crest_age == MEASURE_AGE - fast_delay(detector) - detector.tune[T.ENV] // 2
        and detector.crest > 0
    )


@step
def measure_candidate(detector: Record) -> None:
    centre = i32(detector.tick - MEASURE_AGE)
    candidate = detector.queue[detector.queued & (QUEUE - 1)]
    detector.queued = i32(detector.queued + 1)
    candidate.fast = level_of(detector.crest) - detector.gain_level
    detector.crest = 0
    candidate.slow = slow_level(detector, centre)
    candidate.before = fast_level(detector, centre - FLANK - ENVELOPE_TICKS)
    candidate.after = fast_level(detector, detector.tick - fast_delay(detector) - ENVELOPE_TICKS + 1)
    aligned = match_common_shapes(detector, candidate, centre)
    mark = find_r_peak(detector, candidate, centre, aligned)
    candidate.tick = mark
    candidate.sample = sample_at(detector, mark, peak_offset_parts(detector, mark))
    candidate.gaps = at(detector.gaps, mark)
    view_fine(detector, candidate, mark)
    view_broad(detector, candidate, mark)


@inline
def smooth(detector: Record, tick: Int) -> Int:
    """The trace without hum and muscle noise: the fast band's low-pass, of gain 16."""
    return at(detector.fast.low, tick + detector.tune[T.FAST_LOW] - 1)


@step
def match_common_shapes(detector: Record, candidate: Record, centre: Int) -> Int:
    """Slides the two commonest shapes over the candidate. Returns the tick of the R peak in the best fit."""
    points = FINE_POINTS + 2 * REACH
    first = i32(centre + fast_delay(detector) - points // 2)
    for point in range(points):
        detector.wide[point] = at(detector.fast.slope, first + point)
    narrow(detector.wide, detector.narrow, points)
    best, best_shift = i32(0), i32(REACH)
    candidate.like = -1
    candidate.likeness = 0
    for number in (detector.dominant, detector.runner_up):
        shape_class = detector.classes[number]
        if shape_class.beats >= ESTABLISHED_BEATS:
            for shift in range(2 * REACH + 1):
                fit = product(shape_class.shape.fine, detector.narrow, shift, FINE_POINTS)
                if fit > best:
                    best, best_shift = fit, i32(shift)
                    candidate.like = number
    aligned = i32(centre - REACH + best_shift)
    if candidate.like >= 0:
        view_fine(detector, candidate, aligned)
        fine = detector.classes[candidate.like].shape.fine
        candidate.likeness = correlation(fine, candidate.shape.fine, FINE_POINTS)
    return aligned


@step
def farthest(detector: Record, centre: Int, reach: Int, side: Int) -> Int:
    """The tick within reach at which the trace lies farthest to one side."""
    best, best_height = centre, i32(side * smooth(detector, centre))
    for offset in range(-reach, reach + 1):
        height = i32(side * smooth(detector, centre + offset))
        if height > best_height:
            best, best_height = i32(centre + offset), height
    return best


@step
def find_r_peak(detector: Record, candidate: Record, centre: Int, aligned: Int) -> Int:
    top, bottom = farthest(detector, centre, REACH, 1), farthest(detector, centre, REACH, -1)
    candidate.span = level_of(smooth(detector, top) - smooth(detector, bottom)) - detector.gain_level
    if candidate.likeness >= detector.tune[T.LIKE_MARK]:
        # A known shape keeps its mark on the same wave, however deep its S wave is this time.
        candidate.side = detector.classes[candidate.like].side
        return farthest(detector, aligned, 2, candidate.side)
    baseline = i32(i32(smooth(detector, centre - 16) + smooth(detector, centre - 20)) >> 1)
    up, down = i32(smooth(detector, top) - baseline) >> 4, i32(baseline - smooth(detector, bottom)) >> 4
    usual_side = detector.classes[detector.dominant].side
    if usual_side == 0:
        usual_side = 1 if since(bottom, top) > 0 else -1  # R comes before S, whichever way up the leads are
    if usual_side > 0:
        candidate.side = 1 if up * detector.tune[T.SIDE] >= down * 16 else -1
    else:
        candidate.side = -1 if down * detector.tune[T.SIDE] >= up * 16 else 1
    return top if candidate.side > 0 else bottom


@step
def peak_offset_parts(detector: Record, mark: Int) -> Int:
    """Where the peak lies within its tick, by a parabola through three."""
    left = i32(smooth(detector, mark) - smooth(detector, mark - 1))
    right = i32(smooth(detector, mark) - smooth(detector, mark + 1))
    bend = i32(magnitude(left) + magnitude(right))
    lean = quotient(magnitude(magnitude(left) - magnitude(right)) << 6, bend + 1)
    parts = clamp(lean * (TICK_PARTS >> 7), 0, TICK_PARTS // 2 - 1)
    return parts if magnitude(left) > magnitude(right) else i32(-parts)


@step
def view_fine(detector: Record, candidate: Record, mark: Int) -> None:
    first = i32(mark + fast_delay(detector) - FINE_POINTS // 2)
    for point in range(FINE_POINTS):
        detector.wide[point] = at(detector.fast.slope, first + point)
    narrow(detector.wide, candidate.shape.fine, FINE_POINTS)
    normalise(candidate.shape.fine, FINE_POINTS)


@step
def view_broad(detector: Record, candidate: Record, mark: Int) -> None:
    """Every other tick around the mark, less their mean."""
    total = i32(0)
    for point in range(BROAD_POINTS):
        detector.wide[point] = smooth(detector, mark - BROAD_POINTS + 2 * point)
        total = i32(total + detector.wide[point])
    for point in range(BROAD_POINTS):
        detector.wide[point] = i32(BROAD_POINTS * detector.wide[point] - total)
    narrow(detector.wide, candidate.shape.broad, BROAD_POINTS)
    normalise(candidate.shape.broad, BROAD_POINTS)
