"""One beat's waves: they are found on its template, which has less noise, and then followed in the beat.

A wave that differs from the template's by more than the noise explains is found on the beat alone.
"""

import math

from firmware_sim.analysis.delineation.bounds import find_p, find_qrs, find_t, height_of, smooth
from firmware_sim.analysis.delineation.following import follow_qrs, follow_wave
from firmware_sim.analysis.delineation.state import R_AT, UNKNOWN, Delineator, Smoothed, Template, Wave
from firmware_sim.analysis.delineation.templates import dot, learn, match_template, take_beat
from firmware_sim.analysis.ticks import (
    NAN,
    ONE,
    RING_TICKS,
    TICK_HZ,
    ZERO,
    Resampler,
    f32,
    nearest,
    real,
    ticks,
)
from firmware_sim.core.jit import inline, step
from firmware_sim.core.ring import ring_get

QRS_BEFORE = ticks(180)  # the furthest that a QRS reaches from its R peak
QRS_AFTER = ticks(200)
LONGEST_PR = ticks(400)
SHORTEST_ROOM = ticks(56)  # no wave is looked for in less
P_SMOOTHING = ticks(16)  # to each side
P_LEVERAGE = f32(1.8)  # the middle of a flank is about half as far from the peak as its bound is
T_SMOOTHING = ticks(20)
USUAL_T_FLANK = f32(80)  # ticks after the R peak at 60 bpm; it follows the root of the R-R interval
T_FOOT = ticks(40)  # from there to the end
T_CLEARANCE = f32(0.25)  # of the next R-R interval, which is left to that beat's P wave and QRS
SMALLEST_WAVE = f32(0.007)  # of the QRS's height
T_COHERENCE = f32(1.1)  # the least, for a template's wave to count
P_COHERENCE = f32(0.2)
IRREGULAR_DOUBT = f32(250)  # times the irregularity squared: fibrillation can mimic a P wave
MOST_IRREGULARITY = f32(0.31)  # that one beat adds
P_SNR = f32(0.65)  # the least power of a template's P wave in the beat, over that of the rest of the diastole
LONE_P_SNR = f32(15)  # and of one that no template confirms
AROUND_QRS = ticks(100)
QRS_SNR = f32(6)  # the least power of a QRS, over that around it: noise that passed for a beat has no waves
RR_WEIGHT = f32(0.2)  # of each beat, in the mean interval and the irregularity


@step
def delineate(
    delineator: Delineator, resampler: Resampler, r_tick: int, rr_before: int, rr_after: int
) -> None:
    """Sets the delineator's `p`, `qrs` and `t` for the beat at this tick."""
    delineator.p.found = delineator.qrs.found = delineator.t.found = False
    unbroken = rr_before != UNKNOWN and not _has_gap(resampler, r_tick - rr_before, r_tick)
    delineator.rr_before, delineator.rr_after = rr_before if unbroken else UNKNOWN, rr_after
    _track_rhythm(delineator)
    take_beat(delineator, resampler, r_tick)
    if delineator.resolves_waves and delineator.first < R_AT < delineator.last:
        match_template(delineator)
        if delineator.shift:
            take_beat(delineator, resampler, r_tick + delineator.shift)
        _find_waves(delineator, delineator.templates[delineator.template])
    delineator.previous_t_end = nearest(delineator.t.end) - R_AT if delineator.t.found else 0


@inline
def _has_gap(resampler: Resampler, first: int, last: int) -> bool:
    missing, first = 0, max(first, resampler.count - RING_TICKS)
    for i in range(last - first):
        missing += math.isnan(ring_get(resampler.slopes, first + i))
    return missing > 0


@inline
def _track_rhythm(delineator: Delineator) -> None:
    before, after = delineator.rr_before, delineator.rr_after
    if before == UNKNOWN:
        delineator.mean_rr, delineator.rhythm_beats = real(after if after != UNKNOWN else TICK_HZ), ZERO
        return
    delineator.rhythm_beats += ONE if delineator.rhythm_beats * RR_WEIGHT < ONE else ZERO
    delineator.mean_rr += (real(before) - delineator.mean_rr) / delineator.rhythm_beats
    if after != UNKNOWN:
        change = min(real(abs(after - before)) / delineator.mean_rr, MOST_IRREGULARITY)
        delineator.irregularity += (change - delineator.irregularity) / delineator.rhythm_beats


