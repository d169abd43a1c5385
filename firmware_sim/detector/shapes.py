"""The recurring shapes of recent beats.

Bit budget: a view has length 2**12, so the product of two is within 2**24 and a little rounding.
"""

from firmware_sim.beats import MORPHOLOGY_CLASSES
from firmware_sim.detector import tune as T
from firmware_sim.detector.arithmetic import (
    Int,
    Ints,
    bit_length,
    clamp,
    i32,
    magnitude,
    quotient,
    scaled,
    square_root,
)
from firmware_sim.detector.state import VIEW_POINTS
from firmware_sim.jit import Record, inline, step

VIEW_BITS = 12
ALIKE = 1024  # a correlation of 1
WHOLE_SHARE = 2**14
ESTABLISHED_BEATS = 3  # noise seldom takes the same shape three times


@inline
def product(view: Ints, values: Ints, start: Int) -> Int:
    total = i32(0)
    for point in range(VIEW_POINTS):
        total = i32(total + view[point] * values[start + point])
    return total


@inline
def correlation(first: Ints, second: Ints) -> Int:
    return i32(product(first, second, 0) >> (2 * VIEW_BITS - 10))


@inline
def narrow(wide: Ints, view: Ints, points: Int) -> None:
    """Shifts values up or down until the largest takes 12 bits."""
    bits = i32(0)
    for point in range(points):
        bits = i32(bits | magnitude(wide[point]))
    up = i32(31 - bit_length(bits))
    for point in range(points):
        view[point] = i32(wide[point] << up) >> (31 - VIEW_BITS)


@step
def normalise(view: Ints) -> None:
    """Scales a view, of at most 13 bits, to unit length."""
    length = square_root(product(view, view, 0))
    factor = quotient(1 << (VIEW_BITS + 16), length + 1)
    for point in range(VIEW_POINTS):
        view[point] = scaled(view[point], factor, 16)


@step
def blend(kept: Ints, new: Ints, bits: Int) -> None:
    for point in range(VIEW_POINTS):
        kept[point] += i32(new[point] - kept[point]) >> bits
    normalise(kept)


@step
def resemblance(detector: Record, shape_class: Record, beat: Record) -> Int:
    """The correlation of the broad views, less a little for a different height."""
    alike = correlation(shape_class.shape.broad, beat.shape.broad)
    return i32(alike - scaled(magnitude(beat.span - shape_class.span), detector.tune[T.CLASS_SPAN], 4))


@step
def classify(detector: Record, beat: Record, quality: Int) -> tuple[Int, bool]:
    """The beat's class, which learns from it, and whether the class is a new one."""
    best, best_resemblance = i32(0), i32(-4 * ALIKE)
    rarest, rarest_worth = i32(0), i32(2**30)
    for number in range(MORPHOLOGY_CLASSES):
        shape_class = detector.classes[number]
        worth = i32(shape_class.share + 64 * min(shape_class.beats, 32))
        if worth < rarest_worth:
            rarest, rarest_worth = i32(number), worth
        if shape_class.beats:
            alike = resemblance(detector, shape_class, beat)
            if alike > best_resemblance:
                best, best_resemblance = i32(number), alike
    # Noise bends a beat without making it another kind of beat.
    enough = i32(detector.tune[T.CLASS_LIKE] - detector.tune[T.CLASS_NOISY] * (100 - quality))
    novel = best_resemblance < enough
    established = detector.classes[detector.dominant].beats >= 8
    reliable = not established or quality >= detector.tune[T.FOUND if novel else T.TEACH]
    if not reliable and best_resemblance >= detector.tune[T.STRANGER]:
        return best, False
    if novel:
        best = rarest
        detector.classes[best].beats = detector.classes[best].share = 0
    teach_class(detector.classes[best], beat)
    if reliable:
        count_share(detector, best)
    return best, novel


@step
def teach_class(shape_class: Record, beat: Record) -> None:
    bits = clamp(bit_length(shape_class.beats), 0, 4)  # a copy, then a mean, then a slow follower
    blend(shape_class.shape.sharp, beat.shape.sharp, bits)
    blend(shape_class.shape.slow, beat.shape.slow, bits)
    blend(shape_class.shape.broad, beat.shape.broad, bits)
    shape_class.span += i32(beat.span - shape_class.span) >> min(bits, 2)
    shape_class.slow += i32(beat.slow - shape_class.slow) >> min(bits, 2)
    shape_class.side = beat.side
    shape_class.beats = clamp(shape_class.beats + 1, 0, 1000)


@step
def count_share(detector: Record, chosen: Int) -> None:
    """Keeps each class's share of about the last 64 beats, and names the two commonest."""
    detector.classes[chosen].share += WHOLE_SHARE >> 6
    first, first_share, second, second_share = chosen, i32(0), chosen, i32(0)
    for number in range(MORPHOLOGY_CLASSES):
        shape_class = detector.classes[number]
        share = i32(shape_class.share - (i32(shape_class.share + 63) >> 6))
        shape_class.share = share
        if share > first_share:
            first, first_share, second, second_share = i32(number), share, first, first_share
        elif share > second_share:
            second, second_share = i32(number), share
    detector.dominant, detector.runner_up = first, second
