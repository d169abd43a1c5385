"""The model's state, and how its templates are learnt."""

import math
from typing import Annotated, NamedTuple

import numpy as np

from firmware_sim.core.events import LONG_AGO, MORPHOLOGY_CLASSES
from firmware_sim.core.jit import step
from firmware_sim.core.ring import ring_get
from firmware_sim.core.structs import F64, I64, U8, Array, Bool, Samples, allocate
from firmware_sim.morphology.templates import (
    LINE_POINTS,
    Points,
    Templates,
    TemplateSize,
    capture,
    claim_slot,
    learn,
    templates_init,
)

GRID_HZ = 360  # about how many points a template has in a second; memory and time go with it
BEFORE_S, AFTER_S = 0.3, 0.56  # a template's extent around the R peak: a long PR interval, and a long QT
QRS_HALF_S = 0.06  # the part that is fitted; wider takes in the P wave and the ST segment
LARGEST_SHIFT_S = 0.02  # by which the fit may move a template from the R peak
FADE_S = 0.03  # from one beat into the next; a step there would pass for noise
WAITING_BEATS = 32  # placed and not yet learnt: over 6 s at 300 bpm
FORGET_S = 5.0  # the time constant of the model's level once the beats have stopped


class PlacedBeat:
    sample: I64
    start: I64  # where this beat takes over from the one before
    shift: F64  # of its template, in samples
    morphology: U8
    novel: Bool


class ModelLead:
    fs: F64
    spacing: I64  # samples from one template point to the next
    before: I64  # points before the R peak
    half: I64  # points of the QRS on each side of it
    reach: I64  # the largest shift, in points
    fade: I64  # samples over which one beat gives way to the next
    decay: F64  # what is left of a level that is being forgotten, after one sample
    drawn: I64  # the model reaches up to this sample
    level: F64  # its value there
    placed_count: I64
    learnt_count: I64
    placed: Annotated[Array[PlacedBeat], WAITING_BEATS]  # a ring
    learnt: Annotated[Array[I64], MORPHOLOGY_CLASSES]  # how many beats each class has seen
    dominant: I64
    last_matched: I64  # the R peak of the last beat that a template matched
    unmatched: F64  # the fraction of recent beats that none did
    misfit: F64  # the share of a recent QRS's energy that its template did not explain
    rms: F64  # of a recent template
    rr: F64  # the usual R-R interval, in samples
    pause_start: I64  # the last stretch that belongs to no beat
    pause_end: I64
    knots: Annotated[Array[F64], 2]  # the residual in the PR segment of the last dominant beats, newest first
    knot_at: Annotated[Array[I64], 2]
    wander: F64  # how far a knot lies off the line through its neighbours, in QRS heights
    st_offset: F64  # the last dominant beat's ST level less its template's
    st_scatter: F64  # how much that changes from beat to beat
    st_shifted_beats: I64  # for how many beats running it has stood out


class BeatModel(NamedTuple):
    leads: Array[ModelLead]
    templates: Templates
    shape: Points  # scratch, for the beat that is being drawn or learnt
    scratch: Points
    scores: Samples  # scratch, for each shift


class Traces(NamedTuple):
    """One lead's rings."""

    signal: Samples
    expected: Samples  # an output
    confidence: Samples  # an output


def model_init(fs: float, leads: int, size: TemplateSize) -> BeatModel:
    spacing = max(round(fs / GRID_HZ), 1)
    before, after, half, reach = (
        round(length_s * fs / spacing) for length_s in (BEFORE_S, AFTER_S, QRS_HALF_S, LARGEST_SHIFT_S)
    )
    states = allocate(ModelLead, leads)
    for state in states:
        state.fs, state.spacing, state.fade = fs, spacing, round(FADE_S * fs)
        state.before, state.half, state.reach = before, half, reach
        state.rr = fs
        state.decay = math.exp(-1 / (FORGET_S * fs))
        state.drawn = state.last_matched = state.knot_at[0] = state.knot_at[1] = LONG_AGO
        state.pause_start = state.pause_end = LONG_AGO
        state.placed[-1].sample = LONG_AGO
    points = LINE_POINTS * math.ceil((before + after) / LINE_POINTS)
    shape, scratch = np.zeros(points, np.float32), np.zeros(points, np.float32)
    return BeatModel(states, templates_init(leads, size, points), shape, scratch, np.zeros(2 * reach + 1))


def dominant_beat(model: BeatModel, lead: int) -> Samples | None:
    """The dominant class's template at the sample rate, as far as it is known."""
    state = model.leads[lead]
    median = model.templates.of(lead, state.dominant)
    known = np.flatnonzero(np.isfinite(median))
    if not (state.learnt[state.dominant] and len(known)):
        return None
    at = known * state.spacing
    return np.asarray(np.interp(np.arange(at[0], at[-1] + 1), at, median[known]))


@step
def learn_beats(model: BeatModel, lead: int, corrected: Samples, oldest: int, end: int) -> None:
    """Learns each beat that is complete in the baseline-free ring, which holds `oldest` up to `end`."""
    state, beat = model.leads[lead], model.shape
    before, slack = state.before * state.spacing, (state.reach + 1) * state.spacing
    state.learnt_count = max(state.learnt_count, state.placed_count - WAITING_BEATS)
    while state.learnt_count < state.placed_count:
        placed = ring_get(state.placed, state.learnt_count)
        first = placed.sample - before
        if first + len(beat) * state.spacing + slack >= end:
            break
        state.learnt_count += 1
        if placed.novel:
            state.learnt[placed.morphology] = 0
        if first - slack < oldest:
            continue
        capture(corrected, first, placed.shift, float(state.spacing), 0.0, beat)
        # What belongs to its neighbours must not be drawn when they fail to come.
        beat[: (placed.start - first) // state.spacing] = np.nan
        if state.learnt_count < state.placed_count:
            following = ring_get(state.placed, state.learnt_count)
            beat[(following.start + state.fade - first) // state.spacing :] = np.nan
        claim_slot(model.templates, lead, placed.morphology, state.dominant, state.learnt)
        learn(model.templates, lead, placed.morphology, state.learnt[placed.morphology], beat)
        state.learnt[placed.morphology] += 1
