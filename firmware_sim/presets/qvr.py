"""The `qvr` preset: the baseline is removed, then each segment is smoothed and narrow bands rejected jointly.

The narrowband term couples every sample with every other, so the artefact is found in half-overlapping
windows and blended. The smoothing that follows is the exact streaming solve, with or without that term.
"""

import math
from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np

from firmware_sim.analysis.segments import LATEST_REPORT_S, P_START_S, mark_segments
from firmware_sim.chain.block import block_kernel
from firmware_sim.chain.stream import INPUT, OUTPUT, Design, Reports, Stream
from firmware_sim.core.jit import inline, step
from firmware_sim.core.ring import hop_at, ring_slot
from firmware_sim.core.structs import F64, I64, Array, Samples, allocate
from firmware_sim.filters.narrowband import Rejector, rejected_bins, rejector_init, rejector_process
from firmware_sim.filters.qvr import PAPER_FS, Qvr, baseline_init, baseline_process, qvr_init, qvr_process

CORRECTED, LAM, ARTEFACT = range(2, 5)  # rings; the first lead's λ serves all

WINDOW_S = 4.0  # of the narrowband term; longer sharpens a band's edges, and adds as much delay
TOLERANCE = 1e-4  # of that term's solve: far below what the windowing costs
TIME_CONSTANTS = 20  # the smoother's look-ahead, at the largest λ


class Config:
    lams: Annotated[Array[F64], 4]  # of each segment
    nu: F64
    marking_lag: I64  # samples until the segments are known
    smoothing_lag: I64  # and until the artefact is gone
    window: I64  # samples; 0 if nothing is rejected


class State(NamedTuple):
    config: Array[Config]
    since_window: Array[int]  # one value: samples
    baseline: Qvr
    smoother: Qvr
    rejector: Rejector
    taper: Samples
    window: Samples  # scratch, three rows: samples, their λ, their artefact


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
    segments: str,
) -> Design[Any]:
    baseline, configs = baseline_init(fs, corner_hz, leads), allocate(Config)
    (hop, baseline_lag), config = baseline.timing, configs[0]
    config.lams, config.nu = np.array([lam_iso, lam_t, lam_p, lam_qrs]) * (fs / PAPER_FS) ** 2, nu
    config.marking_lag = max(baseline_lag, hop * math.ceil((LATEST_REPORT_S - P_START_S) * fs / hop))
    config.window = 2 * hop * round(WINDOW_S * fs / (2 * hop)) if reject_hz else 0
    config.smoothing_lag = config.marking_lag + max(config.window - hop, 0)

    length, ahead = max(config.window, 1), math.ceil(TIME_CONSTANTS * math.sqrt(max(config.lams) + 1) / hop)
    rejector = rejector_init(length, rejected_bins(length, fs, reject_hz, reject_width_hz))
    taper = np.sin(np.pi * (np.arange(length) + 0.5) / length)  # its squares add up to 1 over the overlap
    smoother = qvr_init(0.0, hop, ahead, leads)
    state = State(configs, np.array([0]), baseline, smoother, rejector, taper, np.zeros((3, length)))
    fixed = Design(hop, int(config.smoothing_lag) + ahead * hop, state, rings=5)
    if segments == "fixed":
        return fixed
    from firmware_sim.presets.qvr_found import with_found_segments  # which is built on this module

    return with_found_segments(fixed, fs)


@step
def advance(stream: Stream, rings: Samples, state: State, reports: Reports) -> None:
    config, hop = state.config[0], stream.hop
    remove_baselines(stream, rings, state)
    start = stream.now - hop - config.marking_lag
    lams = hop_at(rings[0, LAM], start, hop)
    mark_segments(stream.beats, stream.beat_count, stream.fs, config.lams, start, lams)
    smooth(stream, rings, state)


@inline
def remove_baselines(stream: Stream, rings: Samples, state: State) -> None:
    for lead in range(len(rings)):
        baseline_process(state.baseline, lead, rings[lead, INPUT], rings[lead, CORRECTED], stream.now)


@inline
def smooth(stream: Stream, rings: Samples, state: State) -> None:
    """Rejects and smooths as far as the segments have been marked."""
    config, hop, lams = state.config[0], stream.hop, rings[0, LAM]
    marked = stream.now - hop - config.marking_lag
    state.since_window[0] += hop
    window_is_due = 2 * state.since_window[0] == config.window
    if window_is_due:
        state.since_window[0] = 0

    for lead in range(len(rings)):
        if window_is_due:
            _reject(rings[lead], lams, state, marked + hop - config.window)
        _smooth_segments(stream, rings[lead], lams, state, lead)


@step
def _reject(own: Samples, lams: Samples, state: State, start: int) -> None:
    """Finds one window's artefact, and subtracts it from the first half, which no later window covers."""
    q, lam, artefact = state.window[0], state.window[1], state.window[2]
    for i in range(len(q)):
        at = ring_slot(lams, start + i)
        present = not math.isnan(own[CORRECTED, at])
        q[i] = state.taper[i] * own[CORRECTED, at] if present else 0.0
        lam[i] = lams[at] if present and i + 1 < len(q) else 0.0
    rejector_process(state.rejector, q, lam, state.config[0].nu, TOLERANCE, artefact)
    for i in range(len(q)):
        at = ring_slot(lams, start + i)
        if 2 * i >= len(q):
            own[ARTEFACT, at] = state.taper[i] * artefact[i]
        elif not math.isnan(own[ARTEFACT, at]):
            own[CORRECTED, at] -= own[ARTEFACT, at] + state.taper[i] * artefact[i]


@inline
def _smooth_segments(stream: Stream, own: Samples, lams: Samples, state: State, lead: int) -> None:
    hop, smoother = stream.hop, state.smoother
    start, oldest = stream.now - hop - state.config[0].smoothing_lag, stream.now - hop - stream.lag
    cleaned, corrected = hop_at(own[OUTPUT], oldest, hop), hop_at(own[CORRECTED], oldest, hop)
    q, lam = hop_at(own[CORRECTED], start, hop), hop_at(lams, start, hop)
    qvr_process(smoother.leads[lead], smoother.work[lead], q, lam=lam, weights=None, highpass=cleaned)
    for i in range(hop):
        cleaned[i] = corrected[i] - cleaned[i]


process = block_kernel(advance)
