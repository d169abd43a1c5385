"""The beat detector: causal, 32-bit integer, and bounded in state and in time per sample.

    counts -> sampling (200 ticks a second) -> bands -> candidates -> decision -> report -> beats

`decision` goes by the `evidence`. `levels`, `shapes` and `rr_estimate` remember what recent beats were like,
and `signal_state` judges the signal as a whole.
"""

from firmware_sim.detector.core import detect, finish_detect
from firmware_sim.detector.state import (
    DETECTOR,
    LARGEST_COUNT,
    LEAD_OFF_COUNT,
    MISSING_COUNT,
    RAW_BEAT,
    most_beats,
    new_detector,
)

__all__ = [
    "DETECTOR",
    "LARGEST_COUNT",
    "LEAD_OFF_COUNT",
    "MISSING_COUNT",
    "RAW_BEAT",
    "detect",
    "finish_detect",
    "most_beats",
    "new_detector",
]
