"""Turns the delineator's waves into a record: marks as input indices, intervals and levels."""

import math

from firmware_sim.analysis.delineation.state import R_AT, UNKNOWN, Delineator
from firmware_sim.analysis.ticks import NAN, ONE, TICK_HZ, TWO, ZERO, f32, nearest, real, ticks
from firmware_sim.core.events import NO_MARK, AnalysedBeat
from firmware_sim.core.jit import inline, step

MS_PER_TICK = f32(1000 / TICK_HZ)
ST_AFTER_QRS = ticks(60)
LEVEL_TICKS = ticks(16)  # a level is the mean of so many
THIRD = f32(1 / 3)


@inline
def clear_record(record: AnalysedBeat, sample: int) -> None:
    record.sample = sample
    record.p_onset = record.p_peak = record.p_end = record.qrs_onset = record.qrs_end = NO_MARK
    record.t_peak = record.t_end = NO_MARK
    record.pr_ms = record.qrs_ms = record.qt_ms = record.qtc_ms = NAN
    record.st_mv = record.p_ms = record.p_mv = NAN


@step
def write_record(delineator: Delineator, late: float, ticks_per_sample: float, record: AnalysedBeat) -> None:
    """Fills in what was found. The window was taken around a tick that lies `late` after the R peak."""
    p, qrs, t = delineator.p, delineator.qrs, delineator.t
    if not qrs.found:
        return
    r_at, scale = real(R_AT - delineator.shift) - late, ONE / ticks_per_sample
    ms_per_sample = MS_PER_TICK * ticks_per_sample
    onset, end = min(nearest((qrs.onset - r_at) * scale), -1), max(nearest((qrs.end - r_at) * scale), 1)
    record.qrs_onset, record.qrs_end = record.sample + onset, record.sample + end
    record.qrs_ms, record.st_mv = real(end - onset) * ms_per_sample, _st_level(delineator)
    if p.found:
        record.p_onset = record.sample + nearest((p.onset - r_at) * scale)
        record.p_peak = record.sample + nearest((p.peak - r_at) * scale)
        record.p_end = record.sample + min(nearest((p.end - r_at) * scale), onset)
        record.pr_ms = real(record.qrs_onset - record.p_onset) * ms_per_sample
        record.p_ms, record.p_mv = real(record.p_end - record.p_onset) * ms_per_sample, p.height
    if t.found:
        record.t_peak = record.sample + nearest((t.peak - r_at) * scale)
        record.t_end = record.sample + nearest((t.end - r_at) * scale)
        record.qt_ms = real(record.t_end - record.qrs_onset) * ms_per_sample
        if delineator.rr_before != UNKNOWN:
            record.qtc_ms = record.qt_ms / _cube_root(real(delineator.rr_before) / real(TICK_HZ))


@inline
def _st_level(delineator: Delineator) -> float:
    """Measured on the beat itself."""
    first = nearest(delineator.qrs.onset) - LEVEL_TICKS
    last = nearest(delineator.qrs.end) + ST_AFTER_QRS + LEVEL_TICKS // 2
    if first < delineator.first or last > delineator.last:
        return NAN
    level = total = ZERO
    for i in range(first, last):
        level += delineator.slopes[i]
        if i < first + LEVEL_TICKS:
            total -= level
        elif i >= last - LEVEL_TICKS:
            total += level
    return total / real(LEVEL_TICKS)


@inline
def _cube_root(x: float) -> float:
    """Newton's method, since a library's `cbrt` gives other bits on another machine."""
    root = f32(math.sqrt(x))
    for _ in range(4):
        root = THIRD * (TWO * root + x / (root * root))
    return root
