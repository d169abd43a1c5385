"""The `moving-average` preset: the baseline is the mean of the samples around each one, and is subtracted."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from firmware_sim.chain.block import block_kernel
from firmware_sim.chain.stream import INPUT, OUTPUT, Design, Found
from firmware_sim.core.jit import Record, inline, step
from firmware_sim.core.ring import hop_at, hop_for
from firmware_sim.core.structs import Samples


class Memory(NamedTuple):
    reach: NDArray[np.int64]  # samples on each side


def design(fs: float, leads: int, window_s: float) -> Design:
    reach, hop = round(window_s * fs / 2), hop_for(fs, window_s / 8)
    return Design(hop=hop, lag=hop * math.ceil(reach / hop), memory=Memory(np.array([reach])), history=reach)


@step
def advance(stream: Record, rings: Samples, memory: Memory, found: Found) -> None:
    reach, start = memory.reach[0], stream.now - stream.lag - stream.hop
    for lead in range(len(rings)):
        given, cleaned = rings[lead, INPUT], hop_at(stream, rings[lead, OUTPUT], start)
        # The sum starts anew in each hop, so that rounding cannot build up in it.
        total, count = 0.0, 0
        for t in range(start - reach, start + reach):
            total, count = _counted(total, count, given[t & stream.mask], 1)
        for t in range(start, start + stream.hop):
            total, count = _counted(total, count, given[(t + reach) & stream.mask], 1)
            cleaned[t - start] = given[t & stream.mask] - total / count
            total, count = _counted(total, count, given[(t - reach) & stream.mask], -1)


@inline
def _counted(total: float, count: int, sample: float, sign: int) -> tuple[float, int]:
    """The sum and the count after this sample has joined the window, or left it."""
    return (total, count) if math.isnan(sample) else (total + sign * sample, count + sign)


process = block_kernel(advance)
