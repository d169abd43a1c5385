"""The recurring shapes of recent beats: one class for each."""

from firmware_sim.core.events import MORPHOLOGY_CLASSES
from firmware_sim.core.fixed_point import Int, bit_length, clamp, i32, magnitude
from firmware_sim.core.jit import Record, step
from firmware_sim.detector.correlation import ALIKE, blend, correlation
from firmware_sim.detector.levels import UNMISTAKABLE, contrast
from firmware_sim.detector.state import MEASURES, SPAN

SAME_SHAPE = 940  # of ALIKE, for a beat without noise
ANOTHER_SHAPE = 600  # noise alone does not bend a beat this far
BANDS_HANDICAP = 20
DOMINANT_FAVOUR = 40
QUIET_AROUND = 600
ESTABLISHED_BEATS = 3  # noise seldom takes the same shape three times
FOUNDING_QUALITY = 70
TEACHING_QUALITY = 20
SETTLED_BEATS = 8  # until the dominant class has these, any beat may teach
SHARE_BITS = 6  # a class's share is of about the last 64 beats


@step
def resemblance(shape_class: Record, beat: Record) -> Int:
    """The correlation of the broad views, less a little for a different height."""
    height_differs = magnitude(beat.level[SPAN] - shape_class.level[SPAN])
    return i32(correlation(shape_class.shape.broad, beat.shape.broad) - (height_differs >> 3))


@step
def nearest_class(detector: Record, beat: Record) -> tuple[Int, Int]:
    nearest, best = i32(0), i32(-4 * ALIKE)
    for number in range(MORPHOLOGY_CLASSES):
        if detector.classes[number].beats:
            alike = resemblance(detector.classes[number], beat)
            if alike > best:
                nearest, best = i32(number), alike
    return nearest, best


@step
def choose_class(detector: Record, beat: Record) -> tuple[Int, Int]:
    """The nearest class, but the dominant one has first refusal: else two would share a shape that drifts."""
    usual = detector.classes[detector.dominant]
    if not usual.beats:
        return nearest_class(detector, beat)
    to_usual = max(resemblance(usual, beat), i32(in_bands(usual, beat) - BANDS_HANDICAP))
    if to_usual >= SAME_SHAPE:
        return detector.dominant, to_usual
    nearest, best = nearest_class(detector, beat)
    if to_usual >= max(best, SAME_SHAPE) - DOMINANT_FAVOUR or nearest == detector.dominant:
        return detector.dominant, max(to_usual, best)
    return nearest, best


@step
def in_bands(shape_class: Record, beat: Record) -> Int:
    """As `resemblance`, in the bands, which do not see the baseline or the ST level."""
    height_differs = magnitude(beat.level[SPAN] - shape_class.level[SPAN])
    sharp, slow = (
        correlation(shape_class.shape.sharp, beat.shape.sharp),
        correlation(shape_class.shape.slow, beat.shape.slow),
    )
    return i32(min(sharp, slow) - (height_differs >> 3))


@step
def recurrence(detector: Record, beat: Record) -> Int:
    """The likeness of a beat to a rarer class that it fits in every view, or 0."""
    if beat.likeness >= UNMISTAKABLE or contrast(beat) < QUIET_AROUND:
        return i32(0)
    number, alike = nearest_class(detector, beat)
    if not detector.classes[number].beats:
        return i32(0)
    alike = min(alike, in_bands(detector.classes[number], beat))
    return alike if alike >= SAME_SHAPE else i32(0)


@step
def rarest_class(detector: Record) -> Int:
    """A free class, or else the one that would be missed least."""
    rarest, least = i32(0), i32(2**30)
    for number in range(MORPHOLOGY_CLASSES):
        worth = i32(detector.classes[number].share + 64 * min(detector.classes[number].beats, 32))
        if worth < least:
            rarest, least = i32(number), worth
    return rarest


@step
def classify(detector: Record, beat: Record, quality: Int) -> tuple[Int, bool]:
    """The beat's class, which learns from it, and whether the class is a new one."""
    number, alike = choose_class(detector, beat)
    novel = alike < SAME_SHAPE - 2 * (100 - quality)
    # Motion artefacts repeat their shapes too, and must not become the beats that we look for.
    reliable = quality >= (FOUNDING_QUALITY if novel else TEACHING_QUALITY)
    reliable |= detector.classes[detector.dominant].beats < SETTLED_BEATS
    if not reliable and alike >= ANOTHER_SHAPE:
        return number, False
    if novel:
        number = rarest_class(detector)
        detector.classes[number].beats = detector.classes[number].share = 0
    teach(detector.classes[number], beat)
    if reliable:
        count_share(detector, number)
    return number, novel


@step
def teach(shape_class: Record, beat: Record) -> None:
    bits = clamp(bit_length(i32(shape_class.beats)), 0, 4)  # a copy, then a mean, then a slow follower
    blend(shape_class.shape.sharp, beat.shape.sharp, bits)
    blend(shape_class.shape.slow, beat.shape.slow, bits)
    blend(shape_class.shape.broad, beat.shape.broad, bits)
    for measure in range(MEASURES):
        shape_class.level[measure] += i32(beat.level[measure] - shape_class.level[measure]) >> min(bits, 2)
    shape_class.side, shape_class.waveform = beat.side, beat.waveform
    shape_class.beats = clamp(shape_class.beats + 1, 0, 1000)


@step
def count_share(detector: Record, chosen: Int) -> None:
    """Counts a beat towards its class's share, and names the two commonest classes."""
    detector.classes[chosen].share += 256
    first, first_share, second, second_share = chosen, i32(0), chosen, i32(0)
    for number in range(MORPHOLOGY_CLASSES):
        share = i32(detector.classes[number].share)
        if share:
            share = i32(share - 1 - (i32(share - 1) >> SHARE_BITS))
            detector.classes[number].share = share
            if share > first_share:
                first, first_share, second, second_share = i32(number), share, first, first_share
            elif share > second_share:
                second, second_share = i32(number), share
    detector.dominant, detector.runner_up = first, second
