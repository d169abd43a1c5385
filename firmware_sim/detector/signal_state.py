"""The state of the signal as a whole, and whether it supports a heart rate."""

from firmware_sim.core.events import SignalState
from firmware_sim.core.fixed_point import OCTAVE_Q8, at, clamp, i32, log2_q8_of, quotient, scaled, since
from firmware_sim.core.jit import inline, step
from firmware_sim.core.ring import ring_put
from firmware_sim.core.structs import Array
from firmware_sim.detector.sampling import is_coarse
from firmware_sim.detector.state import (
    BAND20,
    HEIGHT,
    RECENT_INTERVALS,
    TICK_BITS,
    Detector,
    SignalWatch,
    ticks,
)

STARTING, GOOD, NOISY, CLIPPING, FLAT, LEAD_OFF, MISSING = (int(state) for state in SignalState)

NO_PULSE = ticks(3000)  # longer than any interval of a steady rhythm
LONGEST_PAUSE = ticks(15_000)
FEWEST_INTERVALS, FEWEST_COARSE_INTERVALS = 3, 6  # at a coarse rate a beat can fall between two samples
MOST_IMPULSES = 4  # in a frame: more than a dual-chamber pacemaker leaves
HARMLESS_IMPULSE_Q8 = 10 * OCTAVE_Q8  # the 20 Hz band gains 7, so such a jump is an eighth of a beat there
LOUD_FRAMES = 3  # the beat that ends a pause is seen before it is reported
FORGOTTEN = 2**20  # ticks, about 90 minutes: before the clock can wrap round to the last beat
SETTLING_FRAMES = 10  # time enough for three beats at 30 bpm
STILL_FRAMES = 5  # longer than the quiet between two beats at 30 bpm
CLIPPED_FRAMES = 3  # so that clipped R peaks keep the state from beat to beat
RAIL_Q12 = ticks(30) << TICK_BITS  # no wave of the heart is level for so long at its peak
SMOOTH_GAIN_Q8 = 4 * OCTAVE_Q8  # a beat's height is measured after a gain of 16


@inline
def count_equal(counts: Array[int], first: int, stop: int, value: int) -> int:
    found = i32(0)
    for index in range(first, stop):
        found = i32(found + (at(counts, index) == value))
    return found


@inline
def watch_rails(
    signal: SignalWatch, counts: Array[int], first: int, stop: int, lowest: int, highest: int
) -> None:
    """Counts the samples that lie exactly at the frame's highest and lowest value."""
    if highest >= signal.highest:
        before = signal.at_highest if highest == signal.highest else i32(0)
        signal.highest, signal.at_highest = highest, before + count_equal(counts, first, stop, highest)
    if lowest <= signal.lowest:
        before = signal.at_lowest if lowest == signal.lowest else i32(0)
        signal.lowest, signal.at_lowest = lowest, before + count_equal(counts, first, stop, lowest)


@step
def forget_beats(signal: SignalWatch) -> None:
    signal.good_history = signal.good_rr_known = 0
    for slot in range(RECENT_INTERVALS):
        signal.good_rr[slot] = 0


@step
def enter(signal: SignalWatch, state: int) -> None:
    signal.state = state
    if state != GOOD:
        signal.mean_rr_samples = 0
    if state >= CLIPPING:
        forget_beats(signal)
    if state >= LEAD_OFF:
        signal.usable_frames = 0


@step
def is_clipped(detector: Detector, height_q8: int) -> bool:
    signal, amplitudes = detector.signal, detector.amplitudes
    if amplitudes.known and height_q8 < amplitudes.qrs_q8[HEIGHT] - OCTAVE_Q8:
        return False  # the ADC's own steps, on a quiet baseline
    if not amplitudes.known and signal.usable_frames < STILL_FRAMES:
        return False  # too early to tell the two apart
    # A level stretch near the mean is the baseline, not a rail. A frame has 100 ticks, and 41/4096 is 1/100.
    mean = i32(detector.resampler.offset + scaled(signal.trace_sum >> 6, 41, 6))
    margin = i32(i32(signal.highest - signal.lowest) >> 2)
    at_rails = i32(0)
    if i32(signal.highest - mean) > margin:
        at_rails = i32(at_rails + signal.at_highest - 1)
    if i32(mean - signal.lowest) > margin:
        at_rails = i32(at_rails + signal.at_lowest - 1)
    return bool(i32(at_rails * detector.resampler.sample_q12) >= RAIL_Q12)


