"""The `qvr` preset: the baseline is removed, then each segment is smoothed and narrow bands rejected jointly.

The narrowband term couples every sample with every other, so the artefact is found in half-overlapping
windows and blended. The smoothing that follows is the exact streaming solve, with or without that term.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from firmware_sim.analysis.segments import LATEST_REPORT_S, P_START_S, mark_segments
from firmware_sim.chain.block import block_kernel
from firmware_sim.chain.stream import INPUT, OUTPUT, Design, Found
from firmware_sim.core.jit import Record, inline, step
from firmware_sim.core.ring import hop_at
from firmware_sim.core.structs import Floats, Records, Samples
from firmware_sim.filters.narrowband import Rejector, find_artefact, new_rejector, rejected_bins
from firmware_sim.filters.qvr import lag_of, new_baseline, new_smoother, smooth

LEVELLED, STIFFNESS, ARTEFACT = range(2, 5)

PAPER_FS = 360.0
WINDOW_S = 4.0
TOLERANCE = 1e-4  # far below what the windowing costs
TIME_CONSTANTS = 20

PLAN = np.dtype(
    [
        ("stiffness", np.float64, (4,)),  # of each segment
        ("nu", np.float64),
        ("baseline_lag", np.int64),
        ("marking_lag", np.int64),
        ("smoothing_lag", np.int64),
        ("window", np.int64),  # samples; 0 if nothing is rejected
        ("since_window", np.int64),
    ],
    align=True,
)


class Memory(NamedTuple):
    plan: Records
    baselines: Records
    baseline_work: Floats
    smoothers: Records
    smoother_work: Floats
    rejector: Rejector
    taper: Floats
    window: Floats  # three rows: samples, their stiffness, their artefact


def design(
    fs: float,
    leads: int,
    corner_hz: float,
    lam_iso: float,
    lam_p: float,
    lam_qrs: float,
    lam_t: float,
    reject_hz: Sequence[float],
    reject_width_hz: float,
    nu: float,
) -> Design:
    baselines = new_baseline(fs, corner_hz, leads)
    hop, baseline_lag = int(baselines[0]["hop"][0]), lag_of(baselines[0])
    stiffness = np.array([lam_iso, lam_t, lam_p, lam_qrs]) * (fs / PAPER_FS) ** 2
    ahead = math.ceil(TIME_CONSTANTS * math.sqrt(stiffness.max() + 1) / hop)
    marking_lag = max(baseline_lag, hop * math.ceil((LATEST_REPORT_S - P_START_S) * fs / hop))
    window = 2 * hop * round(WINDOW_S * fs / (2 * hop)) if reject_hz else 0
    smoothing_lag = marking_lag + max(window - hop, 0)

    plan = np.array([(stiffness, nu, baseline_lag, marking_lag, smoothing_lag, window, 0)], PLAN)
    length = max(window, 1)
    rejector = new_rejector(length, rejected_bins(length, fs, reject_hz, reject_width_hz))
    taper = np.sin(np.pi * (np.arange(length) + 0.5) / length)  # its squares add up to 1 over the overlap
    smoothers = new_smoother(0.0, hop, ahead, leads)
    memory = Memory(plan, *baselines, *smoothers, rejector, taper, np.zeros((3, length)))
    return Design(hop=hop, lag=smoothing_lag + ahead * hop, memory=memory, rings=5)


@step
def advance(stream: Record, rings: Samples, memory: Memory, found: Found) -> None:
    plan, newest = memory.plan[0], stream.now - stream.hop
    stiffness, marked = rings[0, STIFFNESS], newest - plan.marking_lag
    mark_segments(stream, plan.stiffness, marked, hop_at(stream, stiffness, marked))
    plan.since_window += stream.hop
    window_is_due = 2 * plan.since_window == plan.window
    if window_is_due:
        plan.since_window = 0

    for lead in range(len(rings)):
        given = hop_at(stream, rings[lead, INPUT], newest)
        levelled = hop_at(stream, rings[lead, LEVELLED], newest - plan.baseline_lag)
        smooth(memory.baselines[lead], memory.baseline_work[lead], given, None, None, levelled)
        if window_is_due:
            _reject(stream, rings[lead], stiffness, memory, marked + stream.hop - plan.window)
        _smooth_segments(stream, rings[lead], stiffness, memory, lead, newest - plan.smoothing_lag)


@step
def _reject(stream: Record, rings: Samples, stiffness: Samples, memory: Memory, start: int) -> None:
    """Finds one window's artefact, and subtracts it from the first half, which no later window covers."""
    q, ties, artefact = memory.window[0], memory.window[1], memory.window[2]
    for i in range(len(q)):
        at = (start + i) & stream.mask
        present = not math.isnan(rings[LEVELLED, at])
        q[i] = memory.taper[i] * rings[LEVELLED, at] if present else 0.0
        ties[i] = stiffness[at] if present and i + 1 < len(q) else 0.0
    find_artefact(memory.rejector, q, ties, memory.plan[0].nu, TOLERANCE, artefact)
    for i in range(len(q)):
        at = (start + i) & stream.mask
        if 2 * i >= len(q):
            rings[ARTEFACT, at] = memory.taper[i] * artefact[i]
        elif not math.isnan(rings[ARTEFACT, at]):
            rings[LEVELLED, at] -= rings[ARTEFACT, at] + memory.taper[i] * artefact[i]


@inline
def _smooth_segments(
    stream: Record, rings: Samples, stiffness: Samples, memory: Memory, lead: int, start: int
) -> None:
    finished = stream.now - stream.hop - stream.lag
    cleaned, levelled = hop_at(stream, rings[OUTPUT], finished), hop_at(stream, rings[LEVELLED], finished)
    q, ties = hop_at(stream, rings[LEVELLED], start), hop_at(stream, stiffness, start)
    smooth(memory.smoothers[lead], memory.smoother_work[lead], q, ties, None, cleaned)
    for i in range(stream.hop):
        cleaned[i] = levelled[i] - cleaned[i]


process = block_kernel(advance)
