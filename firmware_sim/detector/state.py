"""All that the detector remembers. The caller owns it, and a copy continues identically.

A name ends in its number format. `_q8` is a logarithm, log2 times 256, so 256 is an octave and ratios are
differences. `_q10` is a correlation, with 1024 for 1. `_q12` is a time in 1/4096 tick, and `_q4` a weight.
"""

from typing import Annotated

from firmware_sim.core.events import MORPHOLOGY_CLASSES
from firmware_sim.core.structs import I8, I16, I32, U8, U16, U32, Array, allocate, dtype_of

TICK_HZ = 200  # the rate that Pan and Tompkins's equations are written for; a tick is one sample at it
LOWEST_FS = 40
HIGHEST_FS = 20_000
TICK_BITS = 12
TICK_Q12 = 1 << TICK_BITS

# Counts lie within +-LARGEST_COUNT, at any offset. A QRS should span from about 16 to 2**18 of them.
LARGEST_COUNT = 2**29
MISSING_COUNT = -(2**31)
LEAD_OFF_COUNT = MISSING_COUNT + 1

# Each signal lies in a line of slots: its history, then a block of new ticks. When the block is full,
# the line slides back. So every window is contiguous. The block's length changes no result.
HISTORY = 64
SPARE = TICK_HZ // LOWEST_FS - 1  # the sample that fills the block may last this many ticks more
IMPULSE_LAG = 5  # the bands read the ticks this late
FIRMWARE_BLOCK = 55  # the longest that leaves the whole state within 8 KiB

QUEUE = 16  # candidates: about three seconds of them
WINDOW_POINTS = 24
RECENT_INTERVALS = 8
FRAME_S = 0.5  # the signal's state is judged this often
FIRST_TONE_CHECK_S = 0.2  # when the filters first hold enough to measure a tone

# A wave's amplitude is measured in each band, and from peak to peak in the smoothed trace.
BAND20, BAND10, BAND30, HEIGHT = range(4)
MEASURES = 4


def ticks(milliseconds: int) -> int:
    return milliseconds * TICK_HZ // 1000


REACH = ticks(50)  # how far the R peak may lie from the middle of a QRS
BRIDGED_Q12 = ticks(20) * TICK_Q12  # a gap no longer than this can neither hide a QRS nor move the baseline


def most_beats(samples: int, fs: float) -> int:
    """The capacity for the beats that so many samples, or the end of the stream, can decide."""
    return int(6 * samples / fs) + QUEUE + 2


class RawBeat:
    sample: U32  # the R peak's index in the input; wraps at 2^32
    reported: U32  # the index of the sample that decided the beat
    rr_samples: U32  # since the beat before; 0 for the first, and after a gap
    mean_rr_samples: U32  # in 1/16 sample; 0 unless the signal supports a heart rate
    quality: U8  # 0 to 100
    good: U8  # 1 if the quality is high enough to rely on the beat
    morphology: U8  # which recurring shape it has, below 16
    dominant: U8  # 1 if that shape is the commonest of late
    novel: U8  # 1 for the first beat of a shape that now takes this number


class Resampler:
    sample_q12: I32  # how long an input sample lasts
    left_q12: I32  # of the tick being filled
    area: I32  # of the tick being filled
    offset: I32
    value: I32  # the last sample, less the offset
    missing_q12: I32  # how long samples have been missing; saturates
    gaps: I32  # as the GAP bits of `sampling` lay them out


class Tone:
    k_q20: I32  # its frequency, as 2 - 2 cos w; 0 while the oscillator rests
    value: I32  # the oscillator's
    rise: I32  # since the tick before
    amplitude: I32
    usual_error: I32
    settling_ticks: I32  # until `recent` can be believed
    recent: Annotated[Array[I32], 4]  # what was left of the last ticks, newest first
    until_check: I32  # samples


Log2s = Annotated[Array[I16], MEASURES]


class CandidateWindows:
    """A wave's form, seen three ways. Each window is normalised to the length 2**7."""

    band30: Annotated[Array[I8], WINDOW_POINTS]  # the band that motion spares
    band10: Annotated[Array[I8], WINDOW_POINTS]  # the band that muscle noise and hum spare
    broad: Annotated[Array[I8], WINDOW_POINTS]  # the smoothed trace, which tells wide beats from narrow ones


class ClassWindows:
    """The same, to the length 2**12, so that a running mean can move them a little."""

    band30: Annotated[Array[I16], WINDOW_POINTS]
    band10: Annotated[Array[I16], WINDOW_POINTS]
    broad: Annotated[Array[I16], WINDOW_POINTS]


class Candidate:
    tick: I32  # of the R peak
    sample: U32
    log2_q8: Log2s
    before_q8: I16  # the 20 Hz band on either side
    after_q8: I16
    match_q10: I16  # its correlation with the better of the two commonest classes
    over_class_q8: I16  # how far it stands above that class's beats, in the 10 Hz band
    period: I16  # ticks since its twin; 0 for none
    run_ticks: I16  # how long twins have come at this period
    twin_age: I8  # how far back in the queue the twin lies
    repeats: I8  # it is a wave of a rhythm
    waveform: I8  # whether it could be a QRS, as `waveform` judges
    side: I8  # +1 if the mark is on an upward peak, -1 if downward; 0 if it cannot be a beat
    gaps: U16
    score_q8: I16
    windows: CandidateWindows