@step
def note_frame(detector: Detector) -> None:
    signal, amplitudes = detector.signal, detector.amplitudes
    moves = signal.highest > signal.lowest
    height_q8 = i32(log2_q8_of(i32(signal.highest - signal.lowest)) + SMOOTH_GAIN_Q8)
    still = not moves or (amplitudes.known and height_q8 < amplitudes.qrs_q8[HEIGHT] - 3 * OCTAVE_Q8)
    signal.still_frames = clamp(signal.still_frames + 1, 0, STILL_FRAMES) if still else 0
    signal.dead_frames = 0 if moves else clamp(signal.dead_frames + 1, 0, STILL_FRAMES)
    quiet, signal.height_q8 = height_q8 < amplitudes.qrs_q8[HEIGHT] - OCTAVE_Q8, height_q8
    signal.loud_frames = 0 if quiet else min(signal.loud_frames + 1, LOUD_FRAMES)
    signal.crackling, detector.impulses = detector.impulses > MOST_IMPULSES, 0
    if amplitudes.known:
        detector.impulse_floor = 1 << clamp((amplitudes.qrs_q8[BAND20] - HARMLESS_IMPULSE_Q8) >> 8, 0, 18)
    clipped = moves and is_clipped(detector, height_q8)
    signal.clipped_frames = CLIPPED_FRAMES if clipped else max(signal.clipped_frames - 1, 0)


@step
def close_frame(detector: Detector) -> None:
    signal = detector.signal
    still_off = signal.state == LEAD_OFF and detector.resampler.missing_q12
    if signal.highest >= signal.lowest and not still_off:
        note_frame(detector)
        signal.usable_frames = clamp(signal.usable_frames + 1, 0, SETTLING_FRAMES)
        judge_state(detector)
    elif not still_off:
        enter(signal, i32(MISSING))
    if since(detector.tick, detector.last.tick) > FORGOTTEN:
        detector.last.exists, detector.last.tick = 0, i32(detector.tick - FORGOTTEN)
    signal.samples_left = signal.frame_samples
    signal.highest, signal.lowest, signal.trace_sum = -(2**31), 2**31 - 1, 0


@step
def judge_state(detector: Detector) -> None:
    signal = detector.signal
    beating = detector.last.exists and since(detector.tick, detector.last.tick) < NO_PULSE
    pausing = not beating and is_pause(detector)
    if not beating and not pausing:
        forget_beats(signal)
    history = signal.good_history
    good_of_four = (history & 1) + (history >> 1 & 1) + (history >> 2 & 1) + (history >> 3 & 1)
    state = i32(NOISY)
    if signal.clipped_frames:
        state = i32(CLIPPING)
    elif signal.still_frames >= STILL_FRAMES and not beating and not pausing:
        state = i32(FLAT)
    elif signal.good_rr_known and good_of_four >= (2 if signal.state == GOOD else 3):
        state = i32(GOOD)
        signal.mean_rr_samples = 0 if pausing else mean_interval(detector)
    elif signal.usable_frames < SETTLING_FRAMES and signal.state != GOOD and signal.state != NOISY:
        state = i32(STARTING)
    enter(signal, state)


@step
def is_pause(detector: Detector) -> bool:
    """A good trace has gone quiet, but still moves, as a live input always does."""
    signal = detector.signal
    alive = signal.loud_frames < LOUD_FRAMES and signal.dead_frames < STILL_FRAMES
    return bool(signal.state == GOOD and alive and since(detector.tick, detector.last.tick) < LONGEST_PAUSE)


@step
def mean_interval(detector: Detector) -> int:
    """Of those that count among the last eight, in 1/16 sample. 0 if they are too few to stand for all."""
    signal, total, counted = detector.signal, i32(0), i32(0)
    for slot in range(RECENT_INTERVALS):
        total, counted = i32(total + signal.good_rr[slot]), i32(counted + (signal.good_rr[slot] > 0))
    fewest = FEWEST_COARSE_INTERVALS if is_coarse(detector.resampler) else FEWEST_INTERVALS
    return quotient(total << 4, counted) if counted >= min(signal.good_rr_known, fewest) else i32(0)


@step
def note_beat(detector: Detector, good: bool, rr_samples: int) -> None:
    """The heart rate counts only intervals between two good beats. `rr_samples` is 0 after a long gap."""
    signal = detector.signal
    signal.good_history = (signal.good_history << 1 | good) & 0b1111
    counted = rr_samples if signal.good_history & 0b11 == 0b11 else i32(0)
    if counted or signal.good_rr_known:
        signal.good_rr_newest = i32(signal.good_rr_newest + 1)
        ring_put(signal.good_rr, signal.good_rr_newest, counted)
        signal.good_rr_known = clamp(signal.good_rr_known + 1, 0, RECENT_INTERVALS)
    if signal.state < LEAD_OFF:
        judge_state(detector)
