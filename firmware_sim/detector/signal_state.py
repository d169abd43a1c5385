"""The state of the signal as a whole, and whether it supports a heart rate."""

from firmware_sim.core.events import SignalState
from firmware_sim.core.fixed_point import (
    OCTAVE,
    Int,
    Ints,
    at,
    clamp,
    i32,
    level_of,
    quotient,
    scaled,
    since,
)
from firmware_sim.core.jit import Record, inline, step
from firmware_sim.detector.sampling import is_coarse
from firmware_sim.detector.state import FAST, RECENT_INTERVALS, SPAN, TICK_BITS, ticks

STARTING, GOOD, NOISY, CLIPPING, FLAT, LEAD_OFF, MISSING = (int(state) for state in SignalState)

NO_PULSE = ticks(3000)  # longer than any interval of a steady rhythm
LONGEST_PAUSE = ticks(15_000)
FEWEST_INTERVALS, FEWEST_COARSE_INTERVALS = 3, 6  # at a coarse rate a beat can fall between two samples
MOST_IMPULSES = 4  # in a window: more than a dual-chamber pacemaker leaves
HARMLESS_IMPULSE = 10 * OCTAVE  # the fast band gains 7, so such a jump is an eighth of a beat there
LOUD_WINDOWS = 3  # the beat that ends a pause is seen before it is reported
FORGOTTEN = 2**20  # ticks, about 90 minutes: before the clock can wrap round to the last beat
SETTLING_WINDOWS = 10  # time enough for three beats at 30 bpm
STILL_WINDOWS = 5  # longer than the quiet between two beats at 30 bpm
CLIPPED_WINDOWS = 3  # so that clipped R peaks keep the state from beat to beat
RAIL_PARTS = ticks(30) << TICK_BITS  # no wave of the heart is level for so long at its peak
SMOOTH_GAIN = 4 * OCTAVE  # a beat's span is measured after a gain of 16


@inline
def count_equal(counts: Ints, first: Int, stop: Int, value: Int) -> Int:
    found = i32(0)
    for index in range(first, stop):
        found = i32(found + (at(counts, index) == value))
    return found


@inline
def watch_rails(condition: Record, counts: Ints, first: Int, stop: Int, lowest: Int, highest: Int) -> None:
    """Counts the samples that lie exactly at the window's highest and lowest value."""
    if highest >= condition.highest:
        before = condition.at_highest if highest == condition.highest else i32(0)
        condition.highest, condition.at_highest = highest, before + count_equal(counts, first, stop, highest)
    if lowest <= condition.lowest:
        before = condition.at_lowest if lowest == condition.lowest else i32(0)
        condition.lowest, condition.at_lowest = lowest, before + count_equal(counts, first, stop, lowest)


@step
def forget_beats(condition: Record) -> None:
    condition.good_history = condition.good_rr_known = 0
    for slot in range(RECENT_INTERVALS):
        condition.good_rr[slot] = 0


@step
def enter(condition: Record, state: Int) -> None:
    condition.state = state
    if state != GOOD:
        condition.mean_rr_samples = 0
    if state >= CLIPPING:
        forget_beats(condition)
    if state >= LEAD_OFF:
        condition.usable_windows = 0


@step
def is_clipped(detector: Record, span: Int) -> bool:
    condition, levels = detector.condition, detector.levels
    if levels.known and span < levels.qrs[SPAN] - OCTAVE:
        return False  # the ADC's own steps, on a quiet baseline
    if not levels.known and condition.usable_windows < STILL_WINDOWS:
        return False  # too early to tell the two apart
    # A level stretch near the mean is the baseline, not a rail. A window has 100 ticks, and 41/4096 is 1/100.
    mean = i32(detector.sampler.offset + scaled(condition.trace_sum >> 6, 41, 6))
    margin = i32(i32(condition.highest - condition.lowest) >> 2)
    at_rails = i32(0)
    if i32(condition.highest - mean) > margin:
        at_rails = i32(at_rails + condition.at_highest - 1)
    if i32(mean - condition.lowest) > margin:
        at_rails = i32(at_rails + condition.at_lowest - 1)
    return bool(i32(at_rails * detector.sampler.sample_parts) >= RAIL_PARTS)


