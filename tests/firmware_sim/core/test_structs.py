"""Structs that are declared as classes, and the rings in them."""

import ctypes
from typing import Annotated

import numpy as np
import pytest

from firmware_sim.core.jit import kernel
from firmware_sim.core.ring import ring_get, ring_put
from firmware_sim.core.structs import F64, I16, I32, U8, Array, Real, allocate, dtype_of, remarks_of


class Inner:
    flag: U8
    gain: Real


class Outer:
    count: I16  # of samples: so far
    inner: Annotated[Array[Inner], 3]
    ring: Annotated[Array[I32], "length"]
    table: Annotated[Array[Annotated[Array[F64], 2]], 5]  # five rows


def test_the_layout_is_that_of_c():
    class CInner(ctypes.Structure):
        _fields_ = (("flag", ctypes.c_uint8), ("gain", ctypes.c_float))

    class COuter(ctypes.Structure):
        _fields_ = (
            ("count", ctypes.c_int16),
            ("inner", CInner * 3),
            ("ring", ctypes.c_int32 * 4),
            ("table", ctypes.c_double * 2 * 5),
        )

    dtype = dtype_of(Outer, real=np.float32, length=4)
    assert dtype.itemsize == ctypes.sizeof(COuter)
    assert [dtype.fields[name][1] for name in dtype.names] == [getattr(COuter, n).offset for n in dtype.names]
    assert dtype["table"].shape == (5, 2)


def test_a_field_needs_a_width():
    class Vague:
        count: int

    with pytest.raises(TypeError, match="known width"):
        dtype_of(Vague)


def test_the_remarks_are_the_comments():
    assert remarks_of(Outer) == {"count": "of samples: so far", "table": "five rows"}


@kernel
def fill(outers):
    outer = outers[0]
    for index in range(-2, outer.count):
        ring_put(outer.ring, index, index * outer.inner[2].gain)
    return ring_get(outer.ring, -1)


def test_python_and_a_kernel_share_the_fields_and_a_ring_wraps():
    outers = allocate(Outer, real=np.float64, length=4)
    outers[0].count, outers[0].inner[2].gain = 6, 10
    assert fill(outers) == 30
    assert list(outers[0].ring) == [40, 50, 20, 30]
