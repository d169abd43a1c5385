"""The `tvd` preset: second-difference total variation denoising, over overlapping windows."""

import math
from typing import NamedTuple

import numpy as np

from firmware_sim.chain.block import block_kernel
from firmware_sim.chain.stream import INPUT, OUTPUT, Design, Reports, Stream
from firmware_sim.core.jit import step
from firmware_sim.core.ring import hop_at, hop_for, ring_get
from firmware_sim.core.structs import F64, I64, Array, Floats, Samples, allocate
from firmware_sim.filters.qvr import PAPER_FS
from firmware_sim.filters.tvd import tvd_init, tvd_process

HOP_S = 1.0  # longer adds delay, and spends less of the work on the margins
MARGIN_S = 0.25  # on each side of the hop; a cut is felt for a few corners of the solution


class Config:
    lam: F64
    iterations: I64
    margin: I64  # samples


class State(NamedTuple):
    config: Array[Config]
    window: Samples
    work: Floats


def design(fs: float, leads: int, lam: float, iterations: int) -> Design[State]:
    hop, margin, config = hop_for(fs, HOP_S), int(MARGIN_S * fs), allocate(Config)
    config[0].lam, config[0].iterations, config[0].margin = lam * (fs / PAPER_FS) ** 2, iterations, margin
    state = State(config, np.zeros(hop + 2 * margin), tvd_init(hop + 2 * margin))
    return Design(hop, hop * math.ceil(margin / hop), state, history=margin)


@step
def advance(stream: Stream, rings: Samples, state: State, reports: Reports) -> None:
    config, window, start = state.config[0], state.window, stream.now - stream.lag - stream.hop
    for lead in range(len(rings)):
        for i in range(len(window)):
            window[i] = ring_get(rings[lead, INPUT], start - config.margin + i)
        tvd_process(window, config.lam, config.iterations, state.work)
        cleaned = hop_at(rings[lead, OUTPUT], start, stream.hop)
        for i in range(stream.hop):
            cleaned[i] = window[config.margin + i]


process = block_kernel(advance)
