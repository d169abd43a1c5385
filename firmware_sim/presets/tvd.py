"""The `tvd` preset: second-difference total variation denoising, over overlapping windows."""

import math
from typing import NamedTuple

import numpy as np

from firmware_sim.chain.block import block_kernel
from firmware_sim.chain.stream import INPUT, OUTPUT, Design, Found
from firmware_sim.core.jit import Record, step
from firmware_sim.core.ring import hop_at, hop_for
from firmware_sim.core.structs import Floats, Records, Samples
from firmware_sim.filters.tvd import denoise, new_tvd_work

PAPER_FS = 360.0
HOP_S = 1.0
MARGIN_S = 0.25  # on each side of the hop; a cut is felt for a few corners of the solution

PLAN = np.dtype([("lam", np.float64), ("iterations", np.int64), ("margin", np.int64)])


class Memory(NamedTuple):
    plan: Records
    window: Floats
    work: Floats


def design(fs: float, leads: int, lam: float, iterations: int) -> Design:
    hop, margin = hop_for(fs, HOP_S), int(MARGIN_S * fs)
    plan = np.array([(lam * (fs / PAPER_FS) ** 2, iterations, margin)], PLAN)
    memory = Memory(plan, np.zeros(hop + 2 * margin), new_tvd_work(hop + 2 * margin))
    return Design(hop=hop, lag=hop * math.ceil(margin / hop), memory=memory, history=margin)


@step
def advance(stream: Record, rings: Samples, memory: Memory, found: Found) -> None:
    plan, window, start = memory.plan[0], memory.window, stream.now - stream.lag - stream.hop
    for lead in range(len(rings)):
        for i in range(len(window)):
            window[i] = rings[lead, INPUT, (start - plan.margin + i) & stream.mask]
        denoise(window, plan.lam, plan.iterations, memory.work)
        cleaned = hop_at(stream, rings[lead, OUTPUT], start)
        for i in range(stream.hop):
            cleaned[i] = window[plan.margin + i]


process = block_kernel(advance)
