"""Takes a beat out of the ring, and keeps a running mean of each recurring shape."""

import math

import numpy as np

from firmware_sim.analysis.delineation.state import MARGIN, R_AT, TEMPLATES, WINDOW, Delineator, Template
from firmware_sim.analysis.ticks import ONE, RING_TICKS, ZERO, Resampler, f32, ticks
from firmware_sim.core.jit import inline, step
from firmware_sim.core.ring import ring_get
from firmware_sim.core.structs import Array

TEMPLATE_BEATS = f32(16)  # more average more noise away, and follow a slow change later
MATCH_REACH = ticks(80)  # to each side of the R peak
MOST_SHIFT = ticks(12)
MOST_MISFIT = f32(0.35)  # of the QRS's energy; lower begins new templates in noise
USE_KEPT = f32(0.95)  # at each beat


@step
def take_beat(delineator: Delineator, resampler: Resampler, r_tick: int) -> None:
    """Copies the window around this tick, as far as no sample is missing between it and the R peak."""
    start, slopes = r_tick - R_AT, delineator.slopes
    first, last = max(resampler.count - RING_TICKS - start, 0), min(resampler.count - start, WINDOW)
    for i in range(WINDOW):
        slopes[i] = ring_get(resampler.slopes, start + i)
    missing = 0
    for i in range(WINDOW):
        missing += math.isnan(slopes[i])
    for i in range(WINDOW if missing else 0):
        if math.isnan(slopes[i]):
            first, last = (max(first, i + 1), last) if i < R_AT else (first, min(last, i))
    for i in range(min(first, WINDOW)):
        slopes[i] = ZERO
    for i in range(max(last, 0), WINDOW):
        slopes[i] = ZERO
    delineator.first, delineator.last = max(first, MARGIN), min(last, WINDOW - MARGIN)


@step
def match_template(delineator: Delineator) -> None:
    """Picks the template and the shift that fit the QRS best. If none fits, the least used restarts."""
    energy = dot(delineator.slopes, delineator.slopes, R_AT - MATCH_REACH, R_AT + MATCH_REACH, 0)
    least, spare, delineator.shift = f32(np.inf), 0, 0
    for k in range(TEMPLATES):
        template = delineator.templates[k]
        template.use *= USE_KEPT
        if template.use < delineator.templates[spare].use:
            spare = k
        for shift in range(-MOST_SHIFT, MOST_SHIFT + 1 if template.use > ZERO else -MOST_SHIFT):
            misfit = distance(
                template.slopes, delineator.slopes, R_AT - MATCH_REACH, R_AT + MATCH_REACH, shift
            )
            if misfit < least:
                least, delineator.template, delineator.shift = misfit, k, shift
    delineator.qrs_misfit = least / energy
    if not delineator.qrs_misfit < MOST_MISFIT:
        delineator.template, delineator.shift = spare, 0
        _restart(delineator.templates[spare])
    delineator.templates[delineator.template].use += ONE


@inline
def _restart(template: Template) -> None:
    for i in range(WINDOW):
        template.slopes[i] = template.weights[i] = ZERO
    template.use = template.p.beats = template.qrs.beats = template.t.beats = ZERO
    template.p.changes = template.qrs.changes = template.t.changes = 0


@step
def learn(template: Template, slopes: Array[float], first: int, last: int) -> None:
    for n in range(first, last):
        i = np.uint64(n)
        template.weights[i] = min(template.weights[i] + ONE, TEMPLATE_BEATS)
        template.slopes[i] += (slopes[i] - template.slopes[i]) / template.weights[i]


@step
def forget(template: Template, slopes: Array[float], first: int, last: int) -> None:
    """Makes this stretch of the template the beat's own."""
    for i in range(first, last):
        template.slopes[i], template.weights[i] = slopes[i], ONE


@step
def dot(a: Array[float], b: Array[float], first: int, last: int, shift: int) -> float:
    total = ZERO
    for i in range(first, last):
        total += a[np.uint64(i)] * b[np.uint64(i + shift)]
    return total


@step
def distance(a: Array[float], b: Array[float], first: int, last: int, shift: int) -> float:
    """The energy of the difference between `a` and `b`, which lies `shift` later."""
    total = ZERO
    for i in range(first, last):
        difference = a[np.uint64(i)] - b[np.uint64(i + shift)]
        total += difference * difference
    return total
