"""All that the detector remembers. The caller owns it, and a copy continues identically."""

import numpy as np
from numpy.typing import NDArray

from firmware_sim.core.events import MORPHOLOGY_CLASSES

TICK_HZ = 200  # the rate that Pan and Tompkins's equations are written for
LOWEST_FS = 40
HIGHEST_FS = 20_000

# Counts lie within +-LARGEST_COUNT, at any offset. A QRS should span from about 16 to 2**18 of them.
LARGEST_COUNT = 2**29
MISSING_COUNT = -(2**31)
LEAD_OFF_COUNT = MISSING_COUNT + 1

TICK_BITS = 12  # a tick is divided into 2**12 parts of time

# Each signal lies in a line of slots: its history, then a block of new ticks. When the block is full,
# the line slides back. So every window is contiguous. The block's length changes no result.
HISTORY = 64
IMPULSE_LAG = 5  # the bands read the ticks this late
SPARE = TICK_HZ // LOWEST_FS - 1  # the sample that fills the block may last this many ticks more
FIRMWARE_BLOCK = 38  # the longest that leaves the whole state within 8 KiB

QUEUE = 16  # candidates: about three seconds of them
VIEW_POINTS = 24
RECENT_INTERVALS = 8
WINDOW_S = 0.5  # the signal's state is judged this often
FIRST_TONE_CHECK_S = 0.2  # when the filters first hold enough to measure a tone


def ticks(milliseconds: int) -> int:
    return milliseconds * TICK_HZ // 1000


REACH = ticks(50)  # how far the R peak may lie from the middle of a QRS
# A gap no longer than this can neither hide a QRS nor move the baseline.
BRIDGED_PARTS = ticks(20) << TICK_BITS


def most_beats(samples: int, fs: float) -> int:
    """Room for the beats that so many samples, or the end of the stream, can decide."""
    return int(6 * samples / fs) + QUEUE + 2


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
    ("area", np.int32),  # of the tick being filled
    ("offset", np.int32),
    ("value", np.int32),  # the last sample, less the offset
    ("missing_parts", np.int32),  # how long samples have been missing; saturates
    ("gaps", np.int32),  # as the GAP bits of `sampling` lay them out
)

# How large something is, as levels (1/256 octave): in each band, and from peak to peak in the trace.
FAST, SLOW, SHARP, SPAN = range(4)
MEASURES = 4


def _shape(kind: type[np.integer]) -> np.dtype[np.void]:
    """A beat's form, seen three ways. Each view has unit length."""
    return _record(
        ("sharp", kind, (VIEW_POINTS,)),  # the band that motion spares
        ("slow", kind, (VIEW_POINTS,)),  # the band that muscle noise and hum spare
        ("broad", kind, (VIEW_POINTS,)),  # the smoothed trace, which tells wide beats from narrow ones
    )


CANDIDATE = _record(
    ("tick", np.int32),  # of the R peak
    ("sample", np.uint32),
    ("level", np.int16, (MEASURES,)),
    ("before", np.int16),  # levels of the fast band on either side
    ("after", np.int16),
    ("likeness", np.int16),  # correlation with the best of the common shapes
    ("over_like", np.int16),  # how far it stands above that shape's beats, in the slow band
    ("period", np.int16),  # ticks since its twin; 0 for none
    ("run_ticks", np.int16),  # how long twins have come at this period
    ("twin_age", np.int8),  # how far back in the queue the twin lies
    ("repeats", np.int8),  # it is a wave of a rhythm
    ("waveform", np.int8),  # whether it could be a QRS
    ("side", np.int8),  # +1 if the mark is on an upward peak, -1 if downward; 0 if too faint to look
    ("gaps", np.uint16),
    ("score", np.int16),
    ("shape", _shape(np.int8)),
)

SHAPE_CLASS = _record(
    ("shape", _shape(np.int16)),
    ("level", np.int16, (MEASURES,)),
    ("side", np.int16),
    ("waveform", np.int16),
    ("beats", np.int16),  # saturates; 0 for a free class
    ("share", np.int16),  # of recent beats
)

RHYTHM = _record(
    ("intervals", np.int16, (RECENT_INTERVALS,)),  # ticks
    ("known", np.int32),
    ("newest", np.int32),
    ("expected", np.int32),  # ticks
)

LEVELS = _record(
    ("known", np.int32),
    ("qrs", np.int16, (MEASURES,)),
    ("noise", np.int16, (MEASURES,)),  # of the candidates that were no beats
)

LAST_BEAT = _record(
    ("exists", np.int32),
    ("tick", np.int32),
    ("tick_before", np.int32),  # of the beat before it
    ("sample", np.uint32),
    ("gaps", np.int32),
    ("quality", np.int32),
    ("level", np.int16, (MEASURES,)),
)

TONE = _record(
    ("k_q20", np.int32),
    ("value", np.int32),
    ("rise", np.int32),
    ("amplitude", np.int32),
    ("usual_error", np.int32),
    ("settling_ticks", np.int32),
    ("recent", np.int32, (4,)),
    ("level", np.int32),
    ("until_check", np.int32),
)

