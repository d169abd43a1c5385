"""Every crest of the fast band's envelope might be a beat. This measures each, and finds its R peak."""

from firmware_sim.detector import tune as T
from firmware_sim.detector.arithmetic import (
    OCTAVE,
    Int,
    Ints,
    clamp,
    i32,
    level_of,
    magnitude,
    quotient,
    scaled,
    since,
)
from firmware_sim.detector.bands import (
    ENVELOPE_TICKS,
    FAST_DELAY,
    SHARP_DELAY,
    SMOOTH_DELAY,
    at,
    envelope_level,
    slow_level,
)
from firmware_sim.detector.sampling import TICK_PARTS, sample_at
from firmware_sim.detector.shapes import ESTABLISHED_BEATS, correlation, narrow, normalise, product
from firmware_sim.detector.state import QUEUE, VIEW_POINTS, ticks
from firmware_sim.jit import Record, inline, step

CREST_DELAY = FAST_DELAY + ENVELOPE_TICKS // 2
MEASURE_AGE = ticks(195)  # of a crest's centre when the slow band has passed it
REACH = ticks(50)  # how far the R peak may lie from the crest's centre
FLANK = ticks(70)  # from the centre to where even a wide QRS has ended

# Where each band's view begins, from the R peak. The slow one ends early, as that band runs late.
SHARP_START = SHARP_DELAY - VIEW_POINTS // 2
SLOW_START = MEASURE_AGE - REACH - 2 - VIEW_POINTS + 1


@inline
def crest_has_passed(detector: Record, envelope_before: Int) -> bool:
    """Follows the envelope. True when its last crest has stood unbeaten for long enough to be measured."""
    rises = (detector.envelope > detector.crest) & (detector.envelope > envelope_before)
    detector.crest = detector.envelope if rises else detector.crest
    detector.crest_age = 0 if rises else i32(detector.crest_age + 1)
    return bool(detector.crest_age == MEASURE_AGE - CREST_DELAY and detector.crest > 0)


