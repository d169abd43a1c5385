"""How steep the trace has been, block by block, for longer than the ring of ticks reaches back."""

from typing import Annotated

import numpy as np

from firmware_sim.analysis.ticks import ZERO, Resampler, f32
from firmware_sim.core.jit import step
from firmware_sim.core.ring import ring_get, ring_put
from firmware_sim.core.structs import F32, I64, Array

BLOCK_BITS = 4
BLOCK_TICKS = 1 << BLOCK_BITS
BLOCKS = 512  # 33 s: the longest pause, and the wait for its last beat
SPAN = 4  # ticks; hum and muscle noise change faster
UNSEEN = f32(np.inf)


class Activity:
    count: I64  # of blocks
    steepest: Annotated[Array[F32], BLOCKS]  # a ring: the largest change within SPAN, or UNSEEN for a gap


@step
def activity_process(activity: Activity, resampler: Resampler) -> None:
    """Catches up with the resampler, whose ring must still hold all that is new."""
    while activity.count < resampler.count >> BLOCK_BITS:
        first, most, total = activity.count << BLOCK_BITS, ZERO, ZERO
        before = ring_get(resampler.slopes, first - 2) + ring_get(resampler.slopes, first - 1)
        for i in range(0, BLOCK_TICKS, 2):
            pair = ring_get(resampler.slopes, first + i) + ring_get(resampler.slopes, first + i + 1)
            most, total, before = max(most, abs(before + pair)), total + pair, pair
        ring_put(activity.steepest, activity.count, most if abs(total) < UNSEEN else UNSEEN)
        activity.count += 1


@step
def steepest_between(activity: Activity, first_tick: int, last_tick: int) -> float:
    """Over the blocks that lie wholly between these ticks."""
    first, most = (first_tick + BLOCK_TICKS - 1) >> BLOCK_BITS, ZERO
    if first < activity.count - BLOCKS:
        return UNSEEN
    for i in range(min(last_tick >> BLOCK_BITS, activity.count) - first):
        most = max(most, ring_get(activity.steepest, first + i))
    return most
