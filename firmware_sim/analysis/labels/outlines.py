"""An outline is a stretch of a beat in a few numbers, by which it is compared with other beats."""

import math

import numpy as np

from firmware_sim.analysis.labels.network import TINY
from firmware_sim.analysis.ticks import ZERO, f32
from firmware_sim.core.jit import step
from firmware_sim.core.structs import Array


@step
def take_outline(levels: Array[float], first: int, stride: int, span: int, outline: Array[float]) -> None:
    """The rise over `span` ticks, at every `stride` ticks."""
    for i in range(len(outline)):
        at = first + i * stride
        outline[i] = levels[np.uint64(at + span)] - levels[np.uint64(at)]


@step
def energy(outline: Array[float]) -> float:
    total = ZERO
    for i in range(len(outline)):
        total += outline[i] * outline[i]
    return total


@step
def compare(a: Array[float], b: Array[float]) -> tuple[float, float]:
    """Their correlation, and the energy of their difference."""
    aa = bb = ab = ZERO
    for i in range(len(a)):
        aa, bb, ab = aa + a[i] * a[i], bb + b[i] * b[i], ab + a[i] * b[i]
    return ab / (root(aa) * root(bb) * f32(1.001) + TINY), max(aa + bb - ab - ab, ZERO)


@step
def blend(mean: Array[float], outline: Array[float], weight: float) -> None:
    for i in range(len(mean)):
        mean[i] += weight * (outline[i] - mean[i])


@step
def root(value: float) -> float:
    return f32(math.sqrt(value))
