"""What the detector tells its callers: beats, and changes of the signal's state."""

from enum import IntEnum

import numpy as np

MORPHOLOGY_CLASSES = 16
RECENT_BEATS = 64  # how many a stream remembers: over 12 s at 300 bpm

BEAT = np.dtype(
    [
        ("sample", np.int64),  # input index of the R peak
        ("reported", np.int64),  # input index of the sample whose arrival decided the beat
        ("rr_ms", np.float64),  # since the beat before; NaN for the first, and after a gap
        ("heart_rate_bpm", np.float64),  # over the last beats; NaN unless the signal supports a rate
        ("quality", np.uint8),  # 0 to 100
        ("good", np.bool_),  # the quality is high enough to rely on the beat
        ("morphology", np.uint8),  # which recurring shape, below MORPHOLOGY_CLASSES
        ("dominant", np.bool_),  # that shape is the commonest of late
        ("novel", np.bool_),  # the first beat of a shape that now takes this class number
    ],
    align=True,
)


class SignalState(IntEnum):
    """How far the signal can be trusted."""

    STARTING = 0  # too little signal has been seen to tell
    GOOD = 1
    NOISY = 2
    CLIPPING = 3
    FLAT = 4
    LEAD_OFF = 5
    MISSING = 6  # samples have stopped arriving

    @property
    def label(self) -> str:
        """The name that files and displays use."""
        return self.name.lower()


# From `sample` on, the signal is in `state`, a SignalState.
STATE_CHANGE = np.dtype([("sample", np.int64), ("state", np.uint8)], align=True)
