"""Cancels a steady tone in the band of the QRS, such as a railway's 16.7 Hz or an alias of the mains.

The bands reject 50 and 60 Hz, but a tone from 8 to 42 Hz fills the quiet between beats. A stretch of 120 ms
that holds nothing else gives its frequency. From then on an oscillator follows it, as in a phase-locked
loop, and is subtracted from the ticks. With no tone, the oscillator does not run.

For a tone of w radians a tick, the second difference is -k times the tone, where k = 2 - 2 cos w.
Bit budget: the oscillator stays within 2**18 and k under 1.6, so their product in Q12 takes 31 bits.
"""

from firmware_sim.core.fixed_point import (
    OCTAVE_Q8,
    at,
    clamp,
    i32,
    magnitude,
    put,
    quotient,
    scaled,
)
from firmware_sim.core.jit import inline, step
from firmware_sim.core.structs import Array
from firmware_sim.detector.bands import (
    BAND30_LOW_SPAN,
    ENVELOPE_TICKS,
    envelope_q8,
    low_pass,
    sum_twice,
    tick_at,
)
from firmware_sim.detector.correlation import narrow
from firmware_sim.detector.sampling import FULL_SCALE, IN_LONG_GAP
from firmware_sim.detector.state import BAND20, IMPULSE_LAG, WINDOW_POINTS, Detector, Tone

LOWEST_K_Q12, HIGHEST_K_Q12 = 256, 6144  # 8 and 42 Hz
HARMLESS_Q8 = 7 * OCTAVE_Q8 // 2  # below a usual beat
FOLLOW_BITS, LOCK_BITS = 4, 2  # the oscillator takes 1/16 of each error; while it locks, a quarter
FREQUENCY_GAIN = 400  # damps the loop critically


@step
def energy_range(wide: Array[int], values: Array[int], stride: int) -> tuple[int, int]:
    """The extremes of Teager's energy, x(n)**2 - x(n-stride) x(n+stride). A sinusoid's is constant."""
    narrow(wide, i32(0), WINDOW_POINTS, values)
    least, most = i32(2**30), i32(0)
    for point in range(stride, WINDOW_POINTS - stride):
        energy = i32(
            at(values, point) * at(values, point) - at(values, point - stride) * at(values, point + stride)
        )
        least, most = min(least, energy), max(most, energy)
    return least, most


@step
def measure_tone(detector: Detector) -> int:
    """The k of the last 120 ms in Q12, or 0 if they are no steady tone."""
    first, values, low = i32(detector.filled - WINDOW_POINTS), detector.narrow_scratch, detector.wide_scratch
    for point in range(WINDOW_POINTS):
        low[point] = 0
        for back in range(3):  # a second difference over three ticks each way, of the 30 Hz band's low-pass
            smooth = low_pass(detector.trace, first + point - 3 * back, BAND30_LOW_SPAN)
            low[point] += -2 * smooth if back == 1 else smooth
    least, most = energy_range(low, values, i32(2))
    if least <= most >> 1:
        return i32(0)
    power = curvature = i32(0)
    for point in range(1, WINDOW_POINTS - 1):
        power = i32(power + values[point] * values[point])
        curvature = i32(
            curvature + values[point] * (2 * values[point] - values[point - 1] - values[point + 1])
        )
    return quotient(max(curvature, 0), (power >> 12) + 1)


@step
def watch_for_tone(detector: Detector) -> None:
    """Starts or stops the oscillator."""
    tone, amplitudes, filled = detector.tone, detector.amplitudes, detector.filled
    # Until a beat is known, the tone may be what hides it. After that, once a frame is often enough.
    left = detector.signal.samples_left
    tone.until_check = left if amplitudes.known else min(left, detector.signal.frame_samples >> 3)
    if tone.k_q20 and tone.usual_error < tone.amplitude >> 1:
        return
    tone.k_q20 = 0
    in_band = envelope_q8(detector.band20, filled - ENVELOPE_TICKS)
    if amplitudes.known and in_band < amplitudes.qrs_q8[BAND20] - HARMLESS_Q8:
        return
    k_q12 = measure_tone(detector)
    if not LOWEST_K_Q12 < k_q12 < HIGHEST_K_Q12:
        return
    tone.k_q20, tone.value, tone.rise, tone.amplitude = k_q12 << 8, 0, 0, 0
    lock(tone, detector.trace, i32(filled + IMPULSE_LAG))
    if tone.usual_error >= tone.amplitude >> 1:
        tone.k_q20 = 0
        return
    # The tone now ends abruptly, and that edge is no beat.
    for slot in range(filled - WINDOW_POINTS - 10, filled - 2):
        put(detector.gaps, slot, at(detector.gaps, slot) | IN_LONG_GAP)


