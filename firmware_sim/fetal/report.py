"""Gives out the fetal beats, the heart rate and the signal's state, in the detector's terms."""

import math

import numpy as np

from firmware_sim.chain.stream import INPUT, Found
from firmware_sim.core.events import SignalState
from firmware_sim.core.jit import Record, inline, step
from firmware_sim.core.structs import Records, Samples
from firmware_sim.fetal.beat_selection import SHORTEST_RR_S, TALL, next_beat

BELIEVED, DOUBTED = 0.7, 0.45  # the belief at which the signal turns good, and noisy
LIKELY, BRIDGED_S = 0.55, 10.0  # for this long after such belief, or after the start, all beats are given out
STARTING_S = 15.0  # a slow heart takes this long to earn belief
SHORTEST_STATE_S = 0.25
_NEVER = -(2**60)

REPORT = np.dtype(
    [
        ("age", np.int64),  # samples dealt with
        ("last_good", np.int64),  # the age at which the signal last was
        ("last_likely", np.int64),
        ("last_change", np.int64),
        ("last_beat", np.int64),
        ("unbroken", np.bool_),  # nothing has been missing or withheld since that beat
    ],
    align=True,
)


def new_report() -> Records:
    report = np.zeros(1, REPORT)
    report["last_good"] = report["last_change"] = report["last_beat"] = _NEVER
    return report


@step
def report_hop(
    report: Record, rhythm: Record, stream: Record, rings: Samples, lead_off: bool, found: Found
) -> None:
    """Reports on the hop whose clean trace is being finished."""
    start = stream.now - stream.lag - stream.hop
    if start + stream.hop <= stream.emitted or start >= stream.end:
        return
    present, moves = _survey(stream, rings, start)
    state = SignalState.LEAD_OFF.value if lead_off else _state_of(report, rhythm, stream.fs, present, moves)
    heard = state <= SignalState.NOISY.value
    whole = heard and present >= min(start + stream.hop, stream.end) - max(start, stream.emitted)
    report.unbroken &= whole
    report.age += stream.hop
    if state == SignalState.GOOD.value:
        report.last_good = report.age
    if rhythm.belief > LIKELY:
        report.last_likely = report.age
    elif rhythm.silent:
        report.last_likely = _NEVER
    if state != stream.tracker.state and report.age - report.last_change >= SHORTEST_STATE_S * stream.fs:
        change = found.changes[stream.changes_found]
        change.sample, change.state = max(start, stream.emitted), state
        stream.changes_found += 1
        stream.tracker.state, report.last_change = state, report.age

    rate_bpm = 60 * stream.fs / rhythm.usual_rr if state == SignalState.GOOD.value else math.nan
    stream.tracker.heart_rate_bpm = math.nan if stream.lead_off else rate_bpm
    while True:
        slot = next_beat(rhythm, min(start + stream.hop, stream.end))
        if slot < 0:
            return
        peak = rhythm.peaks[slot]
        bridged = report.age - report.last_likely < BRIDGED_S * stream.fs
        if not heard or not (bridged or peak.clear):
            report.unbroken = False
        elif peak.sample >= stream.emitted and peak.sample - report.last_beat >= SHORTEST_RR_S * stream.fs:
            _give_beat(report, rhythm, peak, stream, rate_bpm, found.beats[stream.beats_found])
            stream.beats_found += 1
            report.unbroken = whole


@inline
def _survey(stream: Record, rings: Samples, start: int) -> tuple[int, bool]:
    """How many of the hop's samples are there in some lead, and whether any lead moves."""
    first, present, moves = start & stream.mask, 0, False
    for at in range(first, first + stream.hop):
        there = False
        for lead in range(len(rings)):
            there |= not math.isnan(rings[lead, INPUT, at])
            moves |= abs(rings[lead, INPUT, at] - rings[lead, INPUT, max(at - 1, first)]) > 0
        present += there
    return present, moves


@inline
def _state_of(report: Record, rhythm: Record, fs: float, present: int, moves: bool) -> int:
    if not present:
        return SignalState.MISSING.value
    if rhythm.belief > (DOUBTED if report.last_good == report.age else BELIEVED):
        return SignalState.GOOD.value
    if not moves:
        return SignalState.FLAT.value
    starting = report.age < STARTING_S * fs and report.last_good < 0
    return SignalState.STARTING.value if starting else SignalState.NOISY.value


@inline
def _give_beat(
    report: Record, rhythm: Record, peak: Record, stream: Record, rate_bpm: float, beat: Record
) -> None:
    rr_s = (peak.sample - report.last_beat) / stream.fs
    beat.sample, beat.reported = peak.sample, min(stream.now, stream.end) - 1
    beat.rr_ms = 1000 * rr_s if report.unbroken else math.nan
    beat.heart_rate_bpm = rate_bpm
    beat.quality = int(100 * rhythm.belief * min(peak.height, 1.0))
    beat.good = peak.height >= TALL and not math.isnan(rate_bpm)
    beat.morphology, beat.dominant, beat.novel = 0, True, report.last_beat < 0
    report.last_beat = peak.sample
