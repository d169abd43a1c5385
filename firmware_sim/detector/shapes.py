"""The recurring shapes of recent beats: one class for each."""

from firmware_sim.core.events import MORPHOLOGY_CLASSES
from firmware_sim.core.fixed_point import bit_length, clamp, i32, magnitude, q8, q10
from firmware_sim.core.jit import step
from firmware_sim.detector.amplitudes import CLOSE_MATCH_Q10, prominence_q8
from firmware_sim.detector.correlation import PERFECT_Q10, blend, correlation
from firmware_sim.detector.state import HEIGHT, MEASURES, Candidate, Detector, ShapeClass

SAME_SHAPE_Q10 = q10(0.918)  # for a beat without noise; more splits one shape, less merges ectopic beats
ANOTHER_SHAPE_Q10 = q10(0.586)  # noise alone does not bend a beat this far
BANDS_HANDICAP_Q10 = q10(0.02)  # the bands see less of a beat than the broad window does
DOMINANT_FAVOUR_Q10 = q10(0.039)  # more keeps a drifting shape whole, and takes fusion beats in
QUIET_AROUND_Q8 = q8(2.344)  # prominence; with less, motion artefacts vouch for each other
ESTABLISHED_BEATS = 3  # noise seldom takes the same shape three times
FOUNDING_QUALITY = 70  # less lets artefacts found classes
TEACHING_QUALITY = 20  # more leaves a class behind in lasting noise
SETTLED_BEATS = 8  # until the dominant class has these, any beat may teach
SHARE_BITS = 6  # a class's share is of about the last 64 beats


@step
def broad_match_q10(shape_class: ShapeClass, beat: Candidate) -> int:
    """The correlation of the broad windows, less a little for a different height."""
    height_differs = magnitude(beat.log2_q8[HEIGHT] - shape_class.log2_q8[HEIGHT])
    return i32(correlation(shape_class.windows.broad, beat.windows.broad) - (height_differs >> 3))


@step
def nearest_class(detector: Detector, beat: Candidate) -> tuple[int, int]:
    nearest, best = i32(0), i32(-4 * PERFECT_Q10)
    for number in range(MORPHOLOGY_CLASSES):
        if detector.classes[number].beats:
            alike_q10 = broad_match_q10(detector.classes[number], beat)
            if alike_q10 > best:
                nearest, best = i32(number), alike_q10
    return nearest, best


@step
def choose_class(detector: Detector, beat: Candidate) -> tuple[int, int]:
    """The nearest class, but the dominant one has first refusal: else two would share a shape that drifts."""
    usual = detector.classes[detector.dominant]
    to_usual = max(broad_match_q10(usual, beat), i32(bands_match_q10(usual, beat) - BANDS_HANDICAP_Q10))
    if to_usual >= SAME_SHAPE_Q10:
        return detector.dominant, to_usual
    nearest, best = nearest_class(detector, beat)
    if to_usual >= max(best, SAME_SHAPE_Q10) - DOMINANT_FAVOUR_Q10 or nearest == detector.dominant:
        return detector.dominant, max(to_usual, best)
    return nearest, best


@step
def bands_match_q10(shape_class: ShapeClass, beat: Candidate) -> int:
    """As `broad_match_q10`, in the bands, which do not see the baseline or the ST level."""
    height_differs = magnitude(beat.log2_q8[HEIGHT] - shape_class.log2_q8[HEIGHT])
    band30 = correlation(shape_class.windows.band30, beat.windows.band30)
    band10 = correlation(shape_class.windows.band10, beat.windows.band10)
    return i32(min(band30, band10) - (height_differs >> 3))


@step
def recurrence_q10(detector: Detector, beat: Candidate) -> int:
    """The correlation of a beat to a rarer class that it fits in every window, or 0."""
    if beat.match_q10 >= CLOSE_MATCH_Q10 or prominence_q8(beat) < QUIET_AROUND_Q8:
        return i32(0)
    number, alike_q10 = nearest_class(detector, beat)
    if not detector.classes[number].beats:
        return i32(0)
    alike_q10 = min(alike_q10, bands_match_q10(detector.classes[number], beat))
    return alike_q10 if alike_q10 >= SAME_SHAPE_Q10 else i32(0)


@step
def rarest_class(detector: Detector) -> int:
    """A free class, or else the one that would be missed least."""
    rarest, least = i32(0), i32(2**30)
    for number in range(MORPHOLOGY_CLASSES):
        worth = i32(detector.classes[number].share + 64 * min(detector.classes[number].beats, 32))
        if worth < least:
            rarest, least = i32(number), worth
    return rarest


@step
def classify(detector: Detector, beat: Candidate, quality: int) -> tuple[int, bool]:
    """The beat's class, which learns from it, and whether the class is a new one."""
    number, alike_q10 = choose_class(detector, beat)
    novel = alike_q10 < SAME_SHAPE_Q10 - 2 * (100 - quality)
    # Motion artefacts repeat their shapes too, and must not become the beats that we look for.
    reliable = quality >= (FOUNDING_QUALITY if novel else TEACHING_QUALITY)
    reliable |= detector.classes[detector.dominant].beats < SETTLED_BEATS
    if not reliable and alike_q10 >= ANOTHER_SHAPE_Q10:
        return number, False
    if novel:
        number = rarest_class(detector)
        detector.classes[number].beats = detector.classes[number].share = 0
    teach(detector.classes[number], beat)
    if reliable:
        count_share(detector, number)
    return number, novel


@step
def teach(shape_class: ShapeClass, beat: Candidate) -> None:
    bits = clamp(bit_length(i32(shape_class.beats)), 0, 4)  # a copy, then a mean, then a slow follower
    blend(shape_class.windows.band30, beat.windows.band30, bits)
    blend(shape_class.windows.band10, beat.windows.band10, bits)
    blend(shape_class.windows.broad, beat.windows.broad, bits)
    for measure in range(MEASURES):
        shape_class.log2_q8[measure] += i32(beat.log2_q8[measure] - shape_class.log2_q8[measure]) >> min(
            bits, 2
        )
    shape_class.side, shape_class.waveform = beat.side, beat.waveform
    shape_class.beats = clamp(shape_class.beats + 1, 0, 1000)


@step
def count_share(detector: Detector, chosen: int) -> None:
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
