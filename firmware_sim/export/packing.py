"""A stage's state as one block of memory, which a C program can own."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Buffer: TypeAlias = NDArray[Any]
Parts: TypeAlias = Any  # an array, or a tuple of Parts

_SINGLE = {np.dtype(np.float64): np.dtype(np.float32), np.dtype(np.complex128): np.dtype(np.complex64)}


@dataclass(frozen=True)
class PackedState:
    record: Buffer  # one record, with a field for each array
    nesting: Parts  # the tuples that a kernel takes, with a field's name in place of each array

    @property
    def parts(self) -> Parts:
        """What a kernel takes: views of the record."""
        return _mapped(lambda name: _with_attributes(self.record[name][0]), self.nesting)

    @property
    def layout(self) -> list[int]:
        """For each array in turn, its offset in bytes and then its shape."""
        return [number for kind, offset in _fields(self.record.dtype) for number in (offset, *kind.shape)]

    def offset_of(self, name: str, *path: str) -> int:
        """Where a field of one array's first struct lies, in bytes."""
        dtype, total = self.record.dtype, 0
        for field in (name, *path):
            assert dtype.base.fields is not None
            dtype, offset, *_ = dtype.base.fields[field]
            total += offset
        return total

    def copy(self) -> "PackedState":
        return PackedState(np.frombuffer(bytearray(self.record.tobytes()), self.record.dtype), self.nesting)


def pack(parts: Parts, single: bool = False) -> PackedState:
    """Copies the arrays into one record. With `single`, floating-point numbers go to single precision."""
    arrays: dict[str, Buffer] = {}

    def named(array: Buffer) -> str:
        arrays[f"part_{len(arrays)}"] = array
        return f"part_{len(arrays) - 1}"

    nesting = _mapped(named, parts)
    kinds = [(name, _laid_out(each.dtype, single), each.shape) for name, each in arrays.items()]
    record = np.zeros(1, np.dtype(kinds, align=True))
    for name, array in arrays.items():
        record[name][0] = array
    return PackedState(record, nesting)


def _laid_out(dtype: np.dtype[Any], single: bool) -> np.dtype[Any]:
    if dtype.shape:
        return np.dtype((_laid_out(dtype.base, single), dtype.shape))
    if dtype.names:
        return np.dtype([(name, _laid_out(dtype[name], single)) for name in dtype.names], align=True)
    return _SINGLE.get(dtype, dtype) if single else dtype


def _with_attributes(array: Buffer) -> Buffer:
    return array.view((np.record, array.dtype)) if array.dtype.names else array


def _fields(dtype: np.dtype[Any]) -> Iterator[tuple[np.dtype[Any], int]]:
    return ((kind, offset) for kind, offset, *_ in (dtype.fields or {}).values())


def _mapped(function: Callable[[Any], Any], parts: Parts) -> Parts:
    if not isinstance(parts, tuple):
        return function(parts)
    return getattr(type(parts), "_make", tuple)([_mapped(function, part) for part in parts])