@step
def _find_waves(delineator: Delineator, template: Template) -> None:
    qrs, slopes = delineator.qrs, delineator.slopes
    first = max(delineator.first, R_AT - QRS_BEFORE)
    last = min(delineator.last, R_AT + nearest((ONE - T_CLEARANCE) * real(delineator.rr_after)))
    learn(template, slopes, first, last)
    _find_qrs(delineator, template, first, min(last, R_AT + QRS_AFTER))
    if not qrs.found:
        return
    onset, end = nearest(qrs.onset), nearest(qrs.end)
    usual_flank = USUAL_T_FLANK * f32(math.sqrt(delineator.mean_rr / real(TICK_HZ)))
    if last - end > SHORTEST_ROOM:
        _find_t(delineator, template, onset, end + 2, last, usual_flank)

    # The atria have the stretch from the end of the last T wave. If that was not found, this one stands in.
    t_end = delineator.previous_t_end
    if t_end == 0:
        t_end = nearest(delineator.t.end) - R_AT if delineator.t.found else nearest(usual_flank) + T_FOOT
    rr = delineator.rr_before if delineator.rr_before != UNKNOWN else nearest(delineator.mean_rr)
    diastole = max(delineator.first, R_AT - rr + t_end)
    learn(template, slopes, diastole, first)
    if onset - diastole >= SHORTEST_ROOM:
        _find_p(delineator, template, diastole, onset)


@step
def _find_qrs(delineator: Delineator, template: Template, first: int, last: int) -> None:
    qrs, slopes = delineator.qrs, template.slopes
    find_qrs(slopes, first, last, qrs)
    if qrs.found:
        onset, end = nearest(qrs.onset), nearest(qrs.end)
        inside = dot(slopes, slopes, onset, end, 0)
        around = dot(slopes, slopes, onset - AROUND_QRS, end + AROUND_QRS, 0) - inside
        qrs.found = inside * real(2 * AROUND_QRS) > QRS_SNR * around * real(end - onset)
        if qrs.found and follow_qrs(delineator, template, qrs):
            find_qrs(delineator.slopes, first, last, qrs)


@step
def _find_t(
    delineator: Delineator, template: Template, onset: int, first: int, last: int, usual_flank: float
) -> None:
    t = delineator.t
    smooth(template.slopes, first, last, T_SMOOTHING, delineator.usual)
    smooth(delineator.slopes, first, last, T_SMOOTHING, delineator.own)
    isoelectric = ZERO
    for i in range(onset, first):
        isoelectric -= template.slopes[i]
    find_t(delineator.usual, first, last, usual_flank, isoelectric, t)
    coherence, changed = follow_wave(delineator, template, template.t, first, last, ONE, t)
    changed |= template.weights[first] == ONE  # a new template is the beat itself
    if changed:
        find_t(delineator.own, first, last, usual_flank, isoelectric, t)
    latest = max(t.end, real(R_AT) + usual_flank) + real(SHORTEST_ROOM) if last == delineator.last else t.end
    cut_short = latest >= real(last - 2)  # by a gap, or by the next beat
    t.found &= abs(t.height) > SMALLEST_WAVE * delineator.qrs.height and not cut_short
    t.found &= (changed or coherence > T_COHERENCE) and delineator.qrs.end < t.peak < t.end


@step
def _find_p(delineator: Delineator, template: Template, diastole: int, last: int) -> None:
    p, lone, own = delineator.p, delineator.lone, delineator.own
    first = max(diastole, last - LONGEST_PR)
    smooth(template.slopes, first, last, P_SMOOTHING, delineator.usual)
    smooth(delineator.slopes, diastole, last, P_SMOOTHING, own)
    find_p(delineator.usual, first, last, p)
    coherence, changed = follow_wave(delineator, template, template.p, first, last, P_LEVERAGE, p)
    doubt = ONE + IRREGULAR_DOUBT * delineator.irregularity * delineator.irregularity
    p.found &= coherence > P_COHERENCE * doubt and not _p_snr(own, p, diastole, last) < P_SNR * doubt
    if changed or not p.found:
        find_p(own, first, last, lone)
        if lone.found and _p_snr(own, lone, diastole, last) > LONE_P_SNR:
            p.found, p.onset, p.peak, p.end = True, lone.onset, lone.peak, lone.end
    cut_short = first == delineator.first and p.onset < real(first + P_SMOOTHING)
    p.onset, p.end = max(p.onset, real(diastole + 1)), min(p.end, delineator.qrs.onset)
    feet = nearest(p.onset) - P_SMOOTHING, nearest(p.end) + P_SMOOTHING  # the smoothing has spread the wave
    p.height = height_of(own.levels, feet[0], nearest(p.peak), feet[1])
    p.found &= abs(p.height) > SMALLEST_WAVE * delineator.qrs.height and not cut_short
    p.found &= p.onset < p.peak < p.end


@step
def _p_snr(own: Smoothed, p: Wave, diastole: int, last: int) -> float:
    """The P wave's power over that of the rest of the diastole, or NaN if too little is left of that."""
    onset, end = max(nearest(p.onset), diastole), min(nearest(p.end) + 2, last)
    inside, rest = dot(own.slopes, own.slopes, onset, end, 0), last - diastole - (end - onset)
    outside = dot(own.slopes, own.slopes, diastole, onset, 0) + dot(own.slopes, own.slopes, end, last, 0)
    return inside * real(rest) / (outside * real(end - onset)) if rest >= SHORTEST_ROOM else NAN
