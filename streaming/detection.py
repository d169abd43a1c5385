"""Beats from a whole array, without the cleaning."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from firmware_sim.core.events import BEAT, STATE_CHANGE
from firmware_sim.detector.float_input import detect_block, float_input_init, most_beats, most_changes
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
    # One layout, so that one compiled kernel serves every caller.
    lead = np.ascontiguousarray(samples[:, index]).view()
    lead.flags.writeable = False
    beats = np.empty(most_beats(len(lead), fs), BEAT)
    changes = np.empty(most_changes(len(lead), fs), STATE_CHANGE)
    found, _ = detect_block(source, lead, True, beats, changes)
    return beats["sample"][:found].copy()
