"""Ring buffers. A ring's length is a power of two, and item n of a stream lies at n modulo that length."""

from typing import TypeVar

import numba
import numpy as np

from firmware_sim.core.jit import Record, inline
from firmware_sim.core.structs import Array, Samples

T = TypeVar("T")


@inline
def ring_get(ring: Array[T], index: int) -> T:
    """The unsigned index spares numba's check for a negative one."""
    return ring[np.uint64(index & (len(ring) - 1))]


@inline
def ring_put(ring: Array[T], index: int, value: T) -> None:
    ring[np.uint64(index & (len(ring) - 1))] = value


def hop_for(fs: float, longest_s: float) -> int:
    """The largest power of two of samples that lasts no longer than this."""
    return 1 << max(int(fs * longest_s).bit_length() - 1, 0)


# Without an allocator numba lets no function return a view, unless its body is pasted into the caller.
@numba.njit(inline="always")  # type: ignore[untyped-decorator]
def hop_at(stream: Record, ring: Samples, start: int) -> Samples:
    """The hop that begins at this multiple of the hop. It never wraps, because the hop divides the ring."""
    at = start & stream.mask
    return ring[at : at + stream.hop]
