"""Pan and Tompkins's integer filters, with the misprints of later papers corrected.

The 10 Hz band is theirs. The other two are the same equations with shorter spans. With the derivative,
they peak near these frequencies:

    10 Hz   wide beats; clear of muscle noise and hum
    20 Hz   above the P and T waves; its envelope proposes the candidates
    30 Hz   the edges of a QRS; clear of electrode motion

The equations are arranged so that only `sum_twice` is recursive, and the rest vectorises. The results are the
same to the bit.

Bit budget, for |x| <= 2**18 in the 10 Hz band (the others have smaller gains). Nothing saturates. The sums
wrap, which leaves every difference of them exact as long as it fits 32 bits itself.

    low-pass       gain 36          24 bits and a sign
    high-pass      gain under 2304  30 bits and a sign
    derivative     gain 3264        30 bits and a sign, then shifted by 3
    squares        slopes are shifted until they take 13 bits, so 30 squares sum to under 2**31
"""

from firmware_sim.core.fixed_point import OCTAVE_Q8, at, bit_length, i32, log2_q8_of, magnitude, put, quotient
from firmware_sim.core.jit import inline, step, vector_step
from firmware_sim.core.structs import Array
from firmware_sim.detector.state import HISTORY, SPARE, Detector

BAND10_LOW_SPAN, BAND10_HIGH_SPAN = 6, 32
BAND20_LOW_SPAN, BAND20_HIGH_SPAN = 4, 12  # a double zero at 50 Hz
BAND30_LOW_SPAN, BAND30_HIGH_SPAN = 3, 4
DERIVATIVE_SPAN = 4
INTEGRATION_TICKS = 30
ENVELOPE_TICKS = 16  # 80 ms, a normal QRS
SQUARE_BITS = 13


def _delay_ticks(low_span: int, high_span: int) -> int:
    return low_span - 1 + high_span // 2 + DERIVATIVE_SPAN // 2


BAND10_DELAY = _delay_ticks(BAND10_LOW_SPAN, BAND10_HIGH_SPAN)
BAND20_DELAY = _delay_ticks(BAND20_LOW_SPAN, BAND20_HIGH_SPAN)
BAND30_DELAY = _delay_ticks(BAND30_LOW_SPAN, BAND30_HIGH_SPAN)


@inline
def sum_twice(s: Array[int], n: int, x: int) -> None:
    """s(n) = 2s(n-1) - s(n-2) + x(n): the low-pass's recursion, which every band shares."""
    put(s, n, i32(2 * at(s, n - 1) + i32(x - at(s, n - 2))))


@inline
def sum_once(s: Array[int], n: int) -> int:
    """x(0) + ... + x(n), from the sums of `sum_twice`."""
    return i32(at(s, n) - at(s, n - 1))


@inline
def tick_at(s: Array[int], n: int) -> int:
    """x(n), from the sums of `sum_twice`."""
    return i32(at(s, n) - 2 * at(s, n - 1) + at(s, n - 2))


@inline
def low_pass(s: Array[int], n: int, span: int) -> int:
    """y(n) = 2y(n-1) - y(n-2) + x(n) - 2x(n-span) + x(n-2 span), from the sums of `sum_twice`."""
    return i32(at(s, n) - 2 * at(s, n - span) + at(s, n - 2 * span))


