"""The segment that each sample lies in: by where the waves usually are, or by where they were found."""

import math

from firmware_sim.core.events import NO_MARK, AnalysedBeat, Beat
from firmware_sim.core.jit import inline, step
from firmware_sim.core.ring import ring_get
from firmware_sim.core.structs import Array, Samples

ISOELECTRIC, T_WAVE, P_WAVE, QRS = range(4)  # where two overlap, the later one in this list holds

P_START_S, P_END_S = -0.27, -0.07  # holds the wave for PR intervals of 120 to 220 ms
EARLIEST_P_S = -0.5  # that the analysis looks for
QRS_START_S, QRS_END_S = -0.05, 0.07
T_START_S = 0.12
T_END_S = 0.42  # at 60 bpm; it follows the root of the R-R interval, as Bazett found
LONGEST_RR_S = 2.0  # a longer interval moves the T wave's end no further
LATEST_REPORT_S = 2.2  # the detector reports its first beats, and those that it searches back for, this late


@step
def mark_segments(
    beats: Array[Beat], count: int, fs: float, values: Array[float], start: int, marked: Samples
) -> None:
    """Gives each sample the value of the segment that it lies in.

    beats:  a ring of the last beats, of `count` in all.
    values: one for each segment, from ISOELECTRIC to QRS.
    marked: the output, whose first sample has the index `start`.
    """
    _fill(marked, 0, len(marked), values[ISOELECTRIC])
    for segment in (T_WAVE, P_WAVE, QRS):
        for k in range(count - 1, max(count - len(beats), 0) - 1, -1):
            beat = ring_get(beats, k)
            peak = beat.sample - start
            if peak < -LONGEST_RR_S * fs:
                break
            from_s, to_s = _span_s(segment, beat.rr_ms)
            _fill(marked, peak + round(from_s * fs), peak + round(to_s * fs), values[segment])


@step
def mark_found_segments(
    records: Array[AnalysedBeat], count: int, fs: float, values: Array[float], start: int, marked: Samples
) -> None:
    """`mark_segments` for analysed beats. A beat whose QRS was not bounded keeps the usual segments."""
    _fill(marked, 0, len(marked), values[ISOELECTRIC])
    for segment in (T_WAVE, P_WAVE, QRS):
        for k in range(count - 1, max(count - len(records), 0) - 1, -1):
            record = ring_get(records, k)
            if record.sample - start < -LONGEST_RR_S * fs:
                break
            if record.qrs_onset == NO_MARK:
                from_s, to_s = _span_s(segment, math.nan)
                first, last = record.sample + round(from_s * fs), record.sample + round(to_s * fs)
            else:
                first, last = _found_span(segment, record)
            _fill(marked, first - start, last - start, values[segment])


@inline
def _found_span(segment: int, record: AnalysedBeat) -> tuple[int, int]:
    """Empty for a wave that is absent."""
    if segment == QRS:
        return record.qrs_onset, record.qrs_end
    if segment == P_WAVE:
        return record.p_onset, record.p_end
    # A T wave has no clear onset. It rises about half as long again as it falls.
    return record.t_peak - 3 * (record.t_end - record.t_peak) // 2, record.t_end


@inline
def _span_s(segment: int, rr_ms: float) -> tuple[float, float]:
    if segment == QRS:
        return QRS_START_S, QRS_END_S
    if segment == P_WAVE:
        return P_START_S, P_END_S
    rr_s = 1.0 if math.isnan(rr_ms) else min(rr_ms / 1000, LONGEST_RR_S)
    return T_START_S, T_END_S * math.sqrt(rr_s)


@inline
def _fill(marked: Samples, start: int, stop: int, value: float) -> None:
    for i in range(max(start, 0), min(stop, len(marked))):
        marked[i] = value
