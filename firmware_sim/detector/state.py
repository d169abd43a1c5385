"""All that the detector remembers. The caller owns it, and a copy continues identically."""

import numpy as np
from numpy.typing import NDArray

from firmware_sim.beats import MORPHOLOGY_CLASSES

TICK_HZ = 200  # the rate that Pan and Tompkins's equations are written for
LOWEST_FS = 100
HIGHEST_FS = 20_000

# Counts lie within +-LARGEST_COUNT, at any offset. A QRS should span from about 16 to 2**18 of them.
LARGEST_COUNT = 2**29
MISSING_COUNT = -(2**31)
LEAD_OFF_COUNT = MISSING_COUNT + 1

TICK_BITS = 12  # a tick is divided into 2**12 parts of time
TRACE_TICKS = 128  # of history
BAND_TICKS = 64
QUEUE = 16  # candidates: more than arise while the levels are learned
OUTBOX = 4  # beats: a tick reports at most one, and a sample lasts at most four ticks
VIEW_POINTS = 24
RECENT_INTERVALS = 8


def ticks(milliseconds: int) -> int:
    return milliseconds * TICK_HZ // 1000


def most_beats(samples: int, fs: float) -> int:
    """Room for the beats that so many samples, or the end of the stream, can decide; fetal ones too."""
    return int(10 * samples / fs) + QUEUE + 2


def _record(*fields: tuple[object, ...]) -> np.dtype[np.void]:
    return np.dtype(list(fields), align=True)


RAW_BEAT = _record(
    ("sample", np.uint32),  # input index of the R peak; wraps
    ("reported", np.uint32),  # input index of the sample that decided the beat; wraps
    ("rr_samples", np.uint32),  # 0 for the first beat, and after a gap
    ("mean_rr_samples", np.uint32),  # in 1/16 sample; 0 unless the signal supports a heart rate
    ("quality", np.uint8),
    ("good", np.uint8),
    ("morphology", np.uint8),
    ("dominant", np.uint8),
    ("novel", np.uint8),
)

SAMPLER = _record(
    ("sample_parts", np.int32),  # how long an input sample lasts, in parts of a tick
    ("parts_left", np.int32),  # of the tick being filled
    ("parts_unspent", np.int32),  # of the sample being read
    ("area", np.int32),
    ("offset", np.int32),
    ("value", np.int32),  # the last sample, less the offset
    ("missing_parts", np.int32),  # how long samples have been missing; saturates
    ("gaps", np.int32),  # runs of missing samples so far
)

BAND = _record(
    ("low", np.int32, (BAND_TICKS,)),  # after the low-pass
    ("slope", np.int32, (BAND_TICKS,)),  # after the derivative
    ("high", np.int32, (8,)),  # after the high-pass
    ("low_sum", np.int32),
)

# A beat's form, each view scaled to unit length.
SHAPE = _record(
    ("sharp", np.int16, (VIEW_POINTS,)),  # the band that motion spares
    ("slow", np.int16, (VIEW_POINTS,)),  # the band that muscle noise and hum spare
    ("broad", np.int16, (VIEW_POINTS,)),  # the smoothed trace, which tells wide beats from narrow ones
)

CANDIDATE = _record(
    ("tick", np.int32),  # of the R peak
    ("sample", np.uint32),
    ("gaps", np.int16),
    ("side", np.int16),  # +1 if the mark is on an upward peak, else -1
    ("fast", np.int16),  # levels: in each band, and from peak to peak
    ("slow", np.int16),
    ("sharp", np.int16),
    ("span", np.int16),
    ("before", np.int16),  # levels of the fast band on either side
    ("after", np.int16),
    ("likeness", np.int16),  # correlation with the best of the common shapes
    ("like_slow", np.int16),
    ("score", np.int16),
    ("shape", SHAPE),
)

SHAPE_CLASS = _record(
    ("shape", SHAPE),
    ("side", np.int16),
    ("span", np.int16),
    ("slow", np.int16),
    ("beats", np.int16),  # saturates; 0 for a free class
    ("share", np.int16),  # of recent beats
)

RHYTHM = _record(
    ("intervals", np.int16, (RECENT_INTERVALS,)),  # ticks, newest first
    ("known", np.int32),
    ("expected", np.int32),  # ticks; 0 while unknown
    ("scatter", np.int32),
)

LEVELS = _record(
    ("known", np.int32),
    ("qrs_fast", np.int32),
    ("qrs_slow", np.int32),
    ("qrs_sharp", np.int32),
    ("qrs_span", np.int32),
    ("noise_fast", np.int32),
    ("noise_slow", np.int32),
    ("noise_sharp", np.int32),
    ("noise_span", np.int32),
)

