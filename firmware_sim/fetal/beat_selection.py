"""Which peaks of the matched filter are fetal beats, and whether there is a fetal heart to be heard at all.

The beats are the path through the peaks that scores best, found by dynamic programming. Each peak adds its
height, and each interval costs the more, the further it is from the usual one. The cost is capped, so a clear
beat always counts and a clear pause stays one. A path through pure noise looks regular too, so the belief
that there is a heart rests on the tallest peaks alone, which are picked without regard to rhythm.
"""

import math
from typing import Annotated

from firmware_sim.core.events import LONG_AGO, Beat
from firmware_sim.core.jit import inline, step
from firmware_sim.core.ring import ring_get
from firmware_sim.core.structs import F64, I64, Array, Bool, allocate
from firmware_sim.fetal.matcher import Matcher, is_near, is_peak, peak_sample

SHORTEST_RR_S, LONGEST_RR_S = 0.24, 2.0
SHORTEST_STRETCH_S, LONGEST_STRETCH_S = 0.5, 1.2  # in which the matcher expects one beat
PEAK_REACH_S = 0.032  # a peak is the highest this far to each side
PEAKS = 64  # over 2 s of them, however dense
INTERVALS = 7  # in the median; more follows a deceleration later
USUAL_RR_S = 0.43  # until it has been measured

FAINT, TALL = 0.3, 0.5  # heights: the least that may be a beat, and that stands for one by itself
HEIGHT_SCORE = 8.0  # for a height of 1; higher trusts the peaks more, and the rhythm less
RR_SPREAD = 0.04  # the usual change from beat to beat; lower holds the path to a stricter rhythm
DEAREST_RR = 4.0  # the most that an interval costs; higher fills a pause with noise

# Loosening the next two finds a faint heart sooner, and finds one in noise more often.
STEADY = 0.07  # an interval within this share of the usual one speaks for a heart
CLEAR_SNR = 7.0  # and so does a beat this far above the noise
MOTHERS_QRS_S = 0.1  # a peak this near to her beat may be what is left of it
MOTHERS_RR = 0.03  # an interval within this share of the mother's may be hers
BELIEF_RATE = 0.1  # the weight of one peak; higher decides sooner, and wavers more
CHANCE = 0.25  # the belief that noise earns


class Peak:
    sample: I64
    height: F64
    clear: Bool  # far above the noise, and apart from the mother's QRS
    score: F64  # of the best path that ends here
    previous: I64  # that path's peak before, by number


class Selector:
    fs: F64
    peak_reach: I64  # decimated samples
    tall_reach: I64
    peak_count: I64
    decided: I64  # peaks before this one have had their turn
    peaks: Annotated[Array[Peak], PEAKS]  # a ring
    last_tall: I64
    interval_count: I64
    intervals: Annotated[Array[F64], INTERVALS]  # between the tallest peaks, in samples
    usual_rr: F64
    silent: Bool  # the tall peaks have stopped
    belief: F64  # 0 to 1: the share of recent tall peaks that spoke for a fetal heart


def selector_init(fs: float, stride: int) -> Array[Selector]:
    states = allocate(Selector)
    state = states[0]
    state.fs, state.last_tall, state.belief, state.usual_rr = fs, LONG_AGO, CHANCE, USUAL_RR_S * fs
    state.peak_reach, state.tall_reach = round(PEAK_REACH_S * fs / stride), round(SHORTEST_RR_S * fs / stride)
    state.intervals.fill(state.usual_rr)
    return states


@step
def selector_process(state: Selector, matcher: Matcher, mothers: Array[Beat], mothers_rr: float) -> None:
    """Takes the matcher's newest hop of heights, as far back as the peaks in it can be told."""
    source = matcher.state[0]
    end = source.known - state.tall_reach
    for n in range(end - source.hop, end):
        if is_peak(matcher, n, FAINT, state.peak_reach):
            peak = ring_get(state.peaks, state.peak_count)
            peak.sample, peak.height = peak_sample(matcher, n), ring_get(matcher.heights, n)
            hers = is_near(peak.sample, mothers, int(MOTHERS_QRS_S * state.fs))
            peak.clear = peak.height * source.snr > CLEAR_SNR and not hers
            if is_peak(matcher, n, TALL, state.tall_reach):
                _weigh_belief(state, peak, mothers_rr)
            _extend_path(state, peak)
    waited = end * source.stride - state.last_tall
    state.silent = state.interval_count > 0 and waited > LONGEST_RR_S * state.fs
    if state.silent:
        state.belief = min(state.belief, CHANCE)
    # When the heart slows, the matcher must wait longer for each beat, or it would learn the silence between.
    stretch = min(max(1.15 * state.usual_rr, SHORTEST_STRETCH_S * state.fs), LONGEST_STRETCH_S * state.fs)
    source.stretch = round(stretch / (source.hop * source.stride))


@inline
def _weigh_belief(state: Selector, peak: Peak, mothers_rr: float) -> None:
    rr = float(peak.sample - state.last_tall)
    state.last_tall = peak.sample
    steady = abs(rr - state.usual_rr) < STEADY * rr
    # What is left of the mother's ECG is steady too, and must never be given out as the child's.
    fetal = (steady or peak.clear) and not abs(rr - mothers_rr) < MOTHERS_RR * rr
    state.belief += BELIEF_RATE * (fetal - state.belief)
    state.intervals[state.interval_count % INTERVALS] = rr
    state.interval_count += 1
    state.usual_rr = _median(state)


@inline
def _median(state: Selector) -> float:
    """The least interval that more than half of them do not exceed."""
    median = math.inf
    for i in range(INTERVALS):
        within = 0
        for j in range(INTERVALS):
            within += state.intervals[j] <= state.intervals[i]
        if 2 * within > INTERVALS:
            median = min(median, state.intervals[i])
    return median


@inline
def _extend_path(state: Selector, peak: Peak) -> None:
    """Joins the new peak to the best path before it."""
    best, peak.previous = -DEAREST_RR, -1
    for number in range(max(state.peak_count - PEAKS + 1, 0), state.peak_count):
        earlier = ring_get(state.peaks, number)
        rr = peak.sample - earlier.sample
        if rr >= SHORTEST_RR_S * state.fs:
            deviation = ((rr / state.usual_rr - 1) / RR_SPREAD) ** 2
            score = earlier.score - min(1.5 * math.log1p(deviation), DEAREST_RR)
            if score > best or peak.previous < 0:
                best, peak.previous = score, number
    peak.score = best + HEIGHT_SCORE * (min(peak.height, 1.2) - FAINT)
    state.peak_count += 1


@step
def next_beat(state: Selector, before: int) -> int:
    """The number of the oldest undecided peak on the best path, if it lies before this sample; else -1."""
    oldest = max(state.decided, state.peak_count - PEAKS)
    while oldest < state.peak_count and ring_get(state.peaks, oldest).sample < before:
        number = oldest
        for later in range(oldest, state.peak_count):
            if ring_get(state.peaks, later).score > ring_get(state.peaks, number).score:
                number = later
        while number > oldest:
            number = ring_get(state.peaks, number).previous
        state.decided = oldest + 1
        if number == oldest:
            return oldest
        oldest += 1
    return -1
