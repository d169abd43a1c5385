"""Gives out the fetal beats, the heart rate and the signal's state, in the detector's terms."""

import math

from firmware_sim.chain.stream import INPUT, Reports, Stream
from firmware_sim.core.events import LONG_AGO, Beat, SignalState
from firmware_sim.core.jit import inline, step
from firmware_sim.core.ring import ring_get, ring_slot
from firmware_sim.core.structs import I64, Array, Bool, Samples, allocate
from firmware_sim.fetal.beat_selection import SHORTEST_RR_S, TALL, Peak, Selector, next_beat

BELIEVED, DOUBTED = 0.7, 0.45  # the belief at which the signal turns good, and noisy; lower shows false rates
LIKELY, BRIDGED_S = 0.55, 10.0  # for this long after such belief, or after the start, all beats are given out
STARTING_S = 15.0  # a slow heart takes this long to earn belief
SHORTEST_STATE_S = 0.25  # bounds how many changes a call can report


class Report:
    age: I64  # samples dealt with
    last_good: I64  # the age at which the signal last was
    last_likely: I64
    last_change: I64
    last_beat: I64  # an input index
    unbroken: Bool  # nothing has been missing or withheld since that beat


def report_init() -> Array[Report]:
    states = allocate(Report)
    states[0].last_good = states[0].last_change = states[0].last_beat = LONG_AGO
    return states


@step
def report_process(
    report: Report, selector: Selector, stream: Stream, rings: Samples, lead_off: bool, reports: Reports
) -> None:
    """Reports on the hop whose clean trace is being finished."""
    start = stream.now - stream.lag - stream.hop
    if start + stream.hop <= stream.emitted or start >= stream.end:
        return
    present, moves = _survey(stream, rings, start)
    state = SignalState.LEAD_OFF.value if lead_off else _state_of(report, selector, stream.fs, present, moves)
    heard = state <= SignalState.NOISY.value
    whole = heard and present >= min(start + stream.hop, stream.end) - max(start, stream.emitted)
    report.unbroken &= whole
    report.age += stream.hop
    if state == SignalState.GOOD.value:
        report.last_good = report.age
    if selector.belief > LIKELY:
        report.last_likely = report.age
    elif selector.silent:
        report.last_likely = LONG_AGO
    if state != stream.state and report.age - report.last_change >= SHORTEST_STATE_S * stream.fs:
        change = reports.changes[stream.changes_found]
        change.sample, change.state = max(start, stream.emitted), state
        stream.changes_found += 1
        stream.state, report.last_change = state, report.age

    rate_bpm = 60 * stream.fs / selector.usual_rr if state == SignalState.GOOD.value else math.nan
    stream.heart_rate_bpm = math.nan if stream.lead_off else rate_bpm
    while True:
        number = next_beat(selector, min(start + stream.hop, stream.end))
        if number < 0:
            return
        peak = ring_get(selector.peaks, number)
        bridged = report.age - report.last_likely < BRIDGED_S * stream.fs
        if not heard or not (bridged or peak.clear):
            report.unbroken = False
        elif peak.sample >= stream.emitted and peak.sample - report.last_beat >= SHORTEST_RR_S * stream.fs:
            _give_beat(report, selector, peak, stream, rate_bpm, reports.beats[stream.beats_found])
            stream.beats_found += 1
            report.unbroken = whole


@inline
def _survey(stream: Stream, rings: Samples, start: int) -> tuple[int, bool]:
    """How many of the hop's samples are there in some lead, and whether any lead moves."""
    first, present, moves = ring_slot(rings[0, INPUT], start), 0, False
    for at in range(first, first + stream.hop):
        there = False
        for lead in range(len(rings)):
            there |= not math.isnan(rings[lead, INPUT, at])
            moves |= abs(rings[lead, INPUT, at] - rings[lead, INPUT, max(at - 1, first)]) > 0
        present += there
    return present, moves


@inline
def _state_of(report: Report, selector: Selector, fs: float, present: int, moves: bool) -> int:
    if not present:
        return SignalState.MISSING.value
    if selector.belief > (DOUBTED if report.last_good == report.age else BELIEVED):
        return SignalState.GOOD.value
    if not moves:
        return SignalState.FLAT.value
    starting = report.age < STARTING_S * fs and report.last_good < 0
    return SignalState.STARTING.value if starting else SignalState.NOISY.value


@inline
def _give_beat(
    report: Report, selector: Selector, peak: Peak, stream: Stream, rate_bpm: float, beat: Beat
) -> None:
    rr_s = (peak.sample - report.last_beat) / stream.fs
    beat.sample, beat.reported = peak.sample, min(stream.now, stream.end) - 1
    beat.rr_ms = 1000 * rr_s if report.unbroken else math.nan
    beat.heart_rate_bpm = rate_bpm
    beat.quality = int(100 * selector.belief * min(peak.height, 1.0))
    beat.good = peak.height >= TALL and not math.isnan(rate_bpm)
    beat.morphology, beat.dominant, beat.novel = 0, True, report.last_beat < 0
    report.last_beat = peak.sample
