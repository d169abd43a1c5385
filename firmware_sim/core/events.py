"""What the chain tells its callers: beats, their waves and labels, episodes, and the signal's states."""

from enum import IntEnum

import numpy as np

from firmware_sim.core.structs import F32, F64, I64, U8, U32, Bool, dtype_of

MORPHOLOGY_CLASSES = 16
RECENT_BEATS = 64  # how many a stream remembers: over 12 s at 300 bpm
LONG_AGO = -(2**60)  # the sample index of what has not happened yet; a difference from it cannot overflow


class Beat:
    sample: I64  # input index of the R peak
    reported: I64  # input index of the sample whose arrival decided the beat
    rr_ms: F64  # since the beat before; NaN for the first, and after a gap
    heart_rate_bpm: F64  # over the last beats; NaN unless the signal supports a rate
    quality: U8  # 0 to 100
    good: Bool  # the quality is high enough to rely on the beat
    morphology: U8  # which recurring shape, below MORPHOLOGY_CLASSES
    dominant: Bool  # that shape is the commonest of late
    novel: Bool  # the first beat of a shape that now takes this class number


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


class StateChange:
    sample: I64  # from this input index on
    state: U8  # the signal is in this SignalState


class AnalysedBeat:
    """One beat's waves and label. A mark is an input index, or NO_MARK; a measure not taken is NaN."""

    sample: I64  # input index of the R peak
    p_onset: I64
    p_peak: I64
    p_end: I64
    qrs_onset: I64
    qrs_end: I64
    t_peak: I64
    t_end: I64
    pr_ms: F32  # from the P wave's onset to the QRS onset
    qrs_ms: F32
    qt_ms: F32  # from the QRS onset to the T wave's end
    qtc_ms: F32  # by Fridericia's formula
    st_mv: F32  # 60 ms after the QRS, above the level before it; in the input's unit
    p_ms: F32  # the P wave's duration
    p_mv: F32  # its height above the line through its ends; in the input's unit
    label: U32  # a letter: N normal, S supraventricular, V ventricular, or Q if that cannot be told
    label_log_odds: F32  # how much likelier that label is than the next
    rr_ms: F32  # since the beat before; NaN if a gap, noise or a loose lead makes that unreliable
    irregular_log_odds: F32  # above 0 the beat speaks for an irregular rhythm, and below 0 against one


class EpisodeKind(IntEnum):
    IRREGULAR_RHYTHM = 0
    PAUSE = 1
    BRADYCARDIA = 2
    TACHYCARDIA = 3
    VENTRICULAR_RUN = 4
    BIGEMINY = 5

    @property
    def label(self) -> str:
        """The name that files and Python use."""
        return self.name.lower()


class Episode:
    start: I64  # input index of its first beat
    end: I64  # and of its last, or ONGOING
    kind: U8  # an EpisodeKind


NO_MARK = ONGOING = -1
LABELS = "NSVQ"
LABEL_N, LABEL_S, LABEL_V, LABEL_Q = map(ord, LABELS)
ANALYSED_BEAT = dtype_of(AnalysedBeat)
BEAT, STATE_CHANGE = dtype_of(Beat), dtype_of(StateChange)
EPISODE = dtype_of(Episode)

# In Python a label and a kind are text. numpy stores a letter as its code, so a record is the same bytes.
_FIELDS = [(name, "U1" if name == "label" else ANALYSED_BEAT[name]) for name in ANALYSED_BEAT.names or ()]
NO_WAVES = np.empty(0, np.dtype(_FIELDS, align=True))
NO_EPISODES = np.empty(0, [("kind", "U16"), ("start", np.int64), ("end", np.int64)])
