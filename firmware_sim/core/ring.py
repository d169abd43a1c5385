"""Ring buffers. A ring's length is a power of two, and item n of a stream lies at n modulo that length."""

from collections.abc import Callable, Sized
from typing import Any, cast

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from firmware_sim.core.jit import inline, pasted, step
from firmware_sim.core.structs import Array, Floats, Samples, T


@inline
def ring_slot(ring: Sized, index: int) -> int:
    return index & (len(ring) - 1)


@inline
def ring_get(ring: Array[T], index: int) -> T:
    """The unsigned index spares numba's check for a negative one."""
    return ring[np.uint64(ring_slot(ring, index))]


@inline
def ring_put(ring: Array[T], index: int, value: T) -> None:
    ring[np.uint64(ring_slot(ring, index))] = value


@step
def ring_fill(ring: Array[T], first: int, end: int, value: T) -> None:
    for i in range(end - first):
        ring_put(ring, first + i, value)


def rings_init(*counts: int, samples: int) -> Samples:
    """So many rings of missing samples, each the shortest that holds `samples`."""
    return np.full((*counts, 1 << (samples - 1).bit_length()), np.nan)


def hop_for(fs: float, longest_s: float) -> int:
    """The largest power of two of samples that lasts no longer than this."""
    return 1 << max(int(fs * longest_s).bit_length() - 1, 0)


@intrinsic  # type: ignore[untyped-decorator]
def _view(_: Any, values: Any, first: Any, count: Any) -> Any:
    if not (isinstance(values, types.Array) and values.ndim == 1 and values.layout == "C"):
        return None
    kind = types.Array(values.dtype, 1, "C", readonly=not values.mutable)

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        part = context.make_array(kind)(context, builder, arguments[0])
        part.data, part.nitems = builder.gep(part.data, [arguments[1]]), arguments[2]
        part.shape = cgutils.pack_array(builder, [arguments[2]])
        return part._getvalue()

    return kind(values, types.intp, types.intp), generate


# view(values, first, count) is values[first : first + count], for a part that is known to lie within them.
# A slice would check and clip both ends, at every hop.
view = cast(Callable[[Floats, int, int], NDArray[Any]], _view)


@pasted
def hop_at(ring: Samples, start: int, hop: int) -> Samples:
    """A view of the hop that begins at `start`. It never wraps, if `start` is a multiple of the hop."""
    return view(ring, ring_slot(ring, start), hop)
