"""32-bit arithmetic. numba widens every sum to 64 bits, so values are cast back before they are used."""

from collections.abc import Callable
from typing import cast

import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros

from firmware_sim.core.jit import inline, step
from firmware_sim.core.structs import Array, T

i32 = cast(Callable[[float], int], np.int32)
u32 = cast(Callable[[int], int], np.uint32)
intp = cast(Callable[[int], int], np.intp)  # for a loop's index, which then needs no widening at each turn


def _format(bits: int) -> Callable[[float], int]:
    return lambda value: round(value * (1 << bits))


q4, q6, q8, q10 = map(_format, (4, 6, 8, 10))  # a constant, with so many bits after the point
OCTAVE_Q8 = q8(1)  # amplitudes are kept as log2 in Q8


@inline
def at(values: Array[T], index: int) -> T:
    """An unsigned index spares numba's check for a negative one."""
    return values[np.uint64(index)]


@inline
def put(values: Array[T], index: int, value: T) -> None:
    values[np.uint64(index)] = value


@inline
def clamp(value: int, lowest: int, highest: int) -> int:
    return i32(min(max(i32(value), i32(lowest)), i32(highest)))


@inline
def magnitude(value: int) -> int:
    return i32(max(i32(value), i32(-value)))


@inline
def since(later: int, earlier: int) -> int:
    """The distance between two readings of a clock that wraps."""
    return i32(later - earlier)


@inline
def scaled(value: int, factor: int, bits: int) -> int:
    """value * factor / 2**bits, for a product that fits 32 bits."""
    return i32(i32(value * factor) >> bits)


@inline
def weighted(value: int, weight_q4: int) -> int:
    return scaled(value, weight_q4, 4)


@inline
def quotient(dividend: int, divisor: int) -> int:
    """For a dividend that is not negative, and a positive divisor."""
    return i32(u32(dividend) // u32(divisor))


@inline
def bit_length(value: int) -> int:
    """For a value that is not negative."""
    return i32(32 - leading_zeros(i32(value)))


@step
def log2_q8_of(amplitude: int) -> int:
    """log2 of an amplitude, right to 0.02 octave. Ratios become differences."""
    value = i32(max(i32(amplitude), i32(1)))
    bits = bit_length(value)
    fraction = i32(i32(i32(value << (31 - bits)) >> 22) - OCTAVE_Q8)
    bow = scaled(fraction * (OCTAVE_Q8 - fraction), 89, 16)  # how far log2 lies above its chord
    return i32((bits - 1) * OCTAVE_Q8 + fraction + bow)


@step
def square_root(value: int) -> int:
    """At least 1, and within 1 of the root: three Newton steps from the nearest power of two."""
    root = i32(1 << (bit_length(value) >> 1))
    for _ in range(3):
        root = i32(i32(root + quotient(value, root) + 1) >> 1)
    return root
