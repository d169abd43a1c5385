"""How early a beat is, and how steady the rhythm around it. Intervals are in ticks."""

from typing import Annotated

from firmware_sim.analysis.labels.network import Features, contrast, put
from firmware_sim.analysis.ticks import HALF, ONE, TICK_HZ, ZERO, f32, real
from firmware_sim.core.jit import inline, step
from firmware_sim.core.ring import ring_get, ring_put
from firmware_sim.core.structs import F32, I32, Array

INTERVALS = 16
SECOND = f32(TICK_HZ)
LONGEST_NEXT = f32(1.2 * TICK_HZ)  # a later beat is not yet known under every preset
SLOW_BEATS = f32(200)
ABRUPT = f32(0.85)  # of the interval before: the sinus node does not speed up so much in one beat
ALIKE = f32(0.015)  # the contrast of intervals that count as equal


class History:
    """The last values of a series, both as they came and in order of size."""

    count: I32  # up to INTERVALS
    newest: I32
    values: Annotated[Array[F32], INTERVALS]  # a ring
    ordered: Annotated[Array[F32], INTERVALS]


class Timing:
    rr: F32  # before this beat; the usual one if it is unknown
    next_rr: F32
    usual: F32  # the median interval
    slow_mean: F32
    slow_beats: F32
    before_run: F32  # the interval before the last abrupt shortening, for as long as that lasts
    all: History
    conducted: History  # between beats of the normal shape
    steps: History  # the contrast of each of those with the one before
    surprises: History  # and with the nearest of the three before, which a repeating pattern keeps low


@step
def remember(history: History, value: float) -> None:
    ordered, at = history.ordered, history.count
    if history.count == INTERVALS:
        at, oldest = 0, ring_get(history.values, history.newest + 1)
        while at < INTERVALS - 1 and ordered[at] != oldest:
            at += 1
    else:
        history.count += 1
    while at > 0 and ordered[at - 1] > value:
        ordered[at], at = ordered[at - 1], at - 1
    while at < history.count - 1 and ordered[at + 1] < value:
        ordered[at], at = ordered[at + 1], at + 1
    ordered[at], history.newest = value, (history.newest + 1) & (INTERVALS - 1)
    ring_put(history.values, history.newest, value)


@step
def quantile(history: History, eighths: int) -> float:
    return history.ordered[min(history.count * eighths >> 3, max(history.count - 1, 0))]


@step
def earlier(history: History, back: int) -> float:
    """The newest for 0. The oldest stands in for those that are not there."""
    return ring_get(history.values, history.newest - min(back, max(history.count - 1, 0)))


@step
def take_intervals(timing: Timing, rr: float, next_rr: float) -> None:
    """An interval is 0 if it is unknown."""
    timing.next_rr = min(next_rr, LONGEST_NEXT) if next_rr > ZERO else LONGEST_NEXT
    if timing.all.count == 0:
        remember(timing.all, next_rr if next_rr > ZERO else SECOND)
    timing.rr = rr if rr > ZERO else quantile(timing.all, 4)
    before = min(earlier(timing.all, 0), quantile(timing.all, 7))
    if timing.rr > ABRUPT * timing.before_run or timing.rr * ABRUPT > before:
        timing.before_run = ZERO
    if timing.rr < ABRUPT * before and timing.before_run == ZERO:
        timing.before_run = before
    remember(timing.all, timing.rr)
    timing.usual = HALF * (quantile(timing.all, 3) + quantile(timing.all, 5))
    timing.slow_beats = min(timing.slow_beats + ONE, SLOW_BEATS)
    timing.slow_mean += (timing.rr - timing.slow_mean) / timing.slow_beats


@inline
def wait_after(timing: Timing) -> float:
    return contrast(timing.next_rr, min(timing.usual, LONGEST_NEXT))


@step
def describe_steadiness(timing: Timing, conducted: bool, features: Features) -> None:
    """`conducted`: this beat and the last have the normal shape, so their interval tells of the atria."""
    rr, past, step_size, surprise = timing.rr, timing.conducted, ZERO, ZERO
    if conducted:
        if past.count:
            step_size = surprise = abs(contrast(rr, earlier(past, 0)))
            for back in range(1, 3):
                surprise = min(surprise, abs(contrast(rr, earlier(past, back))))
            remember(timing.steps, step_size)
            remember(timing.surprises, surprise)
        remember(past, rr)
    alike = 0
    for i in range(past.count - 3):
        alike += contrast(past.ordered[i + 3], past.ordered[i]) < ALIKE
    put(features, ONE if conducted else ZERO)
    put(features, ONE / real(past.count + 1))
    put(features, real(alike) / real(max(past.count - 3, 1)))
    put(features, contrast(timing.usual, SECOND))
    for spread in (
        step_size,
        surprise,
        abs(contrast(timing.next_rr, min(rr, LONGEST_NEXT))),
        min(earlier(timing.steps, 1), earlier(timing.steps, 2)),
        HALF * (earlier(timing.surprises, 1) + earlier(timing.surprises, 2)),
        quantile(timing.steps, 2),
        quantile(timing.steps, 4),
        quantile(timing.steps, 6),
        quantile(timing.surprises, 4),
        quantile(timing.surprises, 6),
    ):
        put(features, contrast(spread, ALIKE + ALIKE))


@step
def describe_timing(timing: Timing, features: Features) -> None:
    rr, past = timing.rr, timing.all
    longest = rr
    for back in range(1, 8):
        longest = max(longest, earlier(past, back))
    for reference in (
        earlier(past, 1),
        earlier(past, 2),
        earlier(past, 3),
        timing.usual,
        quantile(past, 2),
        quantile(past, 6),
        longest,
        timing.slow_mean,
        max(timing.before_run, rr),
    ):
        put(features, contrast(rr, reference))
    put(features, contrast(timing.next_rr, min(rr, LONGEST_NEXT)))
    put(features, wait_after(timing))
    put(features, ONE if timing.next_rr == LONGEST_NEXT else ZERO)
