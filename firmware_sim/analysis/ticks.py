"""The trace as the analysis sees it: its slope at 250 Hz, in single precision, whatever the input's rate.

A tick is one sample at that rate. Slopes carry no offset, so pieces of different beats can be averaged.
"""

from collections.abc import Callable
from typing import Annotated, cast

import numpy as np

from firmware_sim.core.jit import inline, step
from firmware_sim.core.ring import ring_put
from firmware_sim.core.structs import F32, I64, Array, Floats

TICK_HZ = 250
RING_TICKS = 1024  # holds the P wave of a beat that is reported 3.5 s late

f32 = cast(Callable[[float], float], np.float32)
ZERO, HALF, ONE, TWO, NAN = f32(0), f32(0.5), f32(1), f32(2), f32(np.nan)


def ticks(ms: float) -> int:
    return round(ms * TICK_HZ / 1000)


@inline
def real(count: int) -> float:
    """A small integer as a float. numba would make the product of an integer and a float a double."""
    return f32(np.int32(count))  # type: ignore[arg-type]


@inline
def nearest(value: float) -> int:
    return int(np.int32(value + HALF if value > ZERO else value - HALF))


class Resampler:
    taken: I64  # index of the next sample
    count: I64  # of ticks
    ticks_per_sample: F32
    phase: F32  # how much of the next tick lies before the last sample
    area: F32  # under the trace, in that part
    last_sample: F32
    last_tick: F32
    slopes: Annotated[Array[F32], RING_TICKS]  # a ring: each tick less the one before, or NaN


def resampler_init(resampler: Resampler, fs: float, first_sample: int) -> None:
    resampler.taken, resampler.ticks_per_sample = first_sample, TICK_HZ / fs
    resampler.last_sample = resampler.last_tick = NAN
    resampler.slopes.fill(NAN)


@step
def resampler_process(resampler: Resampler, trace: Floats, first: int, stride: int, count: int) -> None:
    """Takes `count` samples of `trace`. A tick is the mean of the straight lines that join them."""
    width, phase, area = resampler.ticks_per_sample, resampler.phase, resampler.area
    level, last_tick, made, per_tick = (
        resampler.last_sample,
        resampler.last_tick,
        resampler.count,
        ONE / width,
    )
    for i in range(count):
        sample = f32(trace[np.uint64(first + i * stride)])
        rise, left = (sample - level) * per_tick, width
        while phase + left >= ONE:
            part = ONE - phase
            tick = area + part * (level + HALF * part * rise)
            ring_put(resampler.slopes, made, tick - last_tick)
            level, left, last_tick, made = level + part * rise, left - part, tick, made + 1
            phase = area = ZERO
        area += HALF * left * (level + sample)
        phase, level = phase + left, sample
    resampler.phase, resampler.area, resampler.last_sample = phase, area, level
    resampler.last_tick, resampler.count, resampler.taken = last_tick, made, resampler.taken + count


@inline
def ticks_ago(resampler: Resampler, sample: int) -> float:
    """How far a recent sample lies before the middle of the next tick."""
    return real(resampler.taken - 1 - sample) * resampler.ticks_per_sample + HALF - resampler.phase
