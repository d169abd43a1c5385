"""The model's memory, and how its templates are learnt."""

import math
from typing import NamedTuple

import numpy as np

from firmware_sim.core.events import MORPHOLOGY_CLASSES, RECENT_BEATS
from firmware_sim.core.jit import step
from firmware_sim.core.structs import Records, Samples
from firmware_sim.morphology.templates import LINE_POINTS, MEDIAN, Points, capture, learn, new_templates

GRID_HZ = 360
BEFORE_S, AFTER_S = 0.3, 0.56  # a long PR interval, and a long QT
QRS_HALF_S = 0.06
LARGEST_SHIFT_S = 0.02
FADE_S = 0.03
FORGET_S = 5.0  # the time constant of the model's level once the beats have stopped
LONG_AGO = -(2**60)

_PLACED = np.dtype(
    [
        ("sample", np.int64),
        ("start", np.int64),  # where this beat takes over from the one before
        ("shift", np.float64),  # of its template, in samples
        ("morphology", np.int64),
        ("novel", np.bool_),
    ],
    align=True,
)

MODEL = np.dtype(
    [
        ("fs", np.float64),
        ("spacing", np.int64),  # samples from one template point to the next
        ("before", np.int64),  # points before the R peak
        ("half", np.int64),  # points of the QRS on each side of it
        ("reach", np.int64),  # the largest shift, in points
        ("fade", np.int64),  # samples over which one beat gives way to the next
        ("hold", np.float64),  # what is left of a level that is being forgotten, after one sample
        ("drawn", np.int64),  # the model reaches up to this sample
        ("level", np.float64),  # its value there
        ("placed_count", np.int64),
        ("learnt_count", np.int64),
        ("placed", _PLACED, (RECENT_BEATS,)),
        ("learnt", np.int64, (MORPHOLOGY_CLASSES,)),  # how many beats each class has seen
        ("dominant", np.int64),
        ("last_fitted", np.int64),  # the last beat that a template explained
        ("unexplained", np.float64),  # the share of recent beats that none did
        ("knots", np.float64, (2,)),  # the residual in the PR segment of the last dominant beats
        ("knot_at", np.int64, (2,)),
        ("wander", np.float64),  # how far a knot lies off the line through its neighbours, in QRS heights
        ("st_offset", np.float64),  # the last dominant beat's ST level less its template's
        ("st_scatter", np.float64),  # how much that changes from beat to beat
        ("st_shifted_beats", np.int64),  # for how many beats running it has stood out
    ],
    align=True,
)


class BeatModel(NamedTuple):
    """The memory of every lead, and scratch space that they share."""

    states: Records
    templates: Points
    shape: Points  # the beat that is being drawn or learnt
    scratch: Points
    scores: Samples


def new_beat_model(fs: float, leads: int, depth: int) -> BeatModel:
    spacing = max(round(fs / GRID_HZ), 1)
    before, after, half, reach = (
        round(length_s * fs / spacing) for length_s in (BEFORE_S, AFTER_S, QRS_HALF_S, LARGEST_SHIFT_S)
    )
    states = np.zeros(leads, MODEL)
    states["fs"], states["spacing"], states["fade"] = fs, spacing, round(FADE_S * fs)
    states["before"], states["half"], states["reach"] = before, half, reach
    states["hold"] = math.exp(-1 / (FORGET_S * fs))
    states["drawn"] = states["last_fitted"] = states["knot_at"] = states["placed"]["sample"] = LONG_AGO
    points = LINE_POINTS * math.ceil((before + after) / LINE_POINTS)
    shape, scratch = np.zeros(points, np.float32), np.zeros(points, np.float32)
    return BeatModel(states, new_templates(leads, depth, points), shape, scratch, np.zeros(2 * reach + 1))


def dominant_beat(model: BeatModel, lead: int) -> Samples | None:
    """The dominant class's template at the sample rate, as far as it is known."""
    state = model.states[lead]
    median = model.templates[lead, state["dominant"], MEDIAN]
    known = np.flatnonzero(np.isfinite(median))
    if not len(known):
        return None
    at = known * state["spacing"]
    return np.asarray(np.interp(np.arange(at[0], at[-1] + 1), at, median[known]))


@step
def learn_beats(model: BeatModel, lead: int, levelled: Samples, oldest: int, end: int) -> None:
    """Learns each beat that is complete in the baseline-free ring, which holds `oldest` up to `end`."""
    state, beat = model.states[lead], model.shape
    before, slack = state.before * state.spacing, (state.reach + 1) * state.spacing
    state.learnt_count = max(state.learnt_count, state.placed_count - RECENT_BEATS)
    while state.learnt_count < state.placed_count:
        placed = state.placed[state.learnt_count % RECENT_BEATS]
        first = placed.sample - before
        if first + len(beat) * state.spacing + slack >= end:
            break
        state.learnt_count += 1
        if placed.novel:
            state.learnt[placed.morphology] = 0
        if first - slack < oldest:
            continue
        capture(levelled, first, placed.shift, float(state.spacing), 0.0, beat)
        # What belongs to its neighbours must not be drawn when they fail to come.
        beat[: (placed.start - first) // state.spacing] = np.nan
        if state.learnt_count < state.placed_count:
            following = state.placed[state.learnt_count % RECENT_BEATS]
            beat[(following.start + state.fade - first) // state.spacing :] = np.nan
        learn(model.templates[lead, placed.morphology], state.learnt[placed.morphology], beat)
        state.learnt[placed.morphology] += 1
