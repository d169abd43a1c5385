"""Two kinds of argument that a kernel takes as a bare address: another kernel, and a tuple of arrays.

The first lets every preset call one compiled detector. The second is read only where the kernel uses a field,
so a short block does not pay for some twenty arrays that it never touches.
"""

import functools
import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.datamodel.models import OpaqueModel
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_builtin,
    lower_getattr_generic,
    register_model,
    unbox,
)
from numba.np.arrayobj import populate_array


class Call(NamedTuple):
    """A kernel, for one set of arguments' types."""

    kernel: Any
    arguments: tuple[Any, ...]

    @classmethod
    def like(cls, kernel: object, *examples: object) -> "Call":
        return cls(kernel, tuple(map(_type_of, examples)))

    def machine_code(self) -> Any:
        """Compiles it, or loads it. Unlike the kernel, the result does not check its arguments' types."""
        compiled = self.kernel.overloads.get(self.arguments)
        return compiled.entry_point if compiled else self.kernel.compile(self.arguments)


class Link:
    """In a `Pinned` tuple, a kernel that another calls through its address, and so is compiled without."""

    def __init__(self, describe: Callable[[], tuple[Call, Any]]) -> None:
        """Decorates a function that gives the call, and the type that it returns."""
        self._describe = functools.cache(describe)
        self.__module__, self._name = describe.__module__, describe.__name__

    def __reduce__(self) -> str:
        return self._name

    @property
    def call(self) -> Call:
        return self._describe()[0]

    @property
    def signature(self) -> Any:
        return self._describe()[1](*self.call.arguments)

    @functools.cached_property
    def address(self) -> int:
        self.call.machine_code()
        compiled = self.call.kernel.overloads[self.call.arguments]
        if compiled.signature != self.signature:
            raise TypeError(f"{self._name} must return {compiled.signature.return_type}")
        return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


class Pinned:
    """A named tuple of links, contiguous arrays and tuples of those, for a call that takes its address."""

    def __init__(self, parts: Any) -> None:
        self.parts = parts
        self.bound: tuple[Any, int] | None = None

    def __reduce__(self) -> tuple[type, tuple[Any]]:
        return Pinned, (self.parts,)  # a copy's arrays lie at other addresses

    def bind(self, call: Call) -> tuple[Any, int]:
        """The call's machine code, and the address of a table: where each field begins, and the fields."""
        if not self.bound:
            rows = [list(_words(field)) for field in self.parts]
            starts = itertools.accumulate(map(len, rows[:-1]), initial=len(rows))
            self._table = np.array([*starts, *itertools.chain(*rows)], np.uintp)
            self.bound = call.machine_code(), self._table.ctypes.data
        return self.bound


def _words(item: Any) -> Iterator[int]:
    if isinstance(item, Link):
        yield item.address
    elif isinstance(item, tuple):
        for part in item:
            yield from _words(part)
    elif item.flags.c_contiguous:
        yield from (item.ctypes.data, *item.shape)
    else:
        raise TypeError("only a contiguous array can be pinned")


def _type_of(example: Any) -> Any:
    if isinstance(example, Link):
        return _LinkType(example.signature)
    if isinstance(example, Pinned):
        return _PinnedType({name: _type_of(field) for name, field in example.parts._asdict().items()})
    return numba.typeof(example)


def _layout(array: Any) -> tuple[object, ...]:
    return array.dtype, array.ndim, array.layout


class _LinkType(types.Callable):  # type: ignore[misc]
    def __init__(self, signature: Any) -> None:
        self.signature = signature
        super().__init__(f"link({signature})")

    def get_call_type(self, context: Any, arguments: Any, keywords: Any) -> Any:
        # To numba, a slice of a struct's array is a type of its own, but it is passed like any array.
        kinds = (
            given if isinstance(given, types.Array) and _layout(given) == _layout(wanted) else wanted
            for given, wanted in zip(arguments, self.signature.args, strict=True)
        )
        return self.signature.replace(args=tuple(kinds), recvr=self)

    def get_call_signatures(self) -> tuple[list[Any], bool]:
        return [self.signature], False

    def get_impl_key(self, signature: Any) -> type:
        return _LinkType


class _PinnedType(types.Type):  # type: ignore[misc]
    def __init__(self, fields: dict[str, Any]) -> None:
        self.fields = fields
        super().__init__(f"pinned({fields})")


register_model(_LinkType)(OpaqueModel)
register_model(_PinnedType)(OpaqueModel)


@lower_builtin(_LinkType, _LinkType, types.VarArg(types.Any))  # type: ignore[untyped-decorator]
def _call_link(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    convention, returns, kinds = context.call_conv, signature.return_type, signature.args[1:]
    callee = builder.bitcast(values[0], convention.get_function_type(returns, kinds).as_pointer())
    status, result = convention.call_function(builder, callee, returns, kinds, values[1:])
    with cgutils.if_unlikely(builder, status.is_error):
        convention.return_status_propagate(builder, status)
    return result


@unbox(_PinnedType)  # type: ignore[untyped-decorator]
def _unbox_pinned(kind: Any, address: Any, c: Any) -> Any:
    return NativeValue(c.pyapi.long_as_voidptr(address), is_error=c.pyapi.c_api_error())


@infer_getattr
class _FieldType(AttributeTemplate):  # type: ignore[misc]
    key = _PinnedType

    def generic_resolve(self, kind: _PinnedType, name: str) -> Any:
        return kind.fields.get(name)


@lower_getattr_generic(_PinnedType)  # type: ignore[untyped-decorator]
def _read_field(context: Any, builder: Any, kind: _PinnedType, address: Any, name: str) -> Any:
    table = builder.bitcast(address, cgutils.intp_t.as_pointer())
    first = builder.load(builder.gep(table, [cgutils.intp_t(list(kind.fields).index(name))]))
    row = builder.gep(table, [first])
    words = (builder.load(builder.gep(row, [cgutils.intp_t(place)])) for place in itertools.count())
    return unpack(context, builder, kind.fields[name], None, words)


def unpack(context: Any, builder: Any, kind: Any, base: Any, words: Iterator[Any]) -> Any:
    """Writes the code that builds a tuple from a table: for each array its address, and then its shape.

    With a `base`, the addresses count from there.
    """
    if isinstance(kind, types.BaseTuple):
        return context.make_tuple(builder, kind, [unpack(context, builder, k, base, words) for k in kind])
    address = builder.gep(base, [next(words)]) if base else builder.inttoptr(next(words), cgutils.voidptr_t)
    if isinstance(kind, _LinkType):
        return address
    array, element = context.make_array(kind)(context, builder), context.get_data_type(kind.dtype)
    shape = [builder.zext(next(words), cgutils.intp_t) for _ in range(kind.ndim)]
    strides = [cgutils.intp_t(context.get_abi_sizeof(element))]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    data = builder.bitcast(address, element.as_pointer())
    populate_array(array, data, shape, strides, itemsize=strides[-1], meminfo=None)
    return array._getvalue()
