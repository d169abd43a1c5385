"""Segmented-beat modulation, one cycle at a time.

A cycle runs from 40 ms before one R peak to 40 ms before the next. Its QRS keeps its length, and the rest,
the TUP segment, is stretched to a common one. The class's template is the running median of such cycles. Each
cycle is rebuilt from that template, stretched back, and fitted in shift and amplitude.
"""

import math
from typing import NamedTuple

import numpy as np

from firmware_sim.core.events import MORPHOLOGY_CLASSES
from firmware_sim.core.jit import Record, step
from firmware_sim.core.structs import Records, Samples
from firmware_sim.morphology.templates import MEDIAN, Points, capture, fit, learn, new_templates, value_at

QRS_HALF_S = 0.04
LARGEST_SHIFT_S = 0.02
LONGEST_CYCLE_S = 2.0  # a longer one is a pause, or hides a missed beat
TUP_S = 0.7  # the common length
FINEST_GRID_HZ = 1000
SMALLEST_GAIN, LARGEST_GAIN = 0.5, 2.0

SBMM = np.dtype(
    [
        ("spacing", np.float64),  # samples from one QRS point to the next
        ("half", np.int64),  # QRS points on each side of the R peak
        ("reach", np.int64),  # the largest shift, in points
        ("longest", np.int64),  # samples in the longest cycle
        ("cycles", np.int64),  # how many beats have been dealt with
        ("cleared", np.int64),  # the estimate is blank or rebuilt up to this sample
        ("dominant", np.int64),
        ("dominant_rr", np.int64),  # of that class's last cycle, in samples
        ("learnt", np.int64, (MORPHOLOGY_CLASSES,)),
    ],
    align=True,
)


class Sbmm(NamedTuple):
    """The memory of every lead."""

    states: Records
    templates: Points
    points: Points
    scores: Samples


def new_sbmm(fs: float, leads: int, depth: int = 16, qrs_half_s: float = QRS_HALF_S) -> Sbmm:
    spacing = math.ceil(fs / FINEST_GRID_HZ)
    half, reach, tup = (round(length_s * fs / spacing) for length_s in (qrs_half_s, LARGEST_SHIFT_S, TUP_S))
    states = np.zeros(leads, SBMM)
    states["spacing"], states["half"], states["reach"] = spacing, half, reach
    states["longest"] = round(LONGEST_CYCLE_S * fs)
    points = 2 * half + 1 + tup
    return Sbmm(
        states,
        new_templates(leads, depth, points),
        np.zeros(points, np.float32),
        np.zeros(2 * reach + 1),
    )


def sbmm_wait(fs: float, qrs_half_s: float = QRS_HALF_S) -> int:
    """The estimate is final this many samples before the end of the signal and of the known beats."""
    return math.ceil((LONGEST_CYCLE_S + 3 * qrs_half_s) * fs)


def dominant_cycle(sbmm: Sbmm, lead: int) -> Samples | None:
    """The dominant class's template at the sample rate, as long as its last cycle."""
    state = sbmm.states[lead]
    if not state["learnt"][state["dominant"]]:
        return None
    median = sbmm.templates[lead, state["dominant"], MEDIAN]
    qrs = 2 * state["half"]
    corners = [0, qrs * state["spacing"], state["dominant_rr"]]
    positions = np.interp(np.arange(state["dominant_rr"]), corners, [0, qrs, len(median) - 1])
    known = np.flatnonzero(np.isfinite(median))
    return np.asarray(np.interp(positions, known, median[known])) if len(known) else None


@step
def rebuild_cycles(
    sbmm: Sbmm, lead: int, beats: Records, beat_count: int, signal: Samples, estimate: Samples, end: int
) -> None:
    """Learns and rebuilds each cycle that is complete in a baseline-free signal, which is known up to `end`.

    Beat k is beats[k % len(beats)]. Both rings must keep sbmm_wait samples before the last call's `end`.
    The estimate is NaN outside the cycles.
    """
    state, mask = sbmm.states[lead], len(estimate) - 1
    for sample in range(max(state.cleared, end - len(estimate)), end):
        estimate[sample & mask] = np.nan
    earliest = state.cleared - state.longest
    state.cleared = end

    state.cycles = max(state.cycles, beat_count - len(beats))
    while state.cycles + 1 < beat_count:
        beat, following = beats[state.cycles % len(beats)], beats[(state.cycles + 1) % len(beats)]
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
def _rebuild(sbmm: Sbmm, lead: int, beat: Record, rr: int, signal: Samples, estimate: Samples) -> None:
    state, rows, cycle = sbmm.states[lead], sbmm.templates[lead, beat.morphology], sbmm.points
    median, learnt = rows[MEDIAN], state.learnt[beat.morphology]
    qrs_points, half = 2 * state.half + 1, state.half * state.spacing

    shift = 0.0
    seen = cycle[: qrs_points + 2 * state.reach]
    if learnt:
        capture(signal, beat.sample, -half - state.reach * state.spacing, state.spacing, 0.0, seen)
        shift = fit(median[:qrs_points], seen, sbmm.scores)[0] * state.spacing

    tup_spacing = (rr - 2 * half - shift) / (len(cycle) - qrs_points)
    capture(signal, beat.sample, shift - half, state.spacing, 0.0, cycle[:qrs_points])
    capture(signal, beat.sample, shift + half + tup_spacing, tup_spacing, 0.0, cycle[qrs_points:])
    learn(rows, learnt, cycle)
    state.learnt[beat.morphology] = learnt + 1
    if beat.dominant:
        state.dominant, state.dominant_rr = beat.morphology, rr

    gain = fit(median[:qrs_points], cycle[:qrs_points], sbmm.scores)[1]
    gain = min(max(gain, SMALLEST_GAIN), LARGEST_GAIN) if gain else 1.0
    first, per_qrs_sample, per_tup_sample = beat.sample - int(half), 1 / state.spacing, 1 / tup_spacing
    for i in range(rr):
        past_qrs = i - shift - 2 * half
        position = qrs_points - 1 + past_qrs * (per_tup_sample if past_qrs > 0 else per_qrs_sample)
        estimate[np.uint64((first + i) & (len(estimate) - 1))] = gain * value_at(median, position)
