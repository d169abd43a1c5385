"""Segmented-beat modulation, one cycle at a time.

A cycle runs from 40 ms before one R peak to 40 ms before the next. Its QRS keeps its length, and the rest,
the TUP segment, is stretched to a common one. The class's template is the running median of such cycles. Each
cycle is rebuilt from that template, stretched back, and fitted in shift and amplitude.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from firmware_sim.core.events import MORPHOLOGY_CLASSES, Beat
from firmware_sim.core.jit import step
from firmware_sim.core.ring import ring_fill, ring_get, ring_put
from firmware_sim.core.structs import I64, Array, Samples, allocate
from firmware_sim.morphology.templates import (
    Points,
    Templates,
    TemplateSize,
    capture,
    claim_slot,
    fit,
    learn,
    template_of,
    templates_init,
    value_at,
)

QRS_HALF_S = 0.04  # as published
LARGEST_SHIFT_S = 0.02  # by which the fit may move a template from the R peak
LONGEST_CYCLE_S = 2.0  # a longer one is a pause, or hides a missed beat; this sets the delay
TUP_S = 0.7  # the common length; shorter saves memory, and blurs a slow heart's waves
FINEST_GRID_HZ = 1000  # above this rate a template's point is the mean of several samples
SMALLEST_GAIN, LARGEST_GAIN = 0.5, 2.0  # a wider range lets an artefact on the QRS scale the whole cycle


class SbmmLead:
    spacing: I64  # samples from one QRS point to the next
    half: I64  # QRS points on each side of the R peak
    reach: I64  # the largest shift, in points
    longest: I64  # samples in the longest cycle
    cycles: I64  # how many beats have been dealt with
    cleared: I64  # the estimate is blank or rebuilt up to this sample
    dominant: I64
    dominant_rr: I64  # of that class's last cycle, in samples
    learnt: Annotated[Array[I64], MORPHOLOGY_CLASSES]  # how many cycles each class has seen


class Sbmm(NamedTuple):
    leads: Array[SbmmLead]
    templates: Templates
    points: Points  # scratch, for one cycle
    scores: Samples  # scratch, for each shift


def sbmm_init(fs: float, leads: int, size: TemplateSize, qrs_half_s: float = QRS_HALF_S) -> Sbmm:
    spacing = math.ceil(fs / FINEST_GRID_HZ)
    half, reach, tup = (round(length_s * fs / spacing) for length_s in (qrs_half_s, LARGEST_SHIFT_S, TUP_S))
    states, cycle = allocate(SbmmLead, leads), np.zeros(2 * half + 1 + tup, np.float32)
    for state in states:
        state.spacing, state.half, state.reach = spacing, half, reach
        state.longest = round(LONGEST_CYCLE_S * fs)
    return Sbmm(states, templates_init(leads, size, len(cycle)), cycle, np.zeros(2 * reach + 1))


def sbmm_lag(fs: float, qrs_half_s: float = QRS_HALF_S) -> int:
    """The estimate is final this many samples before the end of the signal and of the known beats."""
    return math.ceil((LONGEST_CYCLE_S + 3 * qrs_half_s) * fs)


def dominant_cycle(sbmm: Sbmm, lead: int) -> Samples | None:
    """The dominant class's template at the sample rate, as long as its last cycle."""
    state = sbmm.leads[lead]
    if not state.learnt[state.dominant]:
        return None
    median = sbmm.templates.of(lead, state.dominant)
    qrs = 2 * state.half
    corners = [0, qrs * state.spacing, state.dominant_rr]
    positions = np.interp(np.arange(state.dominant_rr), corners, [0, qrs, len(median) - 1])
    known = np.flatnonzero(np.isfinite(median))
    return np.asarray(np.interp(positions, known, median[known])) if len(known) else None


@step
def sbmm_process(
    sbmm: Sbmm, lead: int, beats: Array[Beat], beat_count: int, signal: Samples, estimate: Samples, end: int
) -> None:
    """Learns and rebuilds each cycle that is complete in a baseline-free signal, which is known up to `end`.

    beats:    a ring of the last beats, of `beat_count` in all.
    signal:   a ring, which must keep `sbmm_lag` samples before the last call's `end`.
    estimate: the output, a ring at least as long. It is NaN outside the cycles.
    """
    state = sbmm.leads[lead]
    ring_fill(estimate, max(state.cleared, end - len(estimate)), end, np.nan)
    earliest = state.cleared - state.longest
    state.cleared = end

    state.cycles = max(state.cycles, beat_count - len(beats))
    while state.cycles + 1 < beat_count:
        beat, following = ring_get(beats, state.cycles), ring_get(beats, state.cycles + 1)
        if following.sample + (state.reach + 2) * state.spacing >= end:
            break
        state.cycles += 1
        if beat.novel:
            state.learnt[beat.morphology] = 0
        rr = following.sample - beat.sample
        in_time = beat.sample >= earliest - state.half * state.spacing
        if in_time and 3 * state.half * state.spacing < rr <= state.longest:
            _rebuild(sbmm, lead, beat, rr, signal, estimate)


@step
def _rebuild(sbmm: Sbmm, lead: int, beat: Beat, rr: int, signal: Samples, estimate: Samples) -> None:
    state, cycle = sbmm.leads[lead], sbmm.points
    claim_slot(sbmm.templates, lead, beat.morphology, state.dominant, state.learnt)
    median, learnt = template_of(sbmm.templates, lead, beat.morphology), state.learnt[beat.morphology]
    spacing = float(state.spacing)
    qrs_points, half = 2 * state.half + 1, state.half * spacing

    shift = 0.0
    seen = cycle[: qrs_points + 2 * state.reach]
    if learnt:
        capture(signal, beat.sample, -half - state.reach * spacing, spacing, 0.0, seen)
        shift = fit(median[:qrs_points], seen, sbmm.scores)[0] * spacing

    tup_spacing = (rr - 2 * half - shift) / (len(cycle) - qrs_points)
    capture(signal, beat.sample, shift - half, spacing, 0.0, cycle[:qrs_points])
    capture(signal, beat.sample, shift + half + tup_spacing, tup_spacing, 0.0, cycle[qrs_points:])
    learn(sbmm.templates, lead, beat.morphology, learnt, cycle)
    state.learnt[beat.morphology] = learnt + 1
    if beat.dominant:
        state.dominant, state.dominant_rr = beat.morphology, rr

    gain = fit(median[:qrs_points], cycle[:qrs_points], sbmm.scores)[1]
    gain = min(max(gain, SMALLEST_GAIN), LARGEST_GAIN) if gain else 1.0
    first, per_qrs_sample, per_tup_sample = beat.sample - int(half), 1 / spacing, 1 / tup_spacing
    for i in range(rr):
        past_qrs = i - shift - 2 * half
        position = qrs_points - 1 + past_qrs * (per_tup_sample if past_qrs > 0 else per_qrs_sample)
        ring_put(estimate, first + i, gain * value_at(median, position))
