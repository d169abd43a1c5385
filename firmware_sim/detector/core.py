"""The detector's entry points."""

from firmware_sim.detector.arithmetic import Int, Ints, i32, u32
from firmware_sim.detector.bands import filter_tick
from firmware_sim.detector.candidates import MEASURE_AGE, crest_has_passed, measure_candidate
from firmware_sim.detector.condition import LEAD_OFF, close_window, enter, watch_rails
from firmware_sim.detector.decision import decide, decision_is_due
from firmware_sim.detector.sampling import add_to_tick, close_tick, miss_sample, take_sample
from firmware_sim.detector.state import BAND_TICKS, BRIDGED_PARTS, LEAD_OFF_COUNT, TICK_BITS, ticks
from firmware_sim.jit import Record, inline, step

ENDING_TICKS = ticks(500)  # for the last QRS to pass the filters, and the queue to empty


@inline
def run_tick(detector: Record, value: Int) -> None:
    tick = i32(detector.tick + 1)
    detector.tick = tick
    detector.gaps[tick & (BAND_TICKS - 1)] = 2 * detector.sampler.gaps + (
        detector.sampler.missing_parts > BRIDGED_PARTS
    )
    envelope_before = detector.envelope
    filter_tick(detector, tick, value)
    if crest_has_passed(detector, envelope_before):
        measure_candidate(detector)
    if decision_is_due(detector):
        decide(detector)


@inline
def detect_sample(detector: Record, count: Int) -> None:
    """Takes one sample. Sets `news` if that put a beat in the outbox or changed the state."""
    sampler, condition = detector.sampler, detector.condition
    if count > LEAD_OFF_COUNT:
        take_sample(sampler, count)
        watch_rails(condition, count)
    else:
        miss_sample(sampler)
        if count == LEAD_OFF_COUNT:
            condition.usable_windows = 0
            enter(detector, LEAD_OFF)
    parts = sampler.sample_parts
    while parts >= sampler.parts_left:
        parts = i32(parts - sampler.parts_left)
        sampler.parts_unspent = parts
        value = close_tick(sampler)
        run_tick(detector, value)
        condition.value_sum = i32(condition.value_sum + (value >> 6))
        condition.ticks_left -= 1
        if not condition.ticks_left:
            close_window(detector)
    add_to_tick(sampler, parts)
    detector.samples = u32(detector.samples + 1)


@step
def finish_tick(detector: Record) -> bool:
    """After the last sample, call this and empty the outbox until it returns False."""
    if detector.ending_ticks >= ENDING_TICKS:
        return False
    detector.ending_ticks += 1
    detector.sampler.missing_parts = detector.ending_ticks << TICK_BITS
    if detector.ending_ticks == MEASURE_AGE + 1 and not detector.levels.known:
        detector.deadline = detector.relearn_tick = detector.tick
    run_tick(detector, detector.sampler.value)
    return True


@inline
def empty_outbox(detector: Record, beats: Record, found: Int) -> Int:
    for slot in range(detector.outgoing):
        beats[found + slot] = detector.outbox[slot]
    found = i32(found + detector.outgoing)
    detector.outgoing = 0
    detector.news = 0
    return found


@step
def detect(detector: Record, counts: Ints, beats: Record) -> Int:
    """Takes ADC counts, writes the beats that they decide, and returns how many.

    `beats` needs room for five a second of signal, and 16 more.
    """
    found = i32(0)
    for index in range(len(counts)):
        detect_sample(detector, counts[index])
        if detector.news:
            found = empty_outbox(detector, beats, found)
    return found


@step
def finish_detect(detector: Record, beats: Record) -> Int:
    """Ends the stream: writes the beats that were still undecided, at most 16, and returns how many."""
    found = i32(0)
    while finish_tick(detector):
        found = empty_outbox(detector, beats, found)
    return found
