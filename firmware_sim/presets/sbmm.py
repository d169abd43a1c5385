"""The `sbmm` preset: the baseline goes, then each cycle is replaced by its class's fitted template."""

import math
from typing import NamedTuple

import numpy as np

from firmware_sim.chain.block import block_kernel
from firmware_sim.chain.stream import INPUT, OUTPUT, Design, Reports, Stream
from firmware_sim.core.jit import step
from firmware_sim.core.ring import ring_slot
from firmware_sim.core.structs import Array, Samples
from firmware_sim.filters.qvr import Qvr, baseline_init, baseline_process
from firmware_sim.morphology.sbmm import Sbmm, dominant_cycle, sbmm_init, sbmm_lag, sbmm_process

CORRECTED, ESTIMATE = 2, 3  # rings: the input less its baseline, and the rebuilt cycles


class State(NamedTuple):
    baseline: Qvr
    sbmm: Sbmm
    wants_residual: Array[bool]  # one value


def design(fs: float, leads: int, corner_hz: float, template_beats: int, output: str) -> Design[State]:
    baseline = baseline_init(fs, corner_hz, leads)
    hop, baseline_lag = baseline.timing
    state = State(baseline, sbmm_init(fs, leads, template_beats), np.array([output == "residual"]))
    lag = baseline_lag + hop * math.ceil(sbmm_lag(fs) / hop)
    return Design(hop, lag, state, rings=4, template=lambda state, lead: dominant_cycle(state.sbmm, lead))


@step
def advance(stream: Stream, rings: Samples, state: State, reports: Reports) -> None:
    for lead in range(len(rings)):
        own, end = rings[lead], stream.now - state.baseline.leads[lead].ahead * stream.hop
        baseline_process(state.baseline, lead, own[INPUT], own[CORRECTED], stream.now)
        sbmm_process(state.sbmm, lead, stream.beats, stream.beat_count, own[CORRECTED], own[ESTIMATE], end)

        first = ring_slot(own[OUTPUT], stream.now - stream.hop - stream.lag)
        for at in range(first, first + stream.hop):
            # Outside the cycles the signal stands for itself: a flat line there could hide a beat.
            estimate = own[CORRECTED, at] if np.isnan(own[ESTIMATE, at]) else own[ESTIMATE, at]
            own[OUTPUT, at] = own[CORRECTED, at] - estimate if state.wants_residual[0] else estimate


process = block_kernel(advance)
