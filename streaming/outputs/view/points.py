"""Samples as a page gets them."""

import base64

import numpy as np

from drivers.source import Samples


def extremes(buckets: Samples) -> Samples:
    """The lowest and highest value of each row, in their order, so that thinning hides no peak or gap."""
    places = np.sort(np.column_stack([buckets.argmin(axis=1), buckets.argmax(axis=1)]), axis=1)
    return np.take_along_axis(buckets, places, axis=1).ravel()


def packed(values: Samples) -> str:
    """As bytes, because JSON has no NaN."""
    return base64.b64encode(values.astype("<f8").tobytes()).decode("ascii")
