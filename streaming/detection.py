"""Beats from a whole array, without the cleaning."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from firmware_sim.detector.float_input import detect_block, float_input_init
from streaming.arguments import BeatLead, checked_beat_lead


def detect_beats(x: ArrayLike, fs: float, *, beat_lead: BeatLead = 0) -> NDArray[np.int64]:
    """The indices of the R peaks in a signal, sampled at `fs` Hz, in any unit. NaN marks a missing sample.

    These are the beats that a `Pipeline` reports. Of several leads, shaped (n, leads), `beat_lead` is used:
    an index, or "all".
    """
    source = float_input_init(fs)
    samples = np.asarray(x, np.float64)
    if samples.ndim == 1:
        samples = samples[:, None]
    if samples.ndim != 2 or not 0 < samples.shape[1] <= max(len(samples), 1):
        raise ValueError(f"x must have the shape (n,) or (n, leads), not {samples.shape}")
    index = checked_beat_lead(beat_lead, samples.shape[1])
    if isinstance(beat_lead, str) and samples.shape[1] > 1:
        from firmware_sim.chain.all_leads import AllLeads

        return AllLeads(fs, samples.shape[1]).process(samples.flatten(), last=True)[0]["sample"].copy()
    return detect_block(source[0], samples[:, index], last=True)[0]["sample"].copy()
