"""Every crest of the fast band's envelope might be a beat. Each is measured, and matched to known shapes."""

from firmware_sim.core.fixed_point import OCTAVE, Int, at, clamp, i32, intp, level_of, scaled
from firmware_sim.core.jit import Record, inline, step
from firmware_sim.detector.bands import (
    ENVELOPE_TICKS,
    FAST_DELAY,
    INTEGRATION_TICKS,
    SHARP_DELAY,
    SLOW_DELAY,
    envelope_level,
    integrated_level,
)
from firmware_sim.detector.correlation import best_shift, correlation, take_view
from firmware_sim.detector.levels import UNMISTAKABLE, clearance, contrast, size
from firmware_sim.detector.r_peak import SETTLING_REACH, farthest, find_r_peak, peak_sample, smooth
from firmware_sim.detector.sampling import IN_LONG_GAP
from firmware_sim.detector.state import FAST, QUEUE, REACH, SHARP, SLOW, SPAN, VIEW_POINTS, ticks

CREST_DELAY = FAST_DELAY + ENVELOPE_TICKS // 2
MEASURE_AGE = ticks(195)  # of a crest's centre, when the slow band has passed it
FLANK = ticks(70)  # from the centre to where even a wide QRS has ended

# Where each view begins, from the R peak. The slow one ends early, because that band runs late.
SHARP_START = SHARP_DELAY - VIEW_POINTS // 2
SLOW_START = MEASURE_AGE - REACH - SETTLING_REACH - VIEW_POINTS + 1
BROAD_START = -ticks(80)
BROAD_POINTS = 21  # every other tick

FAINT = 640  # below a usual beat
STANDS_OUT = 384  # contrast
USUAL_SHORTFALL = 64  # breathing varies the size of a beat this much
SHORTFALL_WEIGHT = 12
ESTABLISHED_BEATS = 3  # noise seldom takes the same shape three times
EVEN_SHARP_WEIGHT = 11  # of 16, when the sharp and the slow band are equally clear
SHARP_WEIGHT_PER_OCTAVE = 16


@inline
def follow_envelope(detector: Record, stop: Int) -> bool:
    """Moves on towards a slot. Stops early, with True, where a crest has stood unbeaten for 100 ms."""
    slope, slot, passed = detector.fast.slope, intp(detector.slot), False
    height, crest, age = detector.envelope, detector.crest, detector.crest_age
    while slot < stop and not passed:
        slot += 1
        rise = i32(at(slope, slot) - at(slope, slot - ENVELOPE_TICKS))
        height = i32(height + rise)
        rising_height = height if rise > 0 else i32(0)
        age = i32(0) if rising_height > crest else i32(age + 1)
        crest = max(crest, rising_height)
        passed = age == MEASURE_AGE - CREST_DELAY
    detector.tick = i32(detector.tick + slot - detector.slot)
    detector.slot, detector.envelope, detector.crest, detector.crest_age = slot, height, crest, age
    return bool(passed and crest > 0)


@inline
def in_gap(detector: Record, slot: Int) -> bool:
    return bool(at(detector.gaps, slot) & IN_LONG_GAP)


@step
def measure_candidate(detector: Record) -> None:
    """Queues the crest that has just passed."""
    centre = i32(detector.slot - MEASURE_AGE)
    candidate = detector.queue[detector.queued & (QUEUE - 1)]
    measure_levels(detector, candidate, centre)
    top, bottom = farthest(detector, centre, REACH, 1), farthest(detector, centre, REACH, -1)
    candidate.level[SPAN] = level_of(i32(smooth(detector, top) - smooth(detector, bottom)))
    mark = centre
    candidate.side = candidate.likeness = candidate.over_like = 0
    if not is_faint(detector.levels, candidate):
        like, aligned = match_common_shapes(detector, candidate, centre)
        mark = find_r_peak(detector, candidate, centre, top, bottom, like, aligned)
        candidate.sample, candidate.gaps = peak_sample(detector, mark), at(detector.gaps, mark)
        if like < 0 or mark != aligned:
            view_bands(detector, candidate, mark)
        view_broad(detector, candidate, mark)
    candidate.tick = i32(detector.tick - (detector.slot - mark))
    # Where a gap cuts a wave off there is a corner, and no telling where its peak was. A gap is known
    # to be long only 20 ms after it began.
    if in_gap(detector, centre - 6) or in_gap(detector, mark) or in_gap(detector, mark + 8):
        candidate.side = 0
    else:
        detector.queued = i32(detector.queued + 1)


