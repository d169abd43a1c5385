"""Kernel state as C structs, each declared once, as a class.

    class Average:
        samples: Annotated[Array[I16], 8]  # an array, with its length
        total: I32  # a comment here is the field's remark

The class is never instantiated. `dtype_of` derives the numpy record that numba works on, and mypy checks
each kernel against the fields. It does not check the width of an integer.

A string in place of a length or of a scalar type leaves it open, and `dtype_of` takes it as a keyword.
"""

import functools
import inspect
import re
from collections.abc import Iterator
from typing import Annotated, Any, Protocol, TypeVar, cast, get_args, get_origin, get_type_hints, overload

import numpy as np
from numpy.typing import NDArray

T = TypeVar("T")

Bool = Annotated[bool, np.bool_]
I8 = Annotated[int, np.int8]
I16 = Annotated[int, np.int16]
I32 = Annotated[int, np.int32]
I64 = Annotated[int, np.int64]
U8 = Annotated[int, np.uint8]
U16 = Annotated[int, np.uint16]
U32 = Annotated[int, np.uint32]
F32 = Annotated[float, np.float32]
F64 = Annotated[float, np.float64]
C128 = Annotated[complex, np.complex128]
Real = Annotated[float, "real"]  # of either precision: dtype_of(..., real=np.float32)


class Array(Protocol[T]):
    """A one-dimensional array as a kernel sees it: a field of a struct, or a numpy array."""

    @overload
    def __getitem__(self, index: int | np.integer[Any], /) -> T: ...
    @overload
    def __getitem__(self, index: slice, /) -> "Array[T]": ...
    def __setitem__(self, index: int | np.integer[Any], value: T, /) -> None: ...
    def fill(self, value: T, /) -> None: ...
    def __len__(self) -> int: ...
    def __iter__(self) -> Iterator[T]: ...


Samples = NDArray[np.float64]
Floats = NDArray[np.floating[Any]]
Records = NDArray[np.void]


@functools.cache
def dtype_of(kind: Any, **choices: Any) -> np.dtype[Any]:
    """The dtype of a struct, laid out as a C compiler would. `choices` are its open lengths and types."""
    if get_origin(kind) is not Annotated:
        fields = get_type_hints(kind, include_extras=True).items()
        if not fields:
            raise TypeError(f"{kind} is neither a struct nor a type of known width, such as I32")
        return np.dtype([(name, dtype_of(field, **choices)) for name, field in fields], align=True)
    base, extra = get_args(kind)
    chosen: Any = choices[extra] if isinstance(extra, str) else extra
    if get_origin(base) is Array:
        element = dtype_of(get_args(base)[0], **choices)
        return np.dtype((element.base, (chosen, *element.shape)))
    return cast(np.dtype[Any], np.dtype(chosen))


def allocate(struct: type[T], count: int = 1, **choices: Any) -> Array[T]:
    """So many structs, zeroed. Python can use an element's fields as attributes, as a kernel does."""
    return cast(Array[T], np.zeros(count, np.dtype((np.record, dtype_of(cast(Any, struct), **choices)))))


def first_records(records: Records, count: int) -> Records:
    """A copy of them. numpy's own goes field by field, which is slow."""
    return np.frombuffer(bytearray(records[:count].tobytes()), records.dtype)


def remarks_of(struct: type) -> dict[str, str]:
    """The comment at the end of each field's line, for a C header."""
    return dict(re.findall(r"^ +(\w+): [^#\n]+# (.+)$", inspect.getsource(struct), re.MULTILINE))
