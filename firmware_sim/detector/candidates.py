"""Every crest of the fast band's envelope might be a beat. Each is measured, and matched to known shapes."""

from firmware_sim.core.fixed_point import OCTAVE, Int, at, clamp, i32, level_of, scaled, since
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
from firmware_sim.detector.evidence import FAMILIAR, SMALLEST, SMALLEST_RHYTHM, is_certain_t_wave
from firmware_sim.detector.levels import UNMISTAKABLE, clearance, contrast, sharpness, size
from firmware_sim.detector.pacing import strike_spikes
from firmware_sim.detector.r_peak import SETTLING_REACH, farthest, find_r_peak, peak_sample, smooth
from firmware_sim.detector.repetition import find_twin
from firmware_sim.detector.sampling import IMPULSE, IN_LONG_GAP, is_coarse
from firmware_sim.detector.shapes import ESTABLISHED_BEATS
from firmware_sim.detector.state import FAST, QUEUE, REACH, SHARP, SLOW, SPAN, VIEW_POINTS, ticks
from firmware_sim.detector.waveform import DOUBTFUL, OSCILLATION, PLAUSIBLE, judge_waveform

CREST_DELAY = FAST_DELAY + ENVELOPE_TICKS // 2
MEASURE_AGE = ticks(195)  # of a crest's centre, when the slow band has passed it
FLANK = ticks(70)  # from the centre to where even a wide QRS has ended

# Where each view begins, from the R peak. The slow one ends early, because that band runs late.
SHARP_START = SHARP_DELAY - VIEW_POINTS // 2
SLOW_START = MEASURE_AGE - REACH - SETTLING_REACH - VIEW_POINTS + 1
BROAD_START = -ticks(80)
BROAD_POINTS = 21  # every other tick

FAINT = 640  # below a usual beat
BLUNTER = 96  # than a usual beat
BLUNTEST_QRS = 330  # the sharpness of a narrow QRS; P and T waves are blunter
STANDS_OUT = 384  # contrast
USUAL_SHORTFALL = 64  # breathing varies the size of a beat this much
SHORTFALL_WEIGHT = 12
EVEN_SHARP_WEIGHT = 11  # of 16, when the sharp and the slow band are equally clear
SHARP_WEIGHT_PER_OCTAVE = 16


@inline
def follow_envelope(detector: Record, stop: Int) -> bool:
    """Moves on towards a slot. Stops early, with True, where a crest has stood unbeaten for 100 ms."""
    slope, slot, passed = detector.fast.slope, stop, False
    height, crest, age = detector.envelope, detector.crest, detector.crest_age
    for next_slot in range(detector.slot + 1, stop + 1):
        rise = i32(at(slope, next_slot) - at(slope, next_slot - ENVELOPE_TICKS))
        height = i32(height + rise)
        rising_height = height if rise > 0 else i32(0)
        age = i32(0) if rising_height > crest else i32(age + 1)
        crest = max(crest, rising_height)
        if age == MEASURE_AGE - CREST_DELAY:
            slot, passed = i32(next_slot), True
            break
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
    candidate.side = candidate.likeness = candidate.over_like = candidate.period = candidate.repeats = (
        candidate.run_ticks
    ) = 0
    if not is_faint(detector, candidate):
        like, aligned = match_common_shapes(detector, candidate, centre)
        mark = find_r_peak(detector, candidate, centre, top, bottom, like, aligned)
        candidate.sample, candidate.gaps = peak_sample(detector, mark), at(detector.gaps, mark) & ~IMPULSE
        if like < 0 or mark != aligned:
            view_bands(detector, candidate, mark)
        view_broad(detector, candidate, mark)
        known = candidate.likeness >= UNMISTAKABLE and contrast(candidate) >= 2 * OCTAVE
        if known and detector.classes[like].waveform == PLAUSIBLE and not is_coarse(detector.sampler):
            candidate.waveform = PLAUSIBLE
        else:
            candidate.waveform = judge_waveform(detector, candidate, centre)
        if candidate.likeness < FAMILIAR and in_gap(detector, detector.slot - 4):  # its end is not seen
            candidate.waveform = max(candidate.waveform, DOUBTFUL)
    candidate.tick = i32(detector.tick - (detector.slot - mark))
    # Where a gap cuts a wave off there is a corner, and no telling where its peak was. A gap is known
    # to be long only 20 ms after it began.
    if in_gap(detector, centre - 6) or in_gap(detector, mark) or in_gap(detector, mark + 8):
        candidate.side = 0
    else:
        if candidate.side and candidate.waveform < OSCILLATION:
            strike_spikes(detector, candidate, centre)
            find_twin(detector, candidate)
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
def is_faint(detector: Record, candidate: Record) -> bool:
    """It cannot be a beat, even if the gain has dropped, so it is not worth a closer look."""
    levels, held = detector.levels, detector.held
    if not levels.known:
        return False
    after_held = detector.holding and held.likeness > FAMILIAR
    level, tick = (held.level, held.tick) if after_held else (detector.last.level, detector.last.tick)
    if is_certain_t_wave(level, candidate, since(detector.tick - MEASURE_AGE, tick)):
        return True
    smaller = -max(size(levels, candidate, FAST), size(levels, candidate, SLOW))
    if smaller <= FAINT or size(levels, candidate, SPAN) >= -SMALLEST_RHYTHM:
        return False
    blunter = sharpness(candidate.level) < sharpness(levels.qrs) - BLUNTER
    return bool(
        contrast(candidate) < STANDS_OUT
        or (smaller > SMALLEST and blunter and sharpness(candidate.level) < BLUNTEST_QRS)
    )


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
    """The smoothed trace around the mark, less its mean and half its tilt, which is mostly wander."""
    values, total = detector.wide_scratch, i32(0)
    for point in range(BROAD_POINTS):
        values[point] = smooth(detector, mark + BROAD_START + 2 * point)
        total = i32(total + values[point])
    tilt = i32(values[BROAD_POINTS - 1] - values[0]) >> 1
    for point in range(BROAD_POINTS):
        values[point] = i32(BROAD_POINTS * values[point] - total - tilt * (point - BROAD_POINTS // 2))
    for point in range(BROAD_POINTS, VIEW_POINTS):
        values[point] = 0
    take_view(values, i32(0), detector.narrow_scratch, candidate.shape.broad)
