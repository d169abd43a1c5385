"""The `moving-average` preset: the baseline is the mean of the samples around each one, and is subtracted."""

import math
from typing import NamedTuple

import numpy as np

from firmware_sim.chain.block import block_kernel
from firmware_sim.chain.stream import INPUT, OUTPUT, Design, Reports, Stream
from firmware_sim.core.jit import inline, step
from firmware_sim.core.ring import hop_at, hop_for, ring_get
from firmware_sim.core.structs import Array, Samples


class State(NamedTuple):
    reach: Array[int]  # one value: samples on each side


def design(fs: float, leads: int, window_s: float) -> Design[State]:
    reach, hop = round(window_s * fs / 2), hop_for(fs, window_s / 8)
    return Design(hop, hop * math.ceil(reach / hop), State(np.array([reach])), history=reach)


@step
def advance(stream: Stream, rings: Samples, state: State, reports: Reports) -> None:
    reach, start = state.reach[0], stream.now - stream.lag - stream.hop
    for lead in range(len(rings)):
        x, cleaned = rings[lead, INPUT], hop_at(rings[lead, OUTPUT], start, stream.hop)
        # The sum starts anew in each hop, so that rounding cannot build up in it.
        total, count = 0.0, 0
        for t in range(start - reach, start + reach):
            total, count = _counted(total, count, ring_get(x, t), 1)
        for t in range(start, start + stream.hop):
            total, count = _counted(total, count, ring_get(x, t + reach), 1)
            cleaned[t - start] = ring_get(x, t) - total / count
            total, count = _counted(total, count, ring_get(x, t - reach), -1)


@inline
def _counted(total: float, count: int, sample: float, sign: int) -> tuple[float, int]:
    """The sum and the count after this sample has joined the window, or left it."""
    return (total, count) if math.isnan(sample) else (total + sign * sample, count + sign)


process = block_kernel(advance)
