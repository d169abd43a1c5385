"""The state of the signal as a whole, and whether it supports a heart rate."""

from firmware_sim.beats import SignalState
from firmware_sim.detector.arithmetic import OCTAVE, Int, clamp, i32, level_of, quotient, since
from firmware_sim.detector.state import RECENT_INTERVALS, TICK_BITS, WINDOW_TICKS, ticks
from firmware_sim.jit import Record, inline, step

STARTING, GOOD, NOISY, CLIPPING, FLAT, LEAD_OFF, MISSING = (int(state) for state in SignalState)

SILENCE_TICKS = ticks(3000)  # longer than any interval of a living rhythm
SETTLING_WINDOWS = 10  # time enough for three beats at 30 bpm
STILL_WINDOWS = 5  # longer than the quiet between two beats at 30 bpm
CLIPPED_WINDOWS = 3  # so that clipped R peaks keep the state from beat to beat
RAIL_PARTS = ticks(30) << TICK_BITS  # no wave of the heart is level for so long at its peak
SMOOTH_GAIN_LEVEL = 4 * OCTAVE  # a beat's span is measured after a gain of 16


@inline
def watch_rails(condition: Record, count: Int) -> None:
    """Counts the samples that lie exactly at the window's highest and lowest value."""
    if count >= condition.highest:
        condition.at_highest = i32(condition.at_highest + 1) if count == condition.highest else 1
        condition.highest = count
    if count <= condition.lowest:
        condition.at_lowest = i32(condition.at_lowest + 1) if count == condition.lowest else 1
        condition.lowest = count


@step
def enter(detector: Record, state: Int) -> None:
    condition = detector.condition
    if state != condition.state:
        condition.state = state
        detector.news = 1
    if state != GOOD:
        condition.mean_rr_samples = 0
    if state >= CLIPPING:
        condition.good_history = 0
        condition.good_rr_known = 0


@step
def is_clipped(detector: Record, span_level: Int) -> bool:
    condition, levels = detector.condition, detector.levels
    if levels.known and span_level < levels.qrs_span - OCTAVE:
        return False  # the ADC's own steps, on a quiet baseline
    # A level stretch near the mean is the baseline, not a rail.
    mean = i32(detector.sampler.offset + (i32(condition.value_sum * 41) >> 6))
    margin = i32(i32(condition.highest - condition.lowest) >> 2)
    at_rails = i32(0)
    if i32(condition.highest - mean) > margin:
        at_rails = i32(at_rails + condition.at_highest - 1)
    if i32(mean - condition.lowest) > margin:
        at_rails = i32(at_rails + condition.at_lowest - 1)
    return bool(i32(at_rails * detector.sampler.sample_parts) >= RAIL_PARTS)


@step
def close_window(detector: Record) -> None:
    condition = detector.condition
    if condition.highest < condition.lowest:
        condition.usable_windows = 0
        if condition.state != LEAD_OFF:
            enter(detector, MISSING)
    else:
        span = i32(condition.highest - condition.lowest)
        span_level = i32(level_of(span) + SMOOTH_GAIN_LEVEL)
        still = span == 0 or (detector.levels.known and span_level < detector.levels.qrs_span - 3 * OCTAVE)
        condition.still_windows = clamp(condition.still_windows + 1, 0, STILL_WINDOWS) if still else 0
        settled = detector.levels.known or condition.usable_windows >= STILL_WINDOWS
        clipped = span > 0 and settled and is_clipped(detector, span_level)
        condition.clipped_windows = CLIPPED_WINDOWS if clipped else max(condition.clipped_windows - 1, 0)
        if not detector.sampler.missing_parts or condition.state != LEAD_OFF:
            condition.usable_windows = clamp(condition.usable_windows + 1, 0, SETTLING_WINDOWS)
            judge_state(detector)
    condition.ticks_left = WINDOW_TICKS
    condition.highest, condition.lowest = -(2**31), 2**31 - 1
    condition.value_sum = 0


@step
def judge_state(detector: Record) -> None:
    condition = detector.condition
    history = condition.good_history
    good_of_four = (history & 1) + (history >> 1 & 1) + (history >> 2 & 1) + (history >> 3 & 1)
    beating = detector.last.exists and since(detector.tick, detector.last.tick) < SILENCE_TICKS
    if not beating:
        condition.good_history = 0
        condition.good_rr_known = 0
    if condition.clipped_windows:
        enter(detector, CLIPPING)
    elif condition.still_windows >= STILL_WINDOWS and not beating:
        enter(detector, FLAT)
    elif beating and condition.good_rr_known and good_of_four >= (2 if condition.state == GOOD else 3):
        enter(detector, GOOD)
        total = i32(0)
        for age in range(condition.good_rr_known):
            total = i32(total + condition.good_rr[age])
        condition.mean_rr_samples = quotient(total << 4, condition.good_rr_known)
    elif condition.usable_windows < SETTLING_WINDOWS and condition.state not in (GOOD, NOISY):
        enter(detector, STARTING)
    else:
        enter(detector, NOISY)


@step
def note_beat(detector: Record, good: bool, good_rr_samples: Int) -> None:
    """`good_rr_samples` is 0 unless this beat and the one before are both good."""
    condition = detector.condition
    condition.good_history = (condition.good_history << 1 | good) & 15
    if good_rr_samples and condition.good_history & 2:
        for age in range(RECENT_INTERVALS - 1, 0, -1):
            condition.good_rr[age] = condition.good_rr[age - 1]
        condition.good_rr[0] = good_rr_samples
        condition.good_rr_known = clamp(condition.good_rr_known + 1, 0, RECENT_INTERVALS)
    if condition.state < LEAD_OFF:
        judge_state(detector)
