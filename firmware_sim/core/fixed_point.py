"""32-bit arithmetic. numba widens every sum to 64 bits, so values are cast back before they are used."""

from typing import Any, TypeAlias

import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros

from firmware_sim.core.jit import inline, step

# A machine integer. mypy cannot follow numba's promotion between numpy's integer types and Python's.
Int: TypeAlias = Any
Ints: TypeAlias = Any

i32: Any = np.int32
u32: Any = np.uint32
intp: Any = np.intp  # for a loop's index, which then needs no widening at each turn

OCTAVE = 256  # a level is log2 of an amplitude, times this


@inline
def at(values: Ints, index: Int) -> Int:
    """An unsigned index spares numba's check for a negative one."""
    return values[np.uint64(index)]


@inline
def put(values: Ints, index: Int, value: Int) -> None:
    values[np.uint64(index)] = value


@inline
def clamp(value: Int, lowest: Int, highest: Int) -> Int:
    return i32(min(max(i32(value), i32(lowest)), i32(highest)))


@inline
def magnitude(value: Int) -> Int:
    return i32(max(i32(value), i32(-value)))


@inline
def since(later: Int, earlier: Int) -> Int:
    """The distance between two readings of a clock that wraps."""
    return i32(later - earlier)


@inline
def scaled(value: Int, factor: Int, bits: Int) -> Int:
    """value * factor / 2**bits, for a product that fits 32 bits."""
    return i32(i32(value * factor) >> bits)


@inline
def weighted(value: Int, sixteenths: Int) -> Int:
    return scaled(value, sixteenths, 4)


@inline
def quotient(dividend: Int, divisor: Int) -> Int:
    """For a dividend that is not negative, and a positive divisor."""
    return i32(u32(dividend) // u32(divisor))


@inline
def bit_length(value: Int) -> Int:
    """For a value that is not negative."""
    return i32(32 - leading_zeros(i32(value)))


@step
def level_of(amplitude: Int) -> Int:
    """log2 of an amplitude, in 1/256 octave, right to 0.02 octave. Ratios become differences."""
    value = i32(max(i32(amplitude), i32(1)))
    bits = bit_length(value)
    fraction = i32(i32(i32(value << (31 - bits)) >> 22) - OCTAVE)
    bow = scaled(fraction * (OCTAVE - fraction), 89, 16)  # how far log2 lies above its chord
    return i32((bits - 1) * OCTAVE + fraction + bow)


@step
def square_root(value: Int) -> Int:
    """At least 1, and within 1 of the root: three Newton steps from the nearest power of two."""
    root = i32(1 << (bit_length(value) >> 1))
    for _ in range(3):
        root = i32(i32(root + quotient(value, root) + 1) >> 1)
    return root
