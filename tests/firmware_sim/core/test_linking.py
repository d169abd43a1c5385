"""A kernel calls another, and reads its arrays, through addresses."""

import copy
import pickle
from collections import namedtuple

import numba
import numpy as np
import pytest

from firmware_sim.core.jit import kernel
from firmware_sim.core.linking import Call, Link, Pinned

Parts = namedtuple("Parts", ["add_up", "arrays"])


@kernel
def scaled_sum(x, gain):
    total = 0.0
    for value in x:
        total += gain * value
    return total


@Link
def sum_link():
    return Call.like(scaled_sum, np.zeros(1), 1.0), numba.float64


@Link
def misdeclared_link():
    return sum_link.call, numba.int64


@kernel
def sum_rows(parts, gain):
    table, totals = parts.arrays
    for row in range(len(totals)):
        totals[row] += parts.add_up(table[1, row], gain)


def run(parts, gain):
    machine_code, address = parts.bind(Call.like(sum_rows, parts, gain))
    machine_code(address, gain)
    return parts.parts.arrays[1]


def test_a_linked_kernel_works_on_pinned_arrays():
    table = np.random.default_rng(0).normal(size=(2, 3, 5))
    assert run(Pinned(Parts(sum_link, (table, np.zeros(3)))), 2) == pytest.approx(2 * table[1].sum(axis=1))


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda parts: pickle.loads(pickle.dumps(parts))])
def test_a_copy_works_on_its_own_arrays(duplicate):
    parts = Pinned(Parts(sum_link, (np.ones((2, 3, 5)), np.zeros(3))))
    totals = run(parts, 1)
    assert run(duplicate(parts), 1).tolist() == [10] * 3
    assert totals.tolist() == [5] * 3


def test_what_would_be_misread_is_refused():
    with pytest.raises(TypeError, match="must return float64"):
        Pinned(Parts(misdeclared_link, ())).bind(sum_link.call)
    with pytest.raises(TypeError, match="contiguous"):
        Pinned(Parts(sum_link, np.zeros(4)[::2])).bind(sum_link.call)
