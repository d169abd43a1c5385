"""The `sbmm` preset: the baseline goes, then each cycle is replaced by its class's fitted template."""

import math
from typing import NamedTuple

import numpy as np

from firmware_sim.chain.block import block_kernel
from firmware_sim.chain.stream import INPUT, OUTPUT, Design, Reports, Stream
from firmware_sim.core.jit import step
from firmware_sim.core.ring import hop_at, rings_init
from firmware_sim.core.structs import Array, Samples
from firmware_sim.filters.qvr import Qvr, baseline_init, baseline_process
from firmware_sim.morphology.sbmm import Sbmm, dominant_cycle, sbmm_init, sbmm_lag, sbmm_process
from firmware_sim.morphology.templates import TemplateSize


class State(NamedTuple):
    baseline: Qvr
    sbmm: Sbmm
    corrected: Samples  # a ring for each lead: the input less its baseline
    wants_residual: Array[bool]  # one value


def design(
    fs: float,
    leads: int,
    corner_hz: float,
    template_beats: int,
    templates: int,
    averaged_beats: int,
    output: str,
) -> Design[State]:
    baseline = baseline_init(fs, corner_hz, leads)
    hop, baseline_lag = baseline.timing
    cycle_lag = hop * math.ceil(sbmm_lag(fs) / hop)
    sbmm = sbmm_init(fs, leads, TemplateSize(template_beats, templates, averaged_beats))
    state = State(
        baseline, sbmm, rings_init(leads, samples=cycle_lag + hop), np.array([output == "residual"])
    )
    return Design(hop, baseline_lag + cycle_lag, state, template=_template)


def _template(state: State, lead: int) -> Samples | None:
    return dominant_cycle(state.sbmm, lead)


@step
def advance(stream: Stream, rings: Samples, state: State, reports: Reports) -> None:
    hop, oldest = stream.hop, stream.now - stream.hop - stream.lag
    for lead in range(len(rings)):
        corrected, rebuilt = state.corrected[lead], rings[lead, OUTPUT]
        end = stream.now - state.baseline.leads[lead].ahead * hop
        baseline_process(state.baseline, lead, rings[lead, INPUT], corrected, stream.now)
        sbmm_process(state.sbmm, lead, stream.beats, stream.beat_count, corrected, rebuilt, end)

        signal, finished = hop_at(corrected, oldest, hop), hop_at(rebuilt, oldest, hop)
        for i in range(hop):
            # Outside the cycles the signal stands for itself: a flat line there could hide a beat.
            estimate = signal[i] if np.isnan(finished[i]) else finished[i]
            finished[i] = signal[i] - estimate if state.wants_residual[0] else estimate


process = block_kernel(advance)