LAST_BEAT = _record(
    ("tick", np.int32),
    ("sample", np.uint32),
    ("gaps", np.int32),
    ("fast", np.int32),
    ("span", np.int32),
    ("sharpness", np.int32),
    ("exists", np.int32),
    ("good", np.int32),
    ("trusted", np.int32),
    ("tick_before", np.int32),
)

CONDITION = _record(
    ("state", np.int32),  # a SignalState
    ("ticks_left", np.int32),  # of the present window
    ("highest", np.int32),
    ("lowest", np.int32),
    ("at_highest", np.int32),  # samples of the window that lie exactly there
    ("at_lowest", np.int32),
    ("value_sum", np.int32),
    ("present_ticks", np.int32),
    ("usable_windows", np.int32),  # since the start, or since the signal came back; saturates
    ("still_windows", np.int32),
    ("clipped_windows", np.int32),  # counts down from the last clipping
    ("good_history", np.int32),  # a bit a beat, newest lowest
    ("good_rr", np.int32, (RECENT_INTERVALS,)),  # samples between good beats, newest first
    ("good_rr_known", np.int32),
    ("mean_rr_samples", np.int32),  # in 1/16 sample; 0 unless the signal supports a heart rate
)

DETECTOR = _record(
    ("samples", np.uint32),  # index of the next input; wraps
    ("tick", np.int32),  # the newest; wraps
    ("news", np.int32),  # a beat waits in the outbox, or the state has changed
    ("ending_ticks", np.int32),  # made up after the end of the stream
    ("sampler", SAMPLER),
    ("envelope", np.int32),
    ("crest", np.int32),  # the envelope's highest value since it last began to rise
    ("crest_age", np.int32),
    ("queued", np.int32),  # candidates so far; wraps
    ("judged", np.int32),
    ("holding", np.int32),
    ("deadline", np.int32),  # the tick at which the held candidate is decided
    ("relearn_tick", np.int32),
    ("first_side", np.int32),  # of the largest candidate before any beat is known
    ("first_level", np.int32),
    ("dominant", np.int32),
    ("runner_up", np.int32),
    ("outgoing", np.int32),
    ("levels", LEVELS),
    ("last", LAST_BEAT),
    ("rhythm", RHYTHM),
    ("condition", CONDITION),
    ("outbox", RAW_BEAT, (OUTBOX,)),
    ("held", CANDIDATE),
    ("trace", np.int32, (TRACE_TICKS,)),
    ("gaps", np.uint8, (BAND_TICKS,)),
    ("fast", BAND),
    ("slow", BAND),
    ("sharp", BAND),
    ("wide", np.int32, (48,)),  # scratch
    ("narrow", np.int16, (48,)),  # scratch
    ("queue", CANDIDATE, (QUEUE,)),
    ("classes", SHAPE_CLASS, (MORPHOLOGY_CLASSES,)),
    ("tune", np.int16, (80,)),
)

LEARNING_TICKS = ticks(2300)  # holds a whole beat even at 30 bpm
WINDOW_TICKS = ticks(500)  # the signal's state is judged this often
BRIDGED_PARTS = ticks(20) << TICK_BITS  # a longer gap may end at another baseline


def new_detector(fs: float, *, fetal: bool = False) -> NDArray[np.void]:
    """A detector at rest, as a length-1 array.

    A fetal heart beats about twice as fast as an adult's, with a QRS half as wide, so it gets the same
    rules on a clock that ticks twice as fast.
    """
    if not LOWEST_FS <= fs <= HIGHEST_FS:
        raise ValueError(f"fs must be from {LOWEST_FS} to {HIGHEST_FS} Hz, not {fs:g}")
    detector = np.zeros(1, DETECTOR)
    sampler = detector["sampler"]
    sampler["sample_parts"] = round((1 << TICK_BITS) * TICK_HZ * (2 if fetal else 1) / fs)
    sampler["parts_left"] = 1 << TICK_BITS
    sampler["missing_parts"] = BRIDGED_PARTS + 1  # so that the first sample sets the offset
    detector["gaps"] = 1  # nothing was seen before the start
    detector["first_level"] = -(2**14)
    condition = detector["condition"]
    condition["ticks_left"] = WINDOW_TICKS
    condition["highest"], condition["lowest"] = -(2**31), 2**31 - 1
    from firmware_sim.detector.tune import DEFAULTS

    detector["tune"][0, : len(DEFAULTS)] = list(DEFAULTS.values())
    return detector