@step
def note_window(detector: Record) -> None:
    condition, levels = detector.condition, detector.levels
    moves = condition.highest > condition.lowest
    span = i32(level_of(i32(condition.highest - condition.lowest)) + SMOOTH_GAIN)
    still = not moves or (levels.known and span < levels.qrs[SPAN] - 3 * OCTAVE)
    condition.still_windows = clamp(condition.still_windows + 1, 0, STILL_WINDOWS) if still else 0
    condition.dead_windows = 0 if moves else clamp(condition.dead_windows + 1, 0, STILL_WINDOWS)
    quiet, condition.swing = span < levels.qrs[SPAN] - OCTAVE, span
    condition.loud_windows = 0 if quiet else min(condition.loud_windows + 1, LOUD_WINDOWS)
    condition.crackling, detector.impulses = detector.impulses > MOST_IMPULSES, 0
    if levels.known:
        detector.impulse_floor = 1 << clamp((levels.qrs[FAST] - HARMLESS_IMPULSE) >> 8, 0, 18)
    clipped = moves and is_clipped(detector, span)
    condition.clipped_windows = CLIPPED_WINDOWS if clipped else max(condition.clipped_windows - 1, 0)


@step
def close_window(detector: Record) -> None:
    condition = detector.condition
    still_off = condition.state == LEAD_OFF and detector.sampler.missing_parts
    if condition.highest >= condition.lowest and not still_off:
        note_window(detector)
        condition.usable_windows = clamp(condition.usable_windows + 1, 0, SETTLING_WINDOWS)
        judge_state(detector)
    elif not still_off:
        enter(condition, i32(MISSING))
    if since(detector.tick, detector.last.tick) > FORGOTTEN:
        detector.last.exists, detector.last.tick = 0, i32(detector.tick - FORGOTTEN)
    condition.samples_left = condition.window_samples
    condition.highest, condition.lowest, condition.trace_sum = -(2**31), 2**31 - 1, 0


@step
def judge_state(detector: Record) -> None:
    condition = detector.condition
    beating = detector.last.exists and since(detector.tick, detector.last.tick) < NO_PULSE
    pausing = not beating and is_pause(detector)
    if not beating and not pausing:
        forget_beats(condition)
    history = condition.good_history
    good_of_four = (history & 1) + (history >> 1 & 1) + (history >> 2 & 1) + (history >> 3 & 1)
    state = i32(NOISY)
    if condition.clipped_windows:
        state = i32(CLIPPING)
    elif condition.still_windows >= STILL_WINDOWS and not beating and not pausing:
        state = i32(FLAT)
    elif condition.good_rr_known and good_of_four >= (2 if condition.state == GOOD else 3):
        state = i32(GOOD)
        condition.mean_rr_samples = 0 if pausing else mean_interval(detector)
    elif condition.usable_windows < SETTLING_WINDOWS and condition.state != GOOD and condition.state != NOISY:
        state = i32(STARTING)
    enter(condition, state)


@step
def is_pause(detector: Record) -> bool:
    """A good trace has gone quiet, but still moves, as a live input always does."""
    condition = detector.condition
    alive = condition.loud_windows < LOUD_WINDOWS and condition.dead_windows < STILL_WINDOWS
    return bool(
        condition.state == GOOD and alive and since(detector.tick, detector.last.tick) < LONGEST_PAUSE
    )


@step
def mean_interval(detector: Record) -> Int:
    """Of those that count among the last eight, in 1/16 sample. 0 if they are too few to stand for all."""
    condition, total, counted = detector.condition, i32(0), i32(0)
    for slot in range(RECENT_INTERVALS):
        total, counted = i32(total + condition.good_rr[slot]), i32(counted + (condition.good_rr[slot] > 0))
    fewest = FEWEST_COARSE_INTERVALS if is_coarse(detector.sampler) else FEWEST_INTERVALS
    return quotient(total << 4, counted) if counted >= min(condition.good_rr_known, fewest) else i32(0)


@step
def note_beat(detector: Record, good: bool, rr_samples: Int) -> None:
    """The heart rate counts only intervals between two good beats. `rr_samples` is 0 after a long gap."""
    condition = detector.condition
    condition.good_history = (condition.good_history << 1 | good) & 0b1111
    counted = rr_samples if condition.good_history & 0b11 == 0b11 else i32(0)
    if counted or condition.good_rr_known:
        condition.good_rr_newest = (condition.good_rr_newest + 1) & (RECENT_INTERVALS - 1)
        condition.good_rr[condition.good_rr_newest & (RECENT_INTERVALS - 1)] = counted
        condition.good_rr_known = clamp(condition.good_rr_known + 1, 0, RECENT_INTERVALS)
    if condition.state < LEAD_OFF:
        judge_state(detector)