class ShapeClass:
    windows: ClassWindows
    log2_q8: Log2s
    side: I16
    waveform: I16
    beats: I16  # saturates; 0 for a free class
    share: I16  # of recent beats


class RrEstimate:
    intervals: Annotated[Array[I16], RECENT_INTERVALS]  # a ring, in ticks
    known: I32
    newest: I32
    expected: I32  # ticks


class Amplitudes:
    known: I32
    qrs_q8: Log2s
    noise_q8: Log2s  # of the candidates that were no beats


class LastBeat:
    exists: I32
    tick: I32
    tick_before: I32  # of the beat before it
    sample: U32
    gaps: I32
    quality: I32
    log2_q8: Log2s


class SignalWatch:
    """The counts of frames saturate."""

    state: I32  # a SignalState
    frame_samples: I32
    samples_left: I32  # of the present frame
    highest: I32
    lowest: I32
    at_highest: I32  # samples of the frame that lie exactly there
    at_lowest: I32
    trace_sum: I32
    usable_frames: I32  # since the start, or since the signal came back
    still_frames: I32  # in a row, far smaller than a beat
    dead_frames: I32  # in a row, with no change at all
    loud_frames: I16  # in a row, at least half as high as a beat
    height_q8: I16  # of the last frame
    crackling: I16  # the last frame had many impulses
    clipped_frames: I32  # counts down from the last clipping
    good_history: I32  # a bit a beat, newest lowest
    good_rr: Annotated[Array[I32], RECENT_INTERVALS]  # a ring, in samples; 0 unless both beats were good
    good_rr_known: I32
    good_rr_newest: I32
    mean_rr_samples: I32  # in 1/16 sample; 0 unless the signal supports a heart rate


class Detector:
    samples: U32  # index of the next input; wraps
    tick: I32  # the last that was looked at; wraps
    slot: I32  # where that tick lies
    filled: I32  # the slot after the last that the bands hold
    ending_ticks: I16  # made up after the end of the stream
    has_beat: I16  # `beat` waits for the caller
    beat: RawBeat
    resampler: Resampler
    tone: Tone
    impulse_floor: I32  # a smaller jump does no harm
    impulses: I32  # in this frame
    new_rhythm_age: I32  # how far back in the queue a rhythm has just been found to begin
    envelope: I32
    peak: I32  # the envelope's highest value since it last began to rise
    peak_age: I32
    queued: I32  # candidates so far; wraps
    judged: I32
    holding: I32  # `held` waits to be decided
    deadline: I32  # the tick at which to decide it, or to relearn
    relearn_tick: I32
    wary_beats: I16  # for so many more, even a large candidate may be a P wave
    first_side: I16  # of the largest candidate before any beat is known
    first_q8: I32
    dominant: I32  # the two commonest classes
    runner_up: I32
    amplitudes: Amplitudes
    last: LastBeat
    rr: RrEstimate
    signal: SignalWatch
    held: Candidate
    trace: Annotated[Array[I32], "lagged_slots"]  # the ticks, summed twice over; wraps
    gaps: Annotated[Array[U16], "lagged_slots"]
    weighted: Annotated[Array[I32], "slots"]  # those sums, with the derivative's weights; wraps
    smoothed: Annotated[Array[I32], "slots"]  # the 20 Hz band's low-pass
    band10: Annotated[Array[I32], "slots"]  # each band's slope
    band20: Annotated[Array[I32], "slots"]  # as a magnitude, since nothing needs its sign
    band30: Annotated[Array[I32], "slots"]
    wide_scratch: Annotated[Array[I32], WINDOW_POINTS]
    narrow_scratch: Annotated[Array[I16], WINDOW_POINTS + 2 * REACH]
    queue: Annotated[Array[Candidate], QUEUE]  # a ring
    classes: Annotated[Array[ShapeClass], MORPHOLOGY_CLASSES]


def line_lengths(block_ticks: int) -> dict[str, int]:
    slots = HISTORY + block_ticks + SPARE
    return {"slots": slots, "lagged_slots": slots + IMPULSE_LAG}


RAW_BEAT, DETECTOR = dtype_of(RawBeat), dtype_of(Detector, **line_lengths(FIRMWARE_BLOCK))


def detector_init(fs: float, block_ticks: int = FIRMWARE_BLOCK) -> Array[Detector]:
    """A detector at rest, as a length-1 array."""
    if not LOWEST_FS <= fs <= HIGHEST_FS:
        raise ValueError(f"fs must be from {LOWEST_FS} to {HIGHEST_FS} Hz, not {fs:g}")
    detectors = allocate(Detector, 1, **line_lengths(block_ticks))
    detector = detectors[0]
    resampler, signal, tone = detector.resampler, detector.signal, detector.tone
    detector.slot, detector.filled, detector.rr.expected = HISTORY - 1, HISTORY, ticks(1000)
    detector.first_q8 = -(2**14)
    resampler.sample_q12, resampler.left_q12 = round(TICK_Q12 * TICK_HZ / fs), TICK_Q12
    resampler.missing_q12, resampler.gaps = BRIDGED_Q12 + 1, 1  # the time before the start is a long gap
    detector.gaps.fill(1)
    signal.frame_samples = signal.samples_left = round(FRAME_S * fs)
    signal.highest, signal.lowest, tone.until_check = -(2**31), 2**31 - 1, round(FIRST_TONE_CHECK_S * fs)
    return detectors
