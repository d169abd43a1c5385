"""Stages that are small enough to build in a moment."""

import math
from functools import partial

import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros

from firmware_sim.core.jit import kernel
from firmware_sim.export.packing import pack
from firmware_sim.export.stage import Input, Output, Stage, split

TALLY = np.dtype([("total", np.int32), ("history", np.int16, (6,))], align=True)


@kernel
def flush_total(state, output):
    output[0] = state[0].total
    return 1


@kernel
def running_total(state, samples, output):
    tally = state[0]
    for index in range(len(samples)):
        tally.total += samples[index]
        output[index] = tally.total + tally.history[index % 6]
    return len(samples)


@kernel
def exponential(state, samples, output):
    for index in range(len(samples)):
        output[index] = math.exp(samples[index])
    return len(samples)


@kernel
def allocating(state, samples, output):
    output[: len(samples)] = samples * 2
    return len(samples)


@kernel
def arithmetic(state, samples, output):
    """For each pair of samples, all the operations that some ARM core lacks an instruction for."""
    for pair in range(len(samples) // 2):
        a, b, result = samples[2 * pair], samples[2 * pair + 1], output[11 * pair :]
        result[0], result[1], result[2] = a // b, a % b, a * b
        result[3], result[4] = np.uint64(a) // np.uint64(b), np.uint64(a) >> np.uint64(b & 63)
        result[5], result[6] = a << (b & 63), a >> (b & 63)
        result[7], result[8] = np.uint32(a) // np.uint32(b | 1), np.uint32(a) % np.uint32(b | 1)
        result[9] = np.int16(a) // np.int16(b | 1)
        result[10] = leading_zeros(np.int32(a))
    return len(samples) // 2 * 11


@kernel
def rounding(state, samples, output):
    """In double precision as written, with all that a narrowed stage gets from no library."""
    for index in range(len(samples)):
        x, result = samples[index] + 0.0, output[9 * index :]
        result[0], result[1], result[2], result[3] = np.rint(x), np.floor(x), np.ceil(x), math.sqrt(abs(x))
        result[4], result[5] = int(x), math.ldexp(x, -3)
        result[6], result[7], result[8] = (int(x) << 20) * 1.0, 0.0 / (abs(x) + 1e-300), math.log2(abs(x))
    return 9 * len(samples)


def in_thousandths(signal, block_samples):
    return split(np.nan_to_num(1000 * signal).astype(np.int32), block_samples)


def kernels(process):
    return {"process": process, "flush": flush_total}


def toy(process, dtype=np.int32, spare_outputs=0, total=7, narrowed=False):
    state = np.zeros(1, TALLY)
    state["total"], state["history"] = total, [0, 0, -1, -1, 5, 0]
    c_type = "float" if dtype == np.float32 else f"{np.dtype(dtype).name}_t"
    return Stage(
        "toy",
        pack(state),
        inputs=(Input("samples", np.dtype(dtype), c_type),),
        feed=in_thousandths,
        outputs=(Output("results", np.dtype(dtype), c_type, 1, spare_outputs, flush_room=1),),
        kernels=partial(kernels, process),
        narrowed=narrowed,
    )
