"""The `sbmm` preset: the baseline goes, then each cycle is replaced by its class's fitted template."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from firmware_sim.chain.block import block_kernel
from firmware_sim.chain.stream import INPUT, OUTPUT, Design, Found
from firmware_sim.core.jit import Record, step
from firmware_sim.core.ring import hop_at
from firmware_sim.core.structs import Floats, Records, Samples
from firmware_sim.filters.qvr import lag_of, new_baseline, smooth
from firmware_sim.morphology.sbmm import Sbmm, dominant_cycle, new_sbmm, rebuild_cycles, sbmm_wait

LEVELLED, ESTIMATE = 2, 3


class Memory(NamedTuple):
    baselines: Records
    work: Floats
    sbmm: Sbmm
    wants_residual: NDArray[np.bool_]


def design(fs: float, leads: int, corner_hz: float, template_beats: int, output: str) -> Design:
    baselines, work = new_baseline(fs, corner_hz, leads)
    hop = int(baselines["hop"][0])
    return Design(
        hop=hop,
        lag=lag_of(baselines) + hop * math.ceil(sbmm_wait(fs) / hop),
        memory=Memory(baselines, work, new_sbmm(fs, leads, template_beats), np.array([output == "residual"])),
        rings=4,
        template=lambda memory, lead: dominant_cycle(memory.sbmm, lead),
    )


@step
def advance(stream: Record, rings: Samples, memory: Memory, found: Found) -> None:
    newest = stream.now - stream.hop
    for lead in range(len(rings)):
        baseline, own = memory.baselines[lead], rings[lead]
        end = stream.now - baseline.ahead * stream.hop
        given, levelled = hop_at(stream, own[INPUT], newest), hop_at(stream, own[LEVELLED], end - stream.hop)
        smooth(baseline, memory.work[lead], given, None, None, levelled)
        rebuild_cycles(memory.sbmm, lead, stream.beats, stream.beat_count, own[LEVELLED], own[ESTIMATE], end)

        first = (newest - stream.lag) & stream.mask
        for at in range(first, first + stream.hop):
            # Outside the cycles the signal stands for itself: a flat line there could hide a beat.
            estimate = own[LEVELLED, at] if np.isnan(own[ESTIMATE, at]) else own[ESTIMATE, at]
            own[OUTPUT, at] = own[LEVELLED, at] - estimate if memory.wants_residual[0] else estimate


process = block_kernel(advance)
