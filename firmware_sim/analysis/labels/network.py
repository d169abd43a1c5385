"""A perceptron with one hidden layer of rectifiers, and the lists of features that it reads."""

import functools
import json
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from firmware_sim.analysis.ticks import ONE, ZERO, f32
from firmware_sim.core.jit import inline, step
from firmware_sim.core.structs import F32, I32, Array

MOST_FEATURES = 80
WEIGHTS_FILE = Path(__file__).with_name("weights.json")  # `python -m bench.rhythm train` writes it
TINY = f32(1e-30)


class Features:
    """Each has no unit and lies from -1 to 1, whatever the lead's gain and polarity."""

    count: I32
    values: Annotated[Array[F32], MOST_FEATURES]


@inline
def put(features: Features, value: float) -> None:
    features.values[np.uint64(features.count)] = value if abs(value) <= ONE else ZERO
    features.count += 1


@inline
def contrast(a: float, b: float) -> float:
    """Of two positive values. It is about half the logarithm of their ratio, but bounded."""
    return (a - b) / (a + b + TINY)


@functools.cache
def stored_weights() -> dict[str, Any]:
    return dict(json.loads(WEIGHTS_FILE.read_text(encoding="utf-8")))


@step
def evaluate(weights: Array[float], features: Features, hidden: Array[float], scores: Array[float]) -> None:
    """`weights` has a row of biases and a row for each feature, and then the same for the hidden units."""
    width, at = len(hidden), len(hidden) * (features.count + 1)
    for unit in range(width):
        hidden[unit] = weights[unit]
    for i in range(features.count):
        value, row = features.values[i], (i + 1) * width
        for unit in range(width):
            hidden[unit] += value * weights[np.uint64(row + unit)]
    for k in range(len(scores)):
        score = weights[at + k]
        for unit in range(width):
            score += max(hidden[unit], ZERO) * weights[np.uint64(at + (unit + 1) * len(scores) + k)]
        scores[k] = score
