"""A short window of signal is normalised to unit length, so that a product of two is their correlation.

Bit budget: a candidate's window has length 2**7 and a class's 2**12. Before scaling, values take 12 bits and
a sign, so 24 products of two stay within 2**29.
"""

from firmware_sim.core.fixed_point import at, clamp, i32, put, quotient, scaled, square_root
from firmware_sim.core.jit import inline, vector_step
from firmware_sim.core.structs import Array
from firmware_sim.detector.bands import bits_needed
from firmware_sim.detector.state import REACH, WINDOW_POINTS

CANDIDATE_BITS = 7
CLASS_BITS = 12
CORRELATION_BITS = 10
PERFECT_Q10 = 1 << CORRELATION_BITS  # a correlation of 1


@inline
def product(window: Array[int], values: Array[int], first: int) -> int:
    total = i32(0)
    for point in range(WINDOW_POINTS):
        total = i32(total + window[point] * at(values, first + point))
    return total


@vector_step
def correlation(class_window: Array[int], candidate_window: Array[int]) -> int:
    return i32(product(class_window, candidate_window, 0) >> (CLASS_BITS + CANDIDATE_BITS - CORRELATION_BITS))


@vector_step
def candidate_correlation(window: Array[int], other_window: Array[int]) -> int:
    return i32(product(window, other_window, 0) >> (2 * CANDIDATE_BITS - CORRELATION_BITS))


@inline
def narrow(values: Array[int], first: int, count: int, narrowed: Array[int]) -> None:
    """Shifts values up or down until the largest takes 12 bits."""
    up = i32(31 - bits_needed(values, first, count))
    for point in range(count):
        put(narrowed, point, i32(at(values, first + point) << (up & 31)) >> (31 - CLASS_BITS))


@vector_step
def unit_factor(values: Array[int]) -> int:
    """What brings these values to a class's length, times 2**16."""
    return quotient(1 << (CLASS_BITS + 16), square_root(product(values, values, 0)) + 1)


@vector_step
def normalise_window(values: Array[int], first: int, scratch: Array[int], window: Array[int]) -> None:
    narrow(values, first, WINDOW_POINTS, scratch)
    factor, bits = unit_factor(scratch), 16 + CLASS_BITS - CANDIDATE_BITS
    for point in range(WINDOW_POINTS):
        window[point] = clamp(i32(scratch[point] * factor + (1 << (bits - 1))) >> bits, -127, 127)


@vector_step
def blend(class_window: Array[int], candidate_window: Array[int], bits: int) -> None:
    """Moves a class's window 1 / 2**bits of the way to a candidate's."""
    for point in range(WINDOW_POINTS):
        target = i32(candidate_window[point] << (CLASS_BITS - CANDIDATE_BITS))
        class_window[point] += i32(target - class_window[point]) >> (bits & 7)
    factor = unit_factor(class_window)
    for point in range(WINDOW_POINTS):
        class_window[point] = scaled(class_window[point], factor, 16)


@vector_step
def best_shift(class_window: Array[int], values: Array[int], first: int, scratch: Array[int]) -> int:
    """How far from the first value, up to twice the reach, the window fits best: a matched filter."""
    narrow(values, first, WINDOW_POINTS + 2 * REACH, scratch)
    best = i32(-(2**31))
    for shift in range(2 * REACH + 1):
        best = max(best, i32((product(class_window, scratch, shift) & ~31) | shift))
    return i32(best & 31)
