"""Pan and Tompkins's integer filters, with the misprints of later papers corrected.

The slow band is theirs, about 5 to 12 Hz before the derivative. The fast band is the same equations with shorter
spans, above most motion noise and the P and T waves.

Bit budget, for |x| <= 2**18 in the slow band (the fast band's gains are smaller):

    low-pass       gain 36          24 bits and a sign
    high-pass      gain under 2304  30 bits and a sign
    derivative     gain 3264        30 bits and a sign, then shifted by 3
    squares        shifted until |slope| <= 2**13, so that 30 of them sum to under 2**31

Nothing saturates.
"""

from firmware_sim.detector.arithmetic import OCTAVE, Int, Ints, bit_length, i32, level_of, magnitude, quotient
from firmware_sim.detector.state import BAND_TICKS, TRACE_TICKS
from firmware_sim.jit import Record, inline, step

SLOW_LOW_SPAN = 6
SLOW_HIGH_SPAN = 32
FAST_LOW_SPAN = 4  # a double zero at 50 Hz
FAST_HIGH_SPAN = 12
SHARP_LOW_SPAN = 3
SHARP_HIGH_SPAN = 4
INTEGRATION_TICKS = 30
ENVELOPE_TICKS = 16  # 80 ms, a normal QRS
SQUARE_BITS = 13

# In ticks: the low-pass, the high-pass and the derivative.
SMOOTH_DELAY = FAST_LOW_SPAN - 1
FAST_DELAY = SMOOTH_DELAY + FAST_HIGH_SPAN // 2 + 2
SHARP_DELAY = SHARP_LOW_SPAN - 1 + SHARP_HIGH_SPAN // 2 + 2
SLOW_DELAY = SLOW_LOW_SPAN - 1 + SLOW_HIGH_SPAN // 2 + 2


@inline
def at(ring: Ints, tick: Int) -> Int:
    return ring[tick & (len(ring) - 1)]


@inline
def low_pass(band: Record, trace: Ints, n: Int, span: Int) -> None:
    """y(n) = 2y(n-1) - y(n-2) + x(n) - 2x(n-span) + x(n-2 span)"""
    comb = at(trace, n) - 2 * at(trace, n - span) + at(trace, n - 2 * span)
    band.low[n & (BAND_TICKS - 1)] = i32(2 * at(band.low, n - 1) - at(band.low, n - 2) + comb)


@inline
def high_pass(band: Record, n: Int, span: Int) -> None:
    """p(n) = p(n-1) + x(n) - x(n-span); y(n) = span x(n - span/2) - p(n)"""
    band.low_sum = i32(band.low_sum + at(band.low, n) - at(band.low, n - span))
    band.high[n & 7] = i32(span * at(band.low, n - span // 2) - band.low_sum)


@inline
def derivative(band: Record, n: Int) -> None:
    """y(n) = (x(n) + 2x(n-1) - 2x(n-3) - x(n-4)) / 8"""
    high = band.high
    total = i32(high[n & 7] + 2 * high[(n - 1) & 7] - 2 * high[(n - 3) & 7] - high[(n - 4) & 7])
    band.slope[n & (BAND_TICKS - 1)] = i32(total >> 3)


@inline
def filter_band(band: Record, trace: Ints, n: Int, low_span: Int, high_span: Int) -> None:
    low_pass(band, trace, n, low_span)
    high_pass(band, n, high_span)
    derivative(band, n)


@inline
def filter_tick(detector: Record, n: Int, value: Int) -> None:
    """Runs the three bands, and the fast band's envelope."""
    detector.trace[n & (TRACE_TICKS - 1)] = value
    filter_band(detector.slow, detector.trace, n, SLOW_LOW_SPAN, SLOW_HIGH_SPAN)
    filter_band(detector.fast, detector.trace, n, FAST_LOW_SPAN, FAST_HIGH_SPAN)
    filter_band(detector.sharp, detector.trace, n, SHARP_LOW_SPAN, SHARP_HIGH_SPAN)
    slope = detector.fast.slope
    change = magnitude(at(slope, n)) - magnitude(at(slope, n - ENVELOPE_TICKS))
    detector.envelope = i32(detector.envelope + change)


@step
def integrate_squares(slope: Ints, n: Int) -> tuple[Int, Int]:
    """The mean square of the 30 slopes up to tick n, and the bits that each slope was shifted by to fit."""
    bits = i32(0)
    for age in range(INTEGRATION_TICKS):
        bits = i32(bits | magnitude(at(slope, n - age)))
    shift = i32(max(bit_length(bits) - SQUARE_BITS, 0))
    total = i32(0)
    for age in range(INTEGRATION_TICKS):
        value = i32(at(slope, n - age) >> shift)
        total = i32(total + value * value)
    return quotient(total, INTEGRATION_TICKS), shift


@step
def slow_level(detector: Record, centre: Int) -> Int:
    """The level of Pan and Tompkins's integrated signal around a tick, as an amplitude."""
    mean_square, shift = integrate_squares(detector.slow.slope, centre + SLOW_DELAY + INTEGRATION_TICKS // 2)
    return i32((level_of(mean_square) >> 1) + shift * OCTAVE)


@inline
def envelope_level(detector: Record, band: Record, first: Int) -> Int:
    """The level of a band's envelope over 80 ms."""
    total = i32(0)
    for offset in range(ENVELOPE_TICKS):
        total = i32(total + magnitude(at(band.slope, first + offset)))
    return i32(level_of(total))
