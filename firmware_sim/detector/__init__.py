"""The beat detector: causal, 32-bit integer, and bounded in state and in time per sample.

    counts -> sampling -> tone -> impulses -> bands -> candidates -> decision -> report -> beats

`waveform`, `pacing` and `repetition` describe a candidate further, and `evidence` scores it for `decision`.
`amplitudes`, `shapes` and `rr_estimate` remember what recent beats were like, and `signal_state` judges the
signal as a whole. docs/detector.md follows one beat through them.
"""

from firmware_sim.detector.core import detector_flush, detector_process
from firmware_sim.detector.state import (
    DETECTOR,
    LARGEST_COUNT,
    LEAD_OFF_COUNT,
    MISSING_COUNT,
    RAW_BEAT,
    detector_init,
    most_beats,
)

__all__ = [
    "DETECTOR",
    "LARGEST_COUNT",
    "LEAD_OFF_COUNT",
    "MISSING_COUNT",
    "RAW_BEAT",
    "detector_flush",
    "detector_init",
    "detector_process",
    "most_beats",
]
