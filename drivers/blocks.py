"""Cutting samples into blocks."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from drivers.source import Block, Samples

LONGEST_BLOCK = 4096  # samples


def split_by_lead_off(samples: Samples, lead_off: NDArray[np.bool_]) -> Iterator[Block]:
    """A block for each run of samples with the same lead-off flag, or one empty block."""
    changes = np.flatnonzero(lead_off[1:] != lead_off[:-1]) + 1
    for start, stop in pairwise([0, *changes, len(samples)]):
        yield Block(samples[start:stop], lead_off=bool(lead_off[start:stop].any()))


def missing_blocks(samples: int, channels: int) -> Iterator[Block]:
    for left in range(samples, 0, -LONGEST_BLOCK):
        yield Block(np.full((min(left, LONGEST_BLOCK), channels), np.nan))