@step
def measure_candidate(detector: Record) -> None:
    centre = i32(detector.tick - MEASURE_AGE)
    candidate = detector.queue[detector.queued & (QUEUE - 1)]
    candidate.fast = level_of(detector.crest)
    detector.crest = 0
    candidate.slow = slow_level(detector, centre)
    candidate.sharp = envelope_level(detector, detector.sharp, centre + SHARP_DELAY - ENVELOPE_TICKS // 2)
    candidate.before = envelope_level(detector, detector.fast, centre + FAST_DELAY - FLANK - ENVELOPE_TICKS)
    candidate.after = envelope_level(detector, detector.fast, detector.tick - ENVELOPE_TICKS + 1)
    if at(detector.gaps, detector.tick - 8) & 1:
        candidate.after = max(candidate.after, candidate.before)
    if at(detector.gaps, centre - FLANK - 8) & 1:
        candidate.before = max(candidate.after, candidate.before)
    like, aligned = match_common_shapes(detector, candidate, centre)
    mark = find_r_peak(detector, candidate, centre, like, aligned)
    candidate.tick = mark
    candidate.sample = sample_at(detector, mark, peak_offset_parts(detector, mark))
    candidate.gaps = at(detector.gaps, mark) >> 1
    if (at(detector.gaps, centre - 6) | at(detector.gaps, mark) | at(detector.gaps, mark + 8)) & 1:
        candidate.side = 0
        return  # the edge of a gap is no peak
    detector.queued = i32(detector.queued + 1)
    if like < 0 or mark != aligned:
        view_bands(detector, candidate, mark)
    view_broad(detector, candidate, mark)


@inline
def smooth(detector: Record, tick: Int) -> Int:
    """The trace without hum and muscle noise: the fast band's low-pass, of gain 16."""
    return at(detector.fast.low, tick + SMOOTH_DELAY)


@step
def sharp_weight(detector: Record) -> Int:
    """Of 16: the band in which beats stand further above the noise has the greater say."""
    levels = detector.levels
    lead = i32(levels.qrs_sharp - levels.noise_sharp - (levels.qrs_slow - levels.noise_slow))
    return clamp(detector.tune[T.MIX_0] + scaled(lead, detector.tune[T.MIX], 8), 0, 16)


@step
def match_common_shapes(detector: Record, candidate: Record, centre: Int) -> tuple[Int, Int]:
    """Slides the two commonest shapes over the candidate. Returns the best class, or -1, and its R peak."""
    weight = sharp_weight(detector)
    sharp = weight >= 8
    band = detector.sharp if sharp else detector.slow
    first = i32(centre - REACH + (SHARP_START if sharp else SLOW_START))
    for point in range(VIEW_POINTS + 2 * REACH):
        detector.wide[point] = at(band.slope, first + point)
    narrow(detector.wide, detector.narrow, VIEW_POINTS + 2 * REACH)
    like, best, aligned = i32(-1), i32(0), centre
    for number in (detector.dominant, detector.runner_up):
        shape = detector.classes[number].shape
        if detector.classes[number].beats >= (1 if number == detector.dominant else ESTABLISHED_BEATS):
            view = shape.sharp if sharp else shape.slow
            for shift in range(2 * REACH + 1):
                fit = product(view, detector.narrow, shift)
                if fit > best:
                    like, best, aligned = number, fit, i32(centre - REACH + shift)
    candidate.likeness = 0
    if like >= 0:
        view_bands(detector, candidate, aligned)
        shape = detector.classes[like].shape
        candidate.like_slow = detector.classes[like].slow
        in_sharp = correlation(shape.sharp, candidate.shape.sharp)
        in_slow = correlation(shape.slow, candidate.shape.slow)
        candidate.likeness = in_slow + scaled(in_sharp - in_slow, weight, 4)
    return like, aligned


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
def find_r_peak(detector: Record, candidate: Record, centre: Int, like: Int, aligned: Int) -> Int:
    top, bottom = farthest(detector, centre, REACH, 1), farthest(detector, centre, REACH, -1)
    candidate.span = level_of(smooth(detector, top) - smooth(detector, bottom))
    baseline = i32(i32(smooth(detector, centre - 16) + smooth(detector, centre - 20)) >> 1)
    up, down = level_of(smooth(detector, top) - baseline), level_of(baseline - smooth(detector, bottom))
    if candidate.likeness >= detector.tune[T.LIKE_MARK]:
        # A known shape keeps its mark on the same wave, however deep its S wave is this time.
        candidate.side = detector.classes[like].side
        if candidate.side * (up - down) > -detector.tune[T.STICK]:
            return farthest(detector, aligned, 2, candidate.side)
    # R comes before S, whichever way up the leads are.
    favour = i32(detector.tune[T.SIDE] if since(bottom, top) > 0 else -detector.tune[T.SIDE])
    starting = not detector.last.exists
    if starting and candidate.fast < detector.first_level + OCTAVE:
        favour = i32(detector.first_side * detector.tune[T.STICK])
    candidate.side = 1 if up + favour >= down else -1
    if starting and candidate.fast > detector.first_level:
        detector.first_level, detector.first_side = candidate.fast, candidate.side
    return top if candidate.side > 0 else bottom


@step
def peak_offset_parts(detector: Record, mark: Int) -> Int:
    """Where the peak lies within its tick, by a parabola through three."""
    left = magnitude(smooth(detector, mark) - smooth(detector, mark - 1))
    right = magnitude(smooth(detector, mark) - smooth(detector, mark + 1))
    lean = quotient(magnitude(left - right) << 6, left + right + 1)
    parts = i32(lean * (TICK_PARTS >> 7))
    return parts if left > right else i32(-parts)


@step
def view_band(detector: Record, band: Record, first: Int, view: Ints) -> None:
    for point in range(VIEW_POINTS):
        detector.wide[point] = at(band.slope, first + point)
    narrow(detector.wide, view, VIEW_POINTS)
    normalise(view)


@step
def view_bands(detector: Record, candidate: Record, mark: Int) -> None:
    view_band(detector, detector.sharp, mark + SHARP_START, candidate.shape.sharp)
    view_band(detector, detector.slow, mark + SLOW_START, candidate.shape.slow)


@step
def view_broad(detector: Record, candidate: Record, mark: Int) -> None:
    """Every other tick around the mark, each a mean over 20 ms against hum, less the mean of them all."""
    trace, total = detector.trace, i32(0)
    for point in range(VIEW_POINTS):
        tick = i32(mark - VIEW_POINTS + 2 * point)
        detector.wide[point] = (
            at(trace, tick - 1) + at(trace, tick) + at(trace, tick + 1) + at(trace, tick + 2)
        )
        total = i32(total + detector.wide[point])
    for point in range(VIEW_POINTS):
        detector.wide[point] = i32(VIEW_POINTS * detector.wide[point] - total)
    narrow(detector.wide, candidate.shape.broad, VIEW_POINTS)
    normalise(candidate.shape.broad)