@inline
def high_pass_rise(s: Array[int], n: int, low_span: int, span: int) -> int:
    """y(n) - y(n-1) = span (x(n - span/2) - x(n - span/2 - 1)) - x(n) + x(n-span), of the low-pass x"""
    middle = low_pass(s, n - span // 2, low_span) - low_pass(s, n - span // 2 - 1, low_span)
    return i32(span * middle - low_pass(s, n, low_span) + low_pass(s, n - span, low_span))


@inline
def weigh_sums(detector: Detector, first: int, stop: int) -> None:
    """The derivative, y(n) + 2y(n-1) - 2y(n-3) - y(n-4), is the last four rises with the weights 1, 3, 3, 1.

    The filters commute, so the weights are applied once, to the sums, for every band.
    """
    s = detector.trace
    for n in range(first, stop):
        put(detector.weighted, n, i32(at(s, n) + at(s, n - 3) + 3 * (at(s, n - 1) + at(s, n - 2))))


@inline
def filter_bands(detector: Detector, first: int, stop: int) -> None:
    weigh_sums(detector, first, stop)
    s = detector.weighted
    # A loop for each line: in a shared one, LLVM sees a dependence and takes two ticks at a time, not eight.
    for slot in range(first, stop):
        put(detector.smoothed, slot, low_pass(detector.trace, slot, BAND20_LOW_SPAN))
    for slot in range(first, stop):
        put(detector.band10, slot, high_pass_rise(s, slot, BAND10_LOW_SPAN, BAND10_HIGH_SPAN) >> 3)
    for slot in range(first, stop):
        put(detector.band20, slot, magnitude(high_pass_rise(s, slot, BAND20_LOW_SPAN, BAND20_HIGH_SPAN) >> 3))
    for slot in range(first, stop):
        put(detector.band30, slot, high_pass_rise(s, slot, BAND30_LOW_SPAN, BAND30_HIGH_SPAN) >> 3)


@vector_step
def slide(line: Array[int], block: int, needed: int) -> None:
    """Keeps so many slots of history, and all after them. Four at a time, which halves a Cortex-M's cost."""
    end = i32(len(line) - block)
    for slot in range(i32(end - (i32(end - HISTORY + needed + 3) & ~3)), end, 4):
        put(line, slot, at(line, slot + block))
        put(line, slot + 1, at(line, slot + block + 1))
        put(line, slot + 2, at(line, slot + block + 2))
        put(line, slot + 3, at(line, slot + block + 3))


@step
def slide_lines(detector: Detector) -> None:
    """Forgets the oldest block of ticks."""
    block = len(detector.smoothed) - HISTORY - SPARE
    slide(detector.trace, block, HISTORY - 1)
    slide(detector.gaps, block, HISTORY - 1)
    slide(detector.weighted, block, BAND10_HIGH_SPAN + 2 * BAND10_LOW_SPAN)
    slide(detector.smoothed, block, HISTORY)
    slide(detector.band10, block, HISTORY)
    slide(detector.band20, block, HISTORY)
    slide(detector.band30, block, HISTORY)
    detector.slot = i32(detector.slot - block)
    detector.filled = i32(detector.filled - block)


@inline
def bits_needed(values: Array[int], first: int, count: int) -> int:
    largest = i32(0)
    for offset in range(count):
        largest |= magnitude(at(values, first + offset))  # has the top bit of the largest
    return bit_length(largest)


@vector_step
def bits_in_window(slope: Array[int], first: int) -> int:
    return bits_needed(slope, first, INTEGRATION_TICKS)


@vector_step
def sum_squares(slope: Array[int], first: int, shift: int) -> int:
    total = i32(0)
    for offset in range(INTEGRATION_TICKS):
        value = i32(at(slope, first + offset) >> (shift & 31))
        total = i32(total + value * value)
    return total


@step
def integrate_squares(slope: Array[int], first: int) -> tuple[int, int]:
    """The mean square of 30 slopes, and the bits that each was shifted by to fit."""
    shift = i32(max(bits_in_window(slope, first) - SQUARE_BITS, 0))
    return quotient(sum_squares(slope, first, shift), INTEGRATION_TICKS), shift


@step
def integrated_q8(slope: Array[int], first: int) -> int:
    """Pan and Tompkins's integrated signal, as a log amplitude."""
    mean_square, shift = integrate_squares(slope, first)
    return i32((log2_q8_of(mean_square) >> 1) + shift * OCTAVE_Q8)


@vector_step
def envelope(slope: Array[int], first: int) -> int:
    """Magnitudes in place of squares, so that one spike does not outweigh a whole QRS."""
    total = i32(0)
    for offset in range(ENVELOPE_TICKS):
        total = i32(total + magnitude(at(slope, first + offset)))
    return total


@step
def envelope_q8(slope: Array[int], first: int) -> int:
    return log2_q8_of(envelope(slope, first))