CONDITION = _record(
    ("state", np.int32),  # a SignalState
    ("window_samples", np.int32),
    ("samples_left", np.int32),  # of the present window
    ("highest", np.int32),
    ("lowest", np.int32),
    ("at_highest", np.int32),  # samples of the window that lie exactly there
    ("at_lowest", np.int32),
    ("trace_sum", np.int32),
    ("usable_windows", np.int32),  # since the start, or since the signal came back; saturates
    ("still_windows", np.int32),
    ("dead_windows", np.int32),
    ("loud_windows", np.int16),
    ("swing", np.int16),
    ("crackling", np.int16),
    ("clipped_windows", np.int32),  # counts down from the last clipping
    ("good_history", np.int32),  # a bit a beat, newest lowest
    ("good_rr", np.int32, (RECENT_INTERVALS,)),  # samples between good beats
    ("good_rr_known", np.int32),
    ("good_rr_newest", np.int32),
    ("mean_rr_samples", np.int32),  # in 1/16 sample; 0 unless the signal supports a heart rate
)


def detector_dtype(block_ticks: int) -> np.dtype[np.void]:
    slots = HISTORY + block_ticks + SPARE
    band = _record(
        ("slope", np.int32, (slots,)),  # after the derivative; first, so that LLVM vectorises its loop
        ("low", np.int32, (slots,)),  # after the low-pass
    )
    return _record(
        ("samples", np.uint32),  # index of the next input; wraps
        ("tick", np.int32),  # the last that was looked at; wraps
        ("slot", np.int32),  # where that tick lies
        ("filled", np.int32),  # the slot after the last that holds a tick
        ("ending_ticks", np.int16),  # made up after the end of the stream
        ("has_beat", np.int16),  # `beat` waits for the caller
        ("beat", RAW_BEAT),
        ("sampler", SAMPLER),
        ("tone", TONE),
        ("impulse_floor", np.int32),
        ("impulses", np.int32),
        ("new_rhythm_age", np.int32),
        ("envelope", np.int32),
        ("crest", np.int32),  # the envelope's highest value since it last began to rise
        ("crest_age", np.int32),
        ("queued", np.int32),  # candidates so far; wraps
        ("judged", np.int32),
        ("holding", np.int32),  # `held` waits to be decided
        ("deadline", np.int32),  # the tick at which to decide it, or to relearn
        ("relearn_tick", np.int32),
        ("wary_beats", np.int16),  # for so many more, even a large candidate may be a P wave
        ("first_side", np.int16),  # of the largest candidate before any beat is known
        ("first_level", np.int32),
        ("dominant", np.int32),  # the two commonest classes
        ("runner_up", np.int32),
        ("levels", LEVELS),
        ("last", LAST_BEAT),
        ("rhythm", RHYTHM),
        ("condition", CONDITION),
        ("held", CANDIDATE),
        ("trace", np.int32, (slots + IMPULSE_LAG,)),  # the ticks, summed twice over; wraps
        ("gaps", np.uint16, (slots + IMPULSE_LAG,)),
        ("fast", band),  # its slopes are kept as magnitudes
        ("slow", band),
        ("sharp", band),
        ("wide_scratch", np.int32, (VIEW_POINTS,)),
        ("narrow_scratch", np.int16, (VIEW_POINTS + 2 * REACH,)),
        ("queue", CANDIDATE, (QUEUE,)),
        ("classes", SHAPE_CLASS, (MORPHOLOGY_CLASSES,)),
    )


DETECTOR = detector_dtype(FIRMWARE_BLOCK)


def new_detector(fs: float, dtype: np.dtype[np.void] = DETECTOR) -> NDArray[np.void]:
    """A detector at rest, as a length-1 array."""
    if not LOWEST_FS <= fs <= HIGHEST_FS:
        raise ValueError(f"fs must be from {LOWEST_FS} to {HIGHEST_FS} Hz, not {fs:g}")
    detector = np.zeros(1, dtype)
    detector["slot"], detector["filled"] = HISTORY - 1, HISTORY
    detector["first_level"] = detector["tone"]["level"] = -(2**14)
    detector["rhythm"]["expected"] = ticks(1000)
    sampler = detector["sampler"]
    sampler["sample_parts"] = round((1 << TICK_BITS) * TICK_HZ / fs)
    sampler["parts_left"] = 1 << TICK_BITS
    # The time before the start is a long gap.
    sampler["missing_parts"] = BRIDGED_PARTS + 1
    sampler["gaps"] = detector["gaps"] = 1
    condition = detector["condition"]
    condition["window_samples"] = condition["samples_left"] = round(WINDOW_S * fs)
    detector["tone"]["until_check"] = round(FIRST_TONE_CHECK_S * fs)
    condition["highest"], condition["lowest"] = -(2**31), 2**31 - 1
    return detector