@step
def lock(tone: Tone, trace: Array[int], stop: int) -> None:
    """Brings the oscillator into step with the ticks that have passed."""
    for slot in range(stop - WINDOW_POINTS - 2, stop):
        own = i32(tone.value - tone.rise)
        oscillate(tone)
        curvature = i32(2 * tick_at(trace, slot - 2) - tick_at(trace, slot - 4) - tick_at(trace, slot))
        error = i32(as_tone(tone, curvature) - own)
        correct(tone, error, i32(LOCK_BITS))
        tone.usual_error += i32(magnitude(error) - tone.usual_error) >> 2
        tone.amplitude = max(tone.amplitude, magnitude(tone.value))
    tone.settling_ticks = len(tone.recent)


@inline
def two_tick_k_q12(tone: Tone) -> int:
    """k(4 - k): as k, for the second difference over two ticks, which amplifies noise far less."""
    return scaled(tone.k_q20 >> 8, (4 << 12) - (tone.k_q20 >> 8), 12)


@step
def as_tone(tone: Tone, curvature: int) -> int:
    """The value of a tone where it has this curvature, over two ticks each way."""
    value = min(quotient(min(magnitude(curvature), FULL_SCALE) << 12, two_tick_k_q12(tone)), FULL_SCALE)
    return i32(value if curvature > 0 else -value)


@step
def oscillate(tone: Tone) -> None:
    tone.rise = clamp(tone.rise - (i32(tone.value * (tone.k_q20 >> 8) + 2048) >> 12), -FULL_SCALE, FULL_SCALE)
    tone.value = clamp(tone.value + tone.rise, -FULL_SCALE, FULL_SCALE)


@step
def correct(tone: Tone, error: int, bits: int) -> None:
    """Adds a share of the error, as a tone that had its peak two ticks ago."""
    share = i32(error + (1 << (bits - 1))) >> bits
    fall, earlier_fall = scaled(share, two_tick_k_q12(tone), 13), scaled(share, tone.k_q20 >> 8, 13)
    tone.value = clamp(tone.value + share - fall, -FULL_SCALE, FULL_SCALE)
    tone.rise = i32(tone.rise - fall + earlier_fall)


@step
def tone_process(tone: Tone, trace: Array[int], first: int, stop: int) -> None:
    """Subtracts the oscillator from the new ticks, which steer it in turn."""
    sum_before, sum_last = at(trace, first - 2), at(trace, first - 1)
    for slot in range(first, stop):
        tick = i32(at(trace, slot) - 2 * sum_last + sum_before)
        sum_before, sum_last = sum_last, at(trace, slot)
        rise_before = tone.rise
        oscillate(tone)
        rest, recent = clamp(tick - tone.value, -FULL_SCALE, FULL_SCALE), tone.recent
        sum_twice(trace, slot, rest)
        curvature = i32(2 * recent[1] - recent[3] - rest)
        recent[0], recent[1], recent[2], recent[3] = rest, recent[0], recent[1], recent[2]
        if tone.settling_ticks:
            tone.settling_ticks -= 1
            continue
        # A QRS is a large error, and must not pull the oscillator far.
        limit = i32(2 * tone.usual_error + 16)
        error = clamp(as_tone(tone, curvature), -limit, limit)
        tone.usual_error += i32(magnitude(error) - tone.usual_error) >> 4
        tone.amplitude += i32(magnitude(tone.value) + (magnitude(tone.value) >> 1) - tone.amplitude) >> 4
        pull = min(quotient(magnitude(error) * FREQUENCY_GAIN, tone.amplitude + 1), FREQUENCY_GAIN)
        ahead = (error > 0) == (rise_before > 0)
        tone.k_q20 = clamp(tone.k_q20 + (pull if ahead else -pull), LOWEST_K_Q12 << 8, HIGHEST_K_Q12 << 8)
        correct(tone, error, i32(FOLLOW_BITS))
