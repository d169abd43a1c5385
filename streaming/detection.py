"""Beats from a whole array, without the cleaning."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from firmware_sim.core.events import BEAT, STATE_CHANGE
from firmware_sim.detector.float_input import detect_block, float_input_init, most_beats, most_changes


def detect_beats(x: ArrayLike, fs: float) -> NDArray[np.int64]:
    """The indices of the R peaks in one lead, sampled at `fs` Hz, in any unit. NaN marks a missing sample.

    These are the beats that a `Pipeline` reports. Of several leads, shaped (n, leads), the first is used.
    """
    source = float_input_init(fs)
    samples = np.asarray(x, np.float64)
    if samples.ndim == 2 and 0 < samples.shape[1] <= max(len(samples), 1):
        samples = samples[:, 0]
    if samples.ndim != 1:
        raise ValueError(f"x must have the shape (n,) or (n, leads), not {samples.shape}")
    # One layout, so that one compiled kernel serves every caller.
    lead = np.ascontiguousarray(samples).view()
    lead.flags.writeable = False
    beats = np.empty(most_beats(len(lead), fs), BEAT)
    changes = np.empty(most_changes(len(lead), fs), STATE_CHANGE)
    found, _ = detect_block(source, lead, True, beats, changes)
    return beats["sample"][:found].copy()
