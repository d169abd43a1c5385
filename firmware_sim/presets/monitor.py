"""The `monitor` preset: no baseline, and smoothing that follows the noise, within a quarter of a second."""

import math
from typing import NamedTuple

import numpy as np

from firmware_sim.chain.block import block_kernel
from firmware_sim.chain.stream import INPUT, OUTPUT, Design, Found
from firmware_sim.core.jit import Record, step
from firmware_sim.core.ring import hop_at, hop_for
from firmware_sim.core.structs import Floats, Records, Samples
from firmware_sim.filters.noise_estimator import SOONEST, follow_noise, gauge_wait, new_gauges
from firmware_sim.filters.qvr import new_smoother, smooth, stiffness_for

STIFFNESS, CALM = 2, 3

DELAY_S = 0.25
HOP_S = 0.025


class Memory(NamedTuple):
    gauges: Records
    baselines: Records
    baseline_work: Floats
    smoothers: Records
    smoother_work: Floats
    rough: Samples


def design(fs: float, leads: int, corner_hz: float, smoothing: float) -> Design:
    hop = hop_for(fs, HOP_S)
    lag = int(DELAY_S * fs + 1) // hop - 1
    gauges = new_gauges(fs, leads, smoothing, SOONEST)
    memory = Memory(
        gauges,
        *new_smoother(stiffness_for(corner_hz, fs), hop, lag, leads),
        *new_smoother(0, hop, lag - math.ceil(gauge_wait(gauges) / hop), leads),
        np.zeros(hop),
    )
    return Design(hop, lag * hop, memory, rings=4)


@step
def advance(stream: Record, rings: Samples, memory: Memory, found: Found) -> None:
    """The two solves run side by side on the input, so that each has the whole delay to look ahead."""
    newest = stream.now - stream.hop
    oldest = newest - stream.lag
    for lead in range(len(rings)):
        own, smoother = rings[lead], memory.smoothers[lead]
        given, cleaned = hop_at(stream, own[INPUT], newest), hop_at(stream, own[OUTPUT], oldest)
        smooth(memory.baselines[lead], memory.baseline_work[lead], given, None, None, cleaned)

        follow_noise(
            memory.gauges[lead], own[INPUT], own[INPUT], own[STIFFNESS], own[CALM], newest, stream.now
        )
        start = oldest + smoother.ahead * stream.hop
        given, ties = hop_at(stream, own[INPUT], start), hop_at(stream, own[STIFFNESS], start)
        smooth(smoother, memory.smoother_work[lead], given, ties, None, memory.rough)
        for i in range(stream.hop):
            cleaned[i] -= memory.rough[i]


process = block_kernel(advance)
