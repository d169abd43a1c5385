"""Which peaks of the matched filter are fetal beats, and whether there is a fetal heart to be heard at all.

The beats are the chain of peaks that scores best: each adds its height, and each interval costs the more, the
further it is from the usual one. The cost is capped, so a clear beat always counts and a clear pause stays
one. A chain through pure noise looks regular too, so belief in the heart rests on the tallest peaks alone,
which are picked without regard to rhythm.
"""

import math

import numpy as np

from firmware_sim.core.jit import Record, inline, step
from firmware_sim.core.structs import Records
from firmware_sim.fetal.matcher import Matcher, height_at, is_near, is_peak, peak_sample

SHORTEST_RR_S, LONGEST_RR_S = 0.24, 2.0
SHORTEST_STRETCH_S, LONGEST_STRETCH_S = 0.5, 1.2
PEAK_REACH_S = 0.032
PEAKS = 64  # over 2 s of them, however dense
INTERVALS = 7
USUAL_RR_S = 0.43  # until it has been measured

FAINT, TALL = 0.3, 0.5  # heights: the least that may be a beat, and that stands for one by itself
HEIGHT_SCORE = 8.0
RR_SPREAD = 0.04  # the usual change from beat to beat
DEAREST_RR = 4.0

STEADY = 0.07  # an interval this near to the usual one speaks for a heart
CLEAR_CONTRAST = 7.0  # and so does a beat this far above the noise
MOTHERS_QRS_S = 0.1
MOTHERS_RR = 0.03  # an interval this near to the mother's may be hers
BELIEF_RATE = 0.1
CHANCE = 0.25  # the belief that noise earns

_PEAK = np.dtype(
    [
        ("sample", np.int64),
        ("height", np.float64),
        ("clear", np.bool_),  # far above the noise, and apart from the mother's QRS
        ("score", np.float64),  # of the best chain that ends here
        ("previous", np.int64),  # that chain's peak before, by number
    ],
    align=True,
)

RHYTHM = np.dtype(
    [
        ("fs", np.float64),
        ("peak_reach", np.int64),  # ticks
        ("tall_reach", np.int64),
        ("peak_count", np.int64),  # peak k is at k % PEAKS
        ("decided", np.int64),  # peaks before this one have had their turn
        ("peaks", _PEAK, (PEAKS,)),
        ("last_tall", np.int64),
        ("interval_count", np.int64),
        ("intervals", np.float64, (INTERVALS,)),  # between the tallest peaks, in samples
        ("usual_rr", np.float64),
        ("silent", np.bool_),  # the tall peaks have stopped
        ("belief", np.float64),  # 0 to 1: the share of recent tall peaks that spoke for a fetal heart
    ],
    align=True,
)


def new_rhythm(fs: float, stride: int) -> Records:
    rhythm = np.zeros(1, RHYTHM)
    rhythm["fs"], rhythm["last_tall"] = fs, -(2**60)
    rhythm["peak_reach"], rhythm["tall_reach"] = (
        round(s * fs / stride) for s in (PEAK_REACH_S, SHORTEST_RR_S)
    )
    rhythm["belief"] = CHANCE
    rhythm["intervals"] = rhythm["usual_rr"] = USUAL_RR_S * fs
    return rhythm


@step
def follow(rhythm: Record, matcher: Matcher, mothers_beats: Records, mothers_rr: float) -> None:
    """Takes the matcher's newest hop of heights, as far back as the peaks in it can be told."""
    state = matcher.state[0]
    end = state.known - rhythm.tall_reach
    for tick in range(end - state.hop, end):
        if is_peak(matcher, tick, FAINT, rhythm.peak_reach):
            peak = rhythm.peaks[rhythm.peak_count % PEAKS]
            peak.sample, peak.height = peak_sample(matcher, tick), height_at(matcher, tick)
            hers = is_near(peak.sample, mothers_beats, int(MOTHERS_QRS_S * rhythm.fs))
            peak.clear = peak.height * state.contrast > CLEAR_CONTRAST and not hers
            if is_peak(matcher, tick, TALL, rhythm.tall_reach):
                _weigh_belief(rhythm, peak, mothers_rr)
            _chain(rhythm, peak)
    rhythm.silent = (
        rhythm.interval_count > 0 and end * state.stride - rhythm.last_tall > LONGEST_RR_S * rhythm.fs
    )
    if rhythm.silent:
        rhythm.belief = min(rhythm.belief, CHANCE)
    # When the heart slows, the matcher must wait longer for each beat, or it would learn the silence between.
    stretch = min(max(1.15 * rhythm.usual_rr, SHORTEST_STRETCH_S * rhythm.fs), LONGEST_STRETCH_S * rhythm.fs)
    state.stretch = round(stretch / (state.hop * state.stride))


@inline
def _weigh_belief(rhythm: Record, peak: Record, mothers_rr: float) -> None:
    rr = float(peak.sample - rhythm.last_tall)
    rhythm.last_tall = peak.sample
    steady = abs(rr - rhythm.usual_rr) < STEADY * rr
    # What is left of the mother's ECG is steady too, and must never be given out as the child's.
    fetal = (steady or peak.clear) and not abs(rr - mothers_rr) < MOTHERS_RR * rr
    rhythm.belief += BELIEF_RATE * (fetal - rhythm.belief)
    rhythm.intervals[rhythm.interval_count % INTERVALS] = rr
    rhythm.interval_count += 1
    rhythm.usual_rr = _median(rhythm)


@inline
def _median(rhythm: Record) -> float:
    """The least interval that more than half of them do not exceed."""
    median = math.inf
    for i in range(INTERVALS):
        within = 0
        for j in range(INTERVALS):
            within += rhythm.intervals[j] <= rhythm.intervals[i]
        if 2 * within > INTERVALS:
            median = min(median, rhythm.intervals[i])
    return median


@inline
def _chain(rhythm: Record, peak: Record) -> None:
    """Joins the new peak to the best chain before it."""
    best, peak.previous = -DEAREST_RR, -1
    for number in range(max(rhythm.peak_count - PEAKS + 1, 0), rhythm.peak_count):
        earlier = rhythm.peaks[number % PEAKS]
        rr = peak.sample - earlier.sample
        if rr >= SHORTEST_RR_S * rhythm.fs:
            surprise = ((rr / rhythm.usual_rr - 1) / RR_SPREAD) ** 2
            score = earlier.score - min(1.5 * math.log1p(surprise), DEAREST_RR)
            if score > best or peak.previous < 0:
                best, peak.previous = score, number
    peak.score = best + HEIGHT_SCORE * (min(peak.height, 1.2) - FAINT)
    rhythm.peak_count += 1


@step
def next_beat(rhythm: Record, before: int) -> int:
    """The slot of the oldest undecided peak on the best chain, if it lies before this sample; or else -1."""
    oldest = max(rhythm.decided, rhythm.peak_count - PEAKS)
    while oldest < rhythm.peak_count and rhythm.peaks[oldest % PEAKS].sample < before:
        number = oldest
        for later in range(oldest, rhythm.peak_count):
            if rhythm.peaks[later % PEAKS].score > rhythm.peaks[number % PEAKS].score:
                number = later
        while number > oldest:
            number = rhythm.peaks[number % PEAKS].previous
        rhythm.decided = oldest + 1
        if number == oldest:
            return int(oldest % PEAKS)
        oldest += 1
    return -1