@step
def measure_levels(detector: Record, candidate: Record, centre: Int) -> None:
    candidate.level[FAST] = level_of(detector.crest)
    detector.crest = 0
    candidate.level[SLOW] = integrated_level(
        detector.slow.slope, centre + SLOW_DELAY - INTEGRATION_TICKS // 2 + 1
    )
    candidate.level[SHARP] = envelope_level(detector.sharp.slope, centre + SHARP_DELAY - ENVELOPE_TICKS // 2)
    before = envelope_level(detector.fast.slope, centre + FAST_DELAY - FLANK - ENVELOPE_TICKS)
    after = envelope_level(detector.fast.slope, detector.slot - ENVELOPE_TICKS + 1)
    # The quiet of a gap says nothing about the noise.
    candidate.before = max(before, after) if in_gap(detector, centre - FLANK - 8) else before
    candidate.after = max(before, after) if in_gap(detector, detector.slot - 8) else after


@step
def is_faint(levels: Record, candidate: Record) -> bool:
    """Far smaller than a beat, and no clearer than its surroundings: not worth a closer look."""
    small = max(size(levels, candidate, FAST), size(levels, candidate, SLOW)) < -FAINT
    return bool(levels.known and small and contrast(candidate) < STANDS_OUT)


@step
def match_common_shapes(detector: Record, candidate: Record, centre: Int) -> tuple[Int, Int]:
    """Slides the two commonest shapes over the candidate. Returns the better class, or -1, and its R peak."""
    # The band in which beats stand further above the noise has the greater say.
    lead = i32(clearance(detector.levels, SHARP) - clearance(detector.levels, SLOW))
    sharp_weight = clamp(EVEN_SHARP_WEIGHT + scaled(lead, SHARP_WEIGHT_PER_OCTAVE, 8), 0, 16)
    like, other = detector.dominant, detector.runner_up
    if not detector.classes[like].beats:
        return i32(-1), centre
    aligned, likeness = match_shape(detector, candidate, centre, like, sharp_weight)
    fit = i32(likeness - shortfall(candidate, detector.classes[like]))
    if fit < UNMISTAKABLE and other != like and detector.classes[other].beats >= ESTABLISHED_BEATS:
        other_aligned, other_likeness = match_shape(detector, candidate, centre, other, sharp_weight)
        if other_likeness - shortfall(candidate, detector.classes[other]) > fit:
            like, aligned, likeness = other, other_aligned, other_likeness
        else:
            view_bands(detector, candidate, aligned)
    candidate.likeness, candidate.over_like = likeness, over_class(candidate, detector.classes[like])
    return like, aligned


@step
def over_class(candidate: Record, shape_class: Record) -> Int:
    return clamp(candidate.level[SLOW] - shape_class.level[SLOW], -16 * OCTAVE, 16 * OCTAVE)


@step
def shortfall(candidate: Record, shape_class: Record) -> Int:
    """A far larger class is a poor match, however alike the shapes."""
    return scaled(max(-over_class(candidate, shape_class) - USUAL_SHORTFALL, 0), SHORTFALL_WEIGHT, 4)


@step
def match_shape(
    detector: Record, candidate: Record, centre: Int, number: Int, sharp_weight: Int
) -> tuple[Int, Int]:
    """Where one class's R peak lies when its shape fits best, and the likeness there."""
    shape, sharp = detector.classes[number].shape, sharp_weight >= 8
    band = detector.sharp if sharp else detector.slow
    first = i32(centre - REACH + (SHARP_START if sharp else SLOW_START))
    shift = best_shift(shape.sharp if sharp else shape.slow, band.slope, first, detector.narrow_scratch)
    aligned = i32(centre - REACH + shift)
    view_bands(detector, candidate, aligned)
    in_sharp = correlation(shape.sharp, candidate.shape.sharp)
    in_slow = correlation(shape.slow, candidate.shape.slow)
    return aligned, i32(in_slow + scaled(in_sharp - in_slow, sharp_weight, 4))


@step
def view_bands(detector: Record, candidate: Record, mark: Int) -> None:
    take_view(detector.sharp.slope, i32(mark + SHARP_START), detector.narrow_scratch, candidate.shape.sharp)
    take_view(detector.slow.slope, i32(mark + SLOW_START), detector.narrow_scratch, candidate.shape.slow)


@step
def view_broad(detector: Record, candidate: Record, mark: Int) -> None:
    """The smoothed trace around the mark, less its mean. The view's last points stay zero."""
    values, total = detector.wide_scratch, i32(0)
    for point in range(BROAD_POINTS):
        values[point] = smooth(detector, mark + BROAD_START + 2 * point)
        total = i32(total + values[point])
    for point in range(BROAD_POINTS):
        values[point] = i32(BROAD_POINTS * values[point] - total)
    take_view(values, i32(0), detector.narrow_scratch, candidate.shape.broad)
