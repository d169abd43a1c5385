"""Follows a template's wave in one beat, and tells whether the beat still has that wave."""

from firmware_sim.analysis.delineation.state import R_AT, Delineator, Scatter, Template, Wave
from firmware_sim.analysis.delineation.templates import distance, dot, forget
from firmware_sim.analysis.ticks import HALF, ONE, TWO, ZERO, f32, nearest, real, ticks
from firmware_sim.core.jit import step
from firmware_sim.core.structs import Array

MOST_FOLLOWED = ticks(40)
QRS_FOLLOWED = ticks(16)
LEAST_GAIN = f32(0.4)  # a wave that is smaller than this share of the template's has gone
CHANGE = f32(5)  # a wave has changed if it differs by this many times the scatter,
CHANGE_SHARE = f32(0.04)  # and by this share of the wave's power
SCATTER_BEATS = f32(8)
LASTING_CHANGE = 3  # after so many beats in a row, the template takes the new wave


@step
def follow_wave(
    delineator: Delineator,
    template: Template,
    scatter: Scatter,
    first: int,
    last: int,
    leverage: float,
    wave: Wave,
) -> tuple[float, bool]:
    """Moves the marks of a wave of `delineator.usual` to where `delineator.own` has them, flank by flank.

    As the wave widens, its bounds move `leverage` times as far as its flanks do.

    Returns the wave's coherence, and whether it has changed in this beat. The coherence is its power over its
    scatter, or 0 if it has gone.
    """
    own, usual = delineator.own.slopes, delineator.usual.slopes
    onset, peak, end = nearest(wave.onset), nearest(wave.peak), nearest(wave.end)
    beats = template.weights[peak]
    if not wave.found or beats < TWO:
        return ZERO, False

    early = _follow(usual, own, onset - 2, peak + 1, MOST_FOLLOWED)
    late = _follow(usual, own, peak, end + 1, MOST_FOLLOWED)
    moved, widened = HALF * (early + late), HALF * (late - early) * leverage
    wave.onset, wave.peak, wave.end = (
        wave.onset + moved - widened,
        wave.peak + moved,
        wave.end + moved + widened,
    )

    shift, per_tick = nearest(moved), ONE / real(end - onset)
    power = per_tick * dot(usual, usual, onset, end, 0)
    shared = per_tick * dot(usual, own, onset, end, shift)
    misfit = per_tick * distance(usual, own, onset, end, shift)
    changed = _has_changed(scatter, misfit, power, beats)
    if scatter.changes == LASTING_CHANGE:
        forget(template, delineator.slopes, first, last)
    return power / scatter.power if shared > LEAST_GAIN * power else ZERO, changed


@step
def follow_qrs(delineator: Delineator, template: Template, qrs: Wave) -> bool:
    """Moves the bounds of the template's QRS to where the beat has them. Says whether its QRS has changed."""
    usual, own, onset, end = template.slopes, delineator.slopes, nearest(qrs.onset), nearest(qrs.end)
    qrs.onset += _follow(usual, own, onset - 1, (onset + R_AT) // 2 + 2, QRS_FOLLOWED)
    qrs.end += _follow(usual, own, (end + R_AT) // 2 - 1, end + 3, QRS_FOLLOWED)
    beats, power = template.weights[R_AT], dot(usual, usual, onset, end, 0)
    return beats > ONE and _has_changed(template.qrs, distance(usual, own, onset, end, 0), power, beats)


@step
def _has_changed(scatter: Scatter, misfit: float, power: float, beats: float) -> bool:
    """Whether this beat differs from the template by more than its beats do. If not, it joins the scatter."""
    misfit *= beats / (beats - ONE)  # the beat is part of the template, which hides some of the difference
    if scatter.changes == LASTING_CHANGE:
        scatter.beats, scatter.changes = ZERO, 0
    if scatter.beats > ONE and misfit > CHANGE * scatter.power and misfit > CHANGE_SHARE * power:
        scatter.changes += 1
        return True
    scatter.beats, scatter.changes = min(scatter.beats + ONE, SCATTER_BEATS), 0
    scatter.power += (misfit - scatter.power) / scatter.beats
    return False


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
