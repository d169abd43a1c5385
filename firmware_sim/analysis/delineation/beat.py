"""One beat's waves: they are found on its template, which has less noise, and then followed in the beat.

A wave that differs from the template's by more than the noise explains is found on the beat alone.
"""

import math

from firmware_sim.analysis.delineation.bounds import Shape, find_qrs, find_wave, height_of, smooth
from firmware_sim.analysis.delineation.state import R_AT, UNKNOWN, Delineator, Scatter, Template, Wave
from firmware_sim.analysis.delineation.templates import (
    distance,
    dot,
    forget,
    learn,
    match_template,
    take_beat,
)
from firmware_sim.analysis.ticks import (
    HALF,
    ONE,
    RING_TICKS,
    TICK_HZ,
    TWO,
    ZERO,
    Resampler,
    f32,
    nearest,
    real,
    ticks,
)
from firmware_sim.core.jit import inline, step
from firmware_sim.core.ring import ring_get
from firmware_sim.core.structs import Array

P_SHAPE = Shape(
    smoothing=ticks(8),
    reach=ticks(56),
    lopsided=f32(0.5),
    onset_share=f32(0.3),
    end_share=f32(0.3),
    inverted=f32(0.8),
)
T_SHAPE = Shape(
    smoothing=ticks(16),
    reach=ticks(100),
    lopsided=f32(0.5),
    onset_share=f32(0.3),
    end_share=f32(0.3),
    inverted=f32(1.0),
)

QRS_BEFORE = ticks(140)  # the furthest that a QRS reaches from its R peak
QRS_AFTER = ticks(180)
LONGEST_PR = ticks(360)
USUAL_T_END = ticks(400)
LATEST_T_PEAK = f32(125)  # ticks after the R peak at 60 bpm; it follows the root of the R-R interval
T_CLEARANCE = f32(0.25)  # of the next R-R interval, which is left to that beat's P wave and QRS
SMALLEST_P = f32(0.015)  # of the QRS's height
SMALLEST_T = f32(0.015)
P_COHERENCE = f32(1.0)  # the least power of a template's wave, over its scatter
T_COHERENCE = f32(0.3)
LONE_P_SNR = f32(8.0)  # the least power of a P wave that no template confirms, over that of the rest
LEAST_GAIN = f32(0.35)  # a wave that is smaller than this share of the template's is not that wave
CHANGE = f32(5.0)  # nor is one that differs by this many times the scatter,
CHANGE_SHARE = f32(0.3)  # and by this share of the wave's power
SCATTER_BEATS = f32(8)
MOST_FOLLOWED = ticks(40)
RR_WEIGHT = f32(0.125)  # of each interval in their mean


@step
def delineate(
    delineator: Delineator, resampler: Resampler, r_tick: int, rr_before: int, rr_after: int
) -> None:
    """Sets the delineator's `p`, `qrs` and `t` for the beat at this tick."""
    delineator.p.found = delineator.qrs.found = delineator.t.found = False
    delineator.rr_before, delineator.rr_after, delineator.shift = rr_before, rr_after, 0
    _track_rate(delineator, resampler, r_tick)
    take_beat(delineator, resampler, r_tick)
    if delineator.resolves_waves and delineator.first < R_AT - 8 and delineator.last > R_AT + 8:
        match_template(delineator)
        if delineator.shift:
            take_beat(delineator, resampler, r_tick + delineator.shift)
        _find_waves(delineator, delineator.templates[delineator.template])
    delineator.previous_t_end = nearest(delineator.t.end) - R_AT if delineator.t.found else 0


@inline
def _track_rate(delineator: Delineator, resampler: Resampler, r_tick: int) -> None:
    rr = delineator.rr_before
    if rr == UNKNOWN or _has_gap(resampler, r_tick - rr, r_tick):
        delineator.rr_before, delineator.mean_rr = UNKNOWN, ZERO
    elif delineator.mean_rr > ZERO:
        delineator.mean_rr += RR_WEIGHT * (real(rr) - delineator.mean_rr)
    else:
        delineator.mean_rr = real(rr)


@inline
def _has_gap(resampler: Resampler, first: int, last: int) -> bool:
    missing = 0
    for tick in range(max(first, resampler.count - RING_TICKS), last):
        missing += math.isnan(ring_get(resampler.slopes, tick))
    return missing > 0


