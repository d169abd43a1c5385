"""Pan and Tompkins's integer filters, with the misprints of later papers corrected.

The slow band is theirs. The other two are the same equations with shorter spans. With the derivative,
they peak near these frequencies:

    slow    10 Hz   wide beats; clear of muscle noise and hum
    fast    20 Hz   above the P and T waves; its envelope proposes the candidates
    sharp   30 Hz   the edges of a QRS; clear of electrode motion

Bit budget, for |x| <= 2**18 in the slow band (the others have smaller gains). Nothing saturates.

    low-pass       gain 36          24 bits and a sign
    high-pass      gain under 2304  30 bits and a sign
    derivative     gain 3264        30 bits and a sign, then shifted by 3
    squares        slopes are shifted until they take 13 bits, so 30 squares sum to under 2**31
"""

from firmware_sim.detector.arithmetic import (
    OCTAVE,
    Int,
    Ints,
    at,
    bit_length,
    i32,
    level_of,
    magnitude,
    put,
    quotient,
)
from firmware_sim.detector.state import BLOCK, DERIVATIVE_SPAN, HISTORY, SPARE
from firmware_sim.jit import Record, inline, step

SLOW_LOW_SPAN, SLOW_HIGH_SPAN = 6, 32
FAST_LOW_SPAN, FAST_HIGH_SPAN = 4, 12  # a double zero at 50 Hz
SHARP_LOW_SPAN, SHARP_HIGH_SPAN = 3, 4
INTEGRATION_TICKS = 30
ENVELOPE_TICKS = 16  # 80 ms, a normal QRS
SQUARE_BITS = 13
HIGH_START = HISTORY - DERIVATIVE_SPAN  # the slot that `high` begins at


def _delay_ticks(low_span: int, high_span: int) -> int:
    return low_span - 1 + high_span // 2 + DERIVATIVE_SPAN // 2


SLOW_DELAY = _delay_ticks(SLOW_LOW_SPAN, SLOW_HIGH_SPAN)
FAST_DELAY = _delay_ticks(FAST_LOW_SPAN, FAST_HIGH_SPAN)
SHARP_DELAY = _delay_ticks(SHARP_LOW_SPAN, SHARP_HIGH_SPAN)


@inline
def low_pass(x: Ints, n: Int, span: Int, y_1: Int, y_2: Int) -> Int:
    """y(n) = 2y(n-1) - y(n-2) + x(n) - 2x(n-span) + x(n-2 span)"""
    return i32(2 * y_1 - y_2 + at(x, n) - 2 * at(x, n - span) + at(x, n - 2 * span))


@inline
def high_pass(x: Ints, n: Int, span: Int, p_1: Int) -> tuple[Int, Int]:
    """p(n) = p(n-1) + x(n) - x(n-span);  y(n) = span x(n - span/2) - p(n)"""
    p = i32(p_1 + at(x, n) - at(x, n - span))
    return i32(span * at(x, n - span // 2) - p), p


@inline
def derivative(x: Ints, n: Int) -> Int:
    """y(n) = (x(n) + 2x(n-1) - 2x(n-3) - x(n-4)) / 8"""
    return i32(i32(at(x, n) + 2 * at(x, n - 1) - 2 * at(x, n - 3) - at(x, n - 4)) >> 3)


@inline
def filter_band(band: Record, trace: Ints, first: int, stop: int, low_span: int, high_span: int) -> None:
    low_1, low_2, low_sum = at(band.low, first - 1), at(band.low, first - 2), band.low_sum
    for slot in range(first, stop):
        low_1, low_2 = low_pass(trace, slot, low_span, low_1, low_2), low_1
        put(band.low, slot, low_1)
        high, low_sum = high_pass(band.low, slot, high_span, low_sum)
        put(band.high, slot - HIGH_START, high)
    band.low_sum = low_sum


@inline
def differentiate(band: Record, first: int, stop: int) -> None:
    for slot in range(first, stop):
        put(band.slope, slot, derivative(band.high, slot - HIGH_START))


@inline
def filter_bands(detector: Record, first: int, stop: int) -> None:
    filter_band(detector.slow, detector.trace, first, stop, SLOW_LOW_SPAN, SLOW_HIGH_SPAN)
    filter_band(detector.fast, detector.trace, first, stop, FAST_LOW_SPAN, FAST_HIGH_SPAN)
    filter_band(detector.sharp, detector.trace, first, stop, SHARP_LOW_SPAN, SHARP_HIGH_SPAN)
    differentiate(detector.slow, first, stop)
    differentiate(detector.fast, first, stop)
    differentiate(detector.sharp, first, stop)


@step
def slide(line: Ints) -> None:
    for slot in range(BLOCK):
        line[slot] = line[slot + BLOCK]
        line[slot + BLOCK] = line[slot + HISTORY]
    for slot in range(SPARE):
        line[slot + HISTORY] = line[slot + HISTORY + BLOCK]


@step
def slide_band(band: Record) -> None:
    slide(band.low)
    slide(band.slope)
    for slot in range(DERIVATIVE_SPAN + SPARE):
        band.high[slot] = band.high[slot + BLOCK]


@step
def slide_lines(detector: Record) -> None:
    """Forgets the oldest block of ticks."""
    slide(detector.trace)
    slide(detector.gaps)
    slide_band(detector.slow)
    slide_band(detector.fast)
    slide_band(detector.sharp)
    detector.slot = i32(detector.slot - BLOCK)
    detector.filled = i32(detector.filled - BLOCK)


@inline
def bits_needed(values: Ints, first: Int, count: Int) -> Int:
    every_bit = i32(0)
    for offset in range(count):
        every_bit = i32(every_bit | magnitude(at(values, first + offset)))
    return bit_length(every_bit)


@step
def integrate_squares(slope: Ints, first: Int) -> tuple[Int, Int]:
    """The mean square of 30 slopes, and the bits that each was shifted by to fit."""
    shift = i32(max(bits_needed(slope, first, INTEGRATION_TICKS) - SQUARE_BITS, 0))
    total = i32(0)
    for offset in range(INTEGRATION_TICKS):
        value = i32(at(slope, first + offset) >> (shift & 31))
        total = i32(total + value * value)
    return quotient(total, INTEGRATION_TICKS), shift


@step
def integrated_level(slope: Ints, first: Int) -> Int:
    """The level of Pan and Tompkins's integrated signal, as an amplitude."""
    mean_square, shift = integrate_squares(slope, first)
    return i32((level_of(mean_square) >> 1) + shift * OCTAVE)


@inline
def envelope(slope: Ints, first: Int) -> Int:
    """Magnitudes in place of squares, so that one spike does not outweigh a whole QRS."""
    total = i32(0)
    for offset in range(ENVELOPE_TICKS):
        total = i32(total + magnitude(at(slope, first + offset)))
    return total


@step
def envelope_level(slope: Ints, first: Int) -> Int:
    return level_of(envelope(slope, first))
