"""The detector's entry points. Samples are filtered a run at a time, and then looked at tick by tick."""

from firmware_sim.core.fixed_point import at, i32, intp, put, u32
from firmware_sim.core.jit import inline, step
from firmware_sim.core.structs import Array
from firmware_sim.detector.bands import filter_bands, slide_lines, sum_once, sum_twice, tick_at
from firmware_sim.detector.candidates import MEASURE_AGE, follow_envelope, measure_candidate
from firmware_sim.detector.decision import decide, ticks_until_decision
from firmware_sim.detector.impulses import remove_impulses
from firmware_sim.detector.sampling import (
    IN_LONG_GAP,
    admit,
    in_range,
    interpolate,
    is_coarse,
    ordinary_run,
    resample,
    samples_within,
)
from firmware_sim.detector.signal_state import LEAD_OFF, close_frame, enter, watch_rails
from firmware_sim.detector.state import (
    BRIDGED_Q12,
    IMPULSE_LAG,
    LEAD_OFF_COUNT,
    SPARE,
    TICK_BITS,
    Detector,
    RawBeat,
    ticks,
)
from firmware_sim.detector.tone import tone_process, watch_for_tone

ENDING_TICKS = ticks(525)  # for the last QRS to pass the filters, and the queue to empty


@step
def take_samples(detector: Detector, counts: Array[int], first: int) -> int:
    """Turns as many samples into ticks as fit the block and the frame. Returns the index of the next."""
    resampler, signal = detector.resampler, detector.signal
    first_slot = make_space(detector)
    before, coarse = resampler.value, is_coarse(resampler)
    if in_range(resampler, at(counts, first)) and not resampler.missing_q12 and not coarse:
        capacity = samples_within(resampler, i32(len(detector.smoothed) - first_slot))
        capacity = min(capacity, signal.samples_left, detector.tone.until_check)
        stop, lowest, highest = ordinary_run(
            resampler, counts, first, i32(min(first + capacity, len(counts)))
        )
        offset = resampler.offset
    else:
        stop, lowest, highest = i32(first + 1), at(counts, first), at(counts, first)
        admit(resampler, lowest)
        offset = i32(lowest - resampler.value)  # whatever the count, it then stands for the admitted value
    if coarse:
        interpolate(detector, before)
    else:
        resample(detector, counts, first, stop, offset)
    if lowest > LEAD_OFF_COUNT:
        watch_rails(signal, counts, first, stop, lowest, highest)
    elif lowest == LEAD_OFF_COUNT:
        enter(signal, i32(LEAD_OFF))
    detector.samples = u32(detector.samples + stop - first)
    signal.samples_left = i32(signal.samples_left - (stop - first))
    detector.tone.until_check = i32(detector.tone.until_check - (stop - first))
    filter_new_ticks(detector, first_slot)
    return stop


@inline
def make_space(detector: Detector) -> int:
    if detector.filled >= len(detector.smoothed) - SPARE:
        slide_lines(detector)
    return detector.filled


@step
def filter_new_ticks(detector: Detector, first_slot: int) -> None:
    first, stop = intp(first_slot), intp(detector.filled)
    gaps, trace = detector.resampler.gaps, detector.trace
    for slot in range(first, stop):
        put(detector.gaps, slot + IMPULSE_LAG, gaps)
    total = sum_once(trace, stop + IMPULSE_LAG - 1) - sum_once(trace, first + IMPULSE_LAG - 1)
    detector.signal.trace_sum = i32(detector.signal.trace_sum + total)
    if detector.tone.k_q20:
        tone_process(detector.tone, trace, first + IMPULSE_LAG, stop + IMPULSE_LAG)
    remove_impulses(detector, first + IMPULSE_LAG, stop + IMPULSE_LAG)
    filter_bands(detector, first, stop)


@step
def look_at_ticks(detector: Detector) -> None:
    """Works through the ticks that wait, but stops at one that decides a beat."""
    while detector.slot + 1 < detector.filled and not detector.has_beat:
        wait = min(max(ticks_until_decision(detector), i32(1)), i32(detector.filled - 1 - detector.slot))
        if follow_envelope(detector, i32(detector.slot + wait)):
            measure_candidate(detector)
        if not ticks_until_decision(detector):
            decide(detector)


@inline
def has_work(detector: Detector) -> bool:
    return bool(
        detector.slot + 1 < detector.filled
        or not detector.signal.samples_left
        or not detector.tone.until_check
    )


@inline
def advance(detector: Detector, counts: Array[int], index: int) -> int:
    """Does one piece of work, which decides at most one beat or changes the state at most once.

    Call it while samples are left or `has_work`, with the index that it last returned.
    """
    if detector.slot + 1 < detector.filled:
        look_at_ticks(detector)
    elif not detector.signal.samples_left:
        close_frame(detector)
    elif not detector.tone.until_check:
        watch_for_tone(detector)
    else:
        return take_samples(detector, counts, index)
    return index


@step
def advance_past_end(detector: Detector) -> bool:
    """After the last sample: makes up one more tick, as in a gap. False when all is decided."""
    if detector.ending_ticks >= ENDING_TICKS:
        return False
    detector.ending_ticks += 1
    if detector.ending_ticks << TICK_BITS > BRIDGED_Q12:
        detector.resampler.gaps |= IN_LONG_GAP
    if detector.ending_ticks == MEASURE_AGE + IMPULSE_LAG + 1 and not detector.amplitudes.known:
        detector.deadline = detector.relearn_tick = detector.tick  # nothing more will come to learn from
    slot = make_space(detector)
    sum_twice(detector.trace, slot + IMPULSE_LAG, tick_at(detector.trace, slot + IMPULSE_LAG - 1))
    detector.filled, detector.tone.k_q20 = i32(slot + 1), 0
    filter_new_ticks(detector, slot)
    look_at_ticks(detector)
    return True


@inline
def collect(detector: Detector, beats: Array[RawBeat], found: int) -> int:
    if not detector.has_beat:
        return found
    beats[found] = detector.beat
    detector.has_beat = 0
    return i32(found + 1)


@step
def detector_process(detector: Detector, counts: Array[int], beats: Array[RawBeat]) -> int:
    """Takes ADC counts, writes the beats that they decide, and returns how many. See `most_beats`."""
    found = index = i32(0)
    while index < i32(len(counts)) or has_work(detector):
        index = advance(detector, counts, index)
        found = collect(detector, beats, found)
    return found


@step
def detector_flush(detector: Detector, beats: Array[RawBeat]) -> int:
    """Ends the stream: writes the beats that were still undecided, and returns how many."""
    found = i32(0)
    while advance_past_end(detector):
        found = collect(detector, beats, found)
    return found