@step
def _find_waves(delineator: Delineator, template: Template) -> None:
    qrs, slopes = delineator.qrs, delineator.slopes
    rr = delineator.rr_before if delineator.rr_before != UNKNOWN else delineator.rr_after
    rr = rr if rr != UNKNOWN else TICK_HZ
    last = min(delineator.last, R_AT + nearest((ONE - T_CLEARANCE) * real(delineator.rr_after)))
    first, middle = max(delineator.first, R_AT - QRS_BEFORE), min(last, R_AT + QRS_AFTER)
    learn(template, slopes, first, last)
    find_qrs(template.slopes, first, middle, qrs)
    if not qrs.found:
        return
    onset, end = nearest(qrs.onset), nearest(qrs.end)
    qrs.onset += _follow(template.slopes, slopes, onset - 2, (onset + R_AT) // 2 + 2, 4)
    qrs.end += _follow(template.slopes, slopes, (end + R_AT) // 2 - 1, end + 3, 4)
    _find_t(delineator, template, end + 2, last, rr)

    t_end = delineator.previous_t_end
    if t_end == 0:
        t_end = nearest(delineator.t.end) - R_AT if delineator.t.found else min(rr // 2, USUAL_T_END)
    quiet_from = max(delineator.first, R_AT - rr + t_end)
    learn(template, slopes, quiet_from, first)
    _find_p(delineator, template, quiet_from, onset)


@step
def _find_t(delineator: Delineator, template: Template, first: int, last: int, rr: int) -> None:
    t = delineator.t
    if last - first < T_SHAPE.reach:
        return
    usual_rr = max(delineator.mean_rr, real(rr))
    latest = R_AT + nearest(LATEST_T_PEAK * f32(math.sqrt(usual_rr / real(TICK_HZ))))
    coherence, changed = _compare(delineator, template, template.t, first, last, latest, T_SHAPE, t)
    if changed:
        find_wave(delineator.own, first, last, latest, T_SHAPE, t)
    cut_short = last == delineator.last and t.end > real(last - T_SHAPE.reach // 2)
    t.found &= abs(t.height) > SMALLEST_T * delineator.qrs.height and not cut_short
    t.found &= changed or coherence > T_COHERENCE


@step
def _find_p(delineator: Delineator, template: Template, quiet_from: int, last: int) -> None:
    p, own = delineator.p, delineator.own
    first = max(quiet_from, last - LONGEST_PR)
    if last - first < P_SHAPE.reach:
        return
    coherence, changed = _compare(delineator, template, template.p, first, last, last, P_SHAPE, p)
    if changed or not (p.found and coherence > P_COHERENCE):
        smooth(delineator.slopes, quiet_from, last, P_SHAPE.smoothing, own)
        find_wave(own, first, last, last, P_SHAPE, p)
        onset, end = nearest(p.onset), nearest(p.end)
        inside = dot(own.slopes, own.slopes, onset, end, 0)
        outside = dot(own.slopes, own.slopes, quiet_from, last, 0) - inside
        rest = last - quiet_from - (end - onset)
        p.found &= rest >= P_SHAPE.reach and inside * real(rest) > LONE_P_SNR * outside * real(end - onset)
    cut_short = first == delineator.first and p.onset < real(first + 3)
    p.found &= abs(p.height) > SMALLEST_P * delineator.qrs.height and not cut_short
    p.end = min(p.end, delineator.qrs.onset)
    p.found &= p.onset < p.peak < p.end


@step
def _compare(
    delineator: Delineator,
    template: Template,
    scatter: Scatter,
    first: int,
    last: int,
    latest_peak: int,
    shape: Shape,
    wave: Wave,
) -> tuple[float, bool]:
    """Finds a wave on the template, and moves its marks to where the beat has them.

    Returns the wave's power over its scatter, and whether the beat's wave is another.
    """
    own, usual = delineator.own, delineator.usual
    smooth(template.slopes, first, last, shape.smoothing, usual)
    smooth(delineator.slopes, first, last, shape.smoothing, own)
    find_wave(usual, first, last, latest_peak, shape, wave)
    onset, peak, end = nearest(wave.onset), nearest(wave.peak), nearest(wave.end)
    beats = template.weights[peak]
    if not wave.found or beats < TWO:
        return ZERO, True

    early = _follow(usual.slopes, own.slopes, onset - 2, peak + 1, MOST_FOLLOWED)
    late = _follow(usual.slopes, own.slopes, peak, end + 3, MOST_FOLLOWED)
    wave.onset, wave.peak, wave.end = wave.onset + early, wave.peak + HALF * (early + late), wave.end + late
    wave.height = height_of(own.levels, nearest(wave.onset), nearest(wave.peak), nearest(wave.end))
    wave.found = wave.onset < wave.peak < wave.end

    shift, per_tick = nearest(HALF * (early + late)), ONE / real(end - onset)
    power = per_tick * dot(usual.slopes, usual.slopes, onset, end, 0)
    shared = per_tick * dot(usual.slopes, own.slopes, onset, end, shift)
    # The beat is part of the template, which hides some of the difference.
    misfit = per_tick * distance(usual.slopes, own.slopes, onset, end, shift) * beats / (beats - ONE)
    stands_out = scatter.beats > ONE and misfit > CHANGE * scatter.power and misfit > CHANGE_SHARE * power
    changed = stands_out or shared < LEAST_GAIN * power
    scatter.changes = scatter.changes + 1 if stands_out else 0
    if scatter.changes > 2:
        forget(template, delineator.slopes, first, last)
        scatter.beats, scatter.changes = ZERO, 0
    elif not stands_out:
        scatter.beats = min(scatter.beats + ONE, SCATTER_BEATS)
        scatter.power += (misfit - scatter.power) / scatter.beats
    return power / scatter.power, changed


@step
def _follow(usual: Array[float], own: Array[float], first: int, last: int, most: int) -> float:
    """How much later the beat has this stretch of its template. The worse they fit, the less is believed."""
    shift, here = 0, distance(usual, own, first, last, 0)
    before, after = distance(usual, own, first, last, -1), distance(usual, own, first, last, 1)
    while min(before, after) < here and abs(shift) < most:
        if before < after:
            shift -= 1
            before, here, after = distance(usual, own, first, last, shift - 1), before, here
        else:
            shift += 1
            before, here, after = here, after, distance(usual, own, first, last, shift + 1)
    energy, bend = dot(usual, usual, first, last, 0), before + after - TWO * here
    if not (here < energy and here <= min(before, after) and bend > ZERO):
        return ZERO
    return (real(shift) + HALF * (before - after) / bend) * (ONE - here / energy)
