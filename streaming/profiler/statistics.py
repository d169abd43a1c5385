"""Summaries of measured times."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

# A report, or a part of one: plain data that goes to JSON and comes back the same.
Report: TypeAlias = dict[str, Any]

FORMAT_VERSION = 1

_PERCENTILES = {"p50": 50, "p99": 99, "p99.9": 99.9, "max": 100}


def spread(values: ArrayLike) -> Report | None:
    """The mean and percentiles, or None of no values. A percentile is always a value that occurred."""
    array = np.asarray(values, np.float64)
    if not array.size:
        return None
    found = np.percentile(array, list(_PERCENTILES.values()), method="inverted_cdf")
    return {"mean": rounded(array.mean())} | dict(zip(_PERCENTILES, map(rounded, found), strict=True))


def histogram(values: ArrayLike) -> list[Report]:
    """Counts in bins that double, from the lowest occupied one to the highest, so that the tail shows."""
    octaves = np.ceil(np.log2(np.maximum(values, 1))).astype(int)
    first = int(octaves.min())
    return [
        {"up_to": 2 ** (first + index), "count": int(count)}
        for index, count in enumerate(np.bincount(octaves - first))
    ]


def rounded(value: float) -> float:
    """To five significant digits, which is more than any of these measurements holds."""
    return float(f"{value:.5g}")
