"""A view is a short stretch of signal scaled to unit length, so that a product of two is their correlation.

Bit budget: a candidate's view has length 2**7 and a class's 2**12. Before scaling, values take 12 bits and a
sign, so 24 products of two stay within 2**29.
"""

from firmware_sim.core.fixed_point import Int, Ints, at, clamp, i32, put, quotient, scaled, square_root
from firmware_sim.core.jit import inline, vector_step
from firmware_sim.detector.bands import bits_needed
from firmware_sim.detector.state import REACH, VIEW_POINTS

CANDIDATE_BITS = 7
CLASS_BITS = 12
ALIKE_BITS = 10
ALIKE = 1 << ALIKE_BITS  # a correlation of 1


@inline
def product(view: Ints, values: Ints, first: Int) -> Int:
    total = i32(0)
    for n in range(0, VIEW_POINTS, 4):  # four at a time, which saves a Cortex-M a third
        four = view[n] * at(values, first + n) + view[n + 1] * at(values, first + n + 1)
        four += view[n + 2] * at(values, first + n + 2) + view[n + 3] * at(values, first + n + 3)
        total = i32(total + four)
    return total


@vector_step
def correlation(class_view: Ints, candidate_view: Ints) -> Int:
    return i32(product(class_view, candidate_view, 0) >> (CLASS_BITS + CANDIDATE_BITS - ALIKE_BITS))


@vector_step
def candidate_correlation(view: Ints, other_view: Ints) -> Int:
    return i32(product(view, other_view, 0) >> (2 * CANDIDATE_BITS - ALIKE_BITS))


@inline
def narrow(values: Ints, first: Int, count: int, narrowed: Ints) -> None:
    """Shifts values up or down until the largest takes 12 bits."""
    up = i32(31 - bits_needed(values, first, count))
    for point in range(count):
        put(narrowed, point, i32(at(values, first + point) << (up & 31)) >> (31 - CLASS_BITS))


@vector_step
def unit_factor(values: Ints) -> Int:
    """What brings these values to a class's length, times 2**16."""
    return quotient(1 << (CLASS_BITS + 16), square_root(product(values, values, 0)) + 1)


@vector_step
def take_view(values: Ints, first: Int, scratch: Ints, view: Ints) -> None:
    narrow(values, first, VIEW_POINTS, scratch)
    factor, bits = unit_factor(scratch), 16 + CLASS_BITS - CANDIDATE_BITS
    for point in range(VIEW_POINTS):
        view[point] = clamp(i32(scratch[point] * factor + (1 << (bits - 1))) >> bits, -127, 127)


@vector_step
def blend(class_view: Ints, candidate_view: Ints, bits: Int) -> None:
    """Moves a class's view 1 / 2**bits of the way to a candidate's."""
    for point in range(VIEW_POINTS):
        target = i32(candidate_view[point] << (CLASS_BITS - CANDIDATE_BITS))
        class_view[point] += i32(target - class_view[point]) >> (bits & 7)
    factor = unit_factor(class_view)
    for point in range(VIEW_POINTS):
        class_view[point] = scaled(class_view[point], factor, 16)


@vector_step
def best_shift(class_view: Ints, values: Ints, first: Int, scratch: Ints) -> Int:
    """How far from the first value, up to twice the reach, the view fits best: a matched filter."""
    narrow(values, first, VIEW_POINTS + 2 * REACH, scratch)
    best = i32(-(2**31))
    for shift in range(2 * REACH + 1):
        best = max(best, i32((product(class_view, scratch, shift) & ~31) | shift))
    return i32(best & 31)
