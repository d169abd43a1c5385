"""A baseline in two stages, on a few points in each hop: weighted QVR, then a low-pass of what that leaves.

QVR follows motion, and its weights keep it off the waves. But it rolls off slowly, and so leaves a quarter of
a breath at 0.2 Hz. The second stage, a linear-phase FIR filter, takes that out.

The stages share one look-ahead. At each hop QVR is substituted back through all of it, and the filter reads
that provisional solution. It is least sure at the far end, where the taps are smallest.
"""

import functools
from typing import Annotated, NamedTuple

import numpy as np

from firmware_sim.core.jit import inline, step
from firmware_sim.core.ring import ring_get
from firmware_sim.core.structs import F64, I64, Array, Samples, allocate
from firmware_sim.filters.qvr import lam_for

POINTS = 4  # in a hop, which must be a multiple of it; each is the mean of its samples
CUTOFF_OVER_CORNER = 1.2  # the low-pass's over QVR's; lower leaves breathing, and higher bends slow beats
HIGHEST_CUTOFF_HZ = 1.0  # the low-pass is read only once in a hop
KAISER_BETA = 2.5  # higher has less ripple, and a wider transition
SHARPENING = 0.15  # 1/16 gives a cubic's midpoint; the rest gives back what the means and the lines round off
_NEGLIGIBLE = 1e-24


class Point:
    signal: F64  # NaN if none of its samples came
    estimate: F64  # of the baseline, from the past alone
    coupling: F64  # the share of the next point's correction that reaches this one
    baseline: F64  # QVR's, as of the last substitution


class DecimatedLead:
    lam: F64
    per_gain: F64  # the inverse of the low-pass's gain at 0 Hz
    count: I64  # points so far
    prior_weight: F64  # the weight that the past carries to the next point
    baseline: Annotated[Array[F64], POINTS + 1]  # of both stages, from the finished hop's start to its end
    leftover: F64  # the second stage's part, at that end
    trend: Annotated[Array[F64], 2]  # the low-pass of the signal itself, at that start and end


class DecimatedQvr(NamedTuple):
    leads: Array[DecimatedLead]
    points: Array[Array[Point]]  # a ring for each lead
    taps: Samples  # half of the low-pass, from its far end to its middle; then a hop of zeros


@functools.lru_cache(maxsize=8)
def _low_pass(band: float, half: int) -> Samples:
    taps: Samples = band * np.sinc(band * (np.arange(half) - half + 0.5))
    taps *= np.kaiser(2 * half, KAISER_BETA)[:half]
    taps *= min(2 * taps.sum(), 1) ** 2  # too short for a low cutoff, it would raise the corner, so it fades
    taps.flags.writeable = False  # every stream shares them
    return taps


def decimated_qvr_init(fs: float, corner_hz: float, hop: int, ahead: int, leads: int) -> DecimatedQvr:
    """A baseline remover that looks `ahead` hops ahead, as after a long run of missing samples."""
    group, half = hop // POINTS, ahead * POINTS
    band = 2 * min(CUTOFF_OVER_CORNER * corner_hz, HIGHEST_CUTOFF_HZ) * group / fs
    taps = _low_pass(band, half)
    states = allocate(DecimatedLead, leads)
    for state in states:
        state.lam, state.per_gain = lam_for(corner_hz, fs) / group, 1 / (2 * taps.sum())
    points = np.asarray(allocate(Point, leads << (2 * half - 1).bit_length())).reshape(leads, -1)
    points["signal"], points["coupling"] = np.nan, 1
    return DecimatedQvr(states, points, np.append(taps, np.zeros(POINTS)))


@step
def decimated_qvr_process(
    remover: DecimatedQvr, lead: int, q: Samples, weights: Samples, signal: Samples, offset: float
) -> None:
    """Takes the newest hop, and finds the baseline and the trend in the hop one look-ahead earlier.

    q, weights: what QVR smooths, and its samples' weights. A sample is missing if either is NaN.
    signal:     the second stage filters this, less `offset` and less QVR's baseline. It may be q.
    """
    state, points, group = remover.leads[lead], remover.points[lead], len(q) // POINTS
    estimate = ring_get(points, state.count - 1).estimate
    estimate = estimate if abs(estimate) > _NEGLIGIBLE else 0.0  # denormal numbers are slow
    for first in range(POINTS):
        # The sums are relative to the estimate, so that float32 is enough under a DC offset.
        innovation = weight = total = present = 0.0
        for i in range(group):
            at = np.uint64(first * group + i)
            counted = weights[at] * (q[at] - estimate)
            if not np.isnan(counted):
                innovation, weight = innovation + counted, weight + weights[at]
                total, present = total + (signal[at] - estimate), present + 1
        point, pivot = ring_get(points, state.count), state.prior_weight + weight + _NEGLIGIBLE
        point.signal = estimate + (total / present - offset)
        estimate += innovation / pivot
        point.estimate, point.coupling = estimate, state.lam / (pivot + state.lam)
        state.prior_weight = pivot * point.coupling
        state.count += 1
    _finish_hop(state, points, remover.taps, estimate)


@inline
def _finish_hop(state: DecimatedLead, points: Array[Point], taps: Samples, baseline: float) -> None:
    """Substitutes back from the newest point, and on the way filters both sides of the finished hop's end."""
    half = len(taps) - POINTS
    end = state.count - half
    level, leftover, trend = ring_get(points, end - 1).baseline, 0.0, 0.0
    for i in range(len(taps)):
        late, early = ring_get(points, end + half - 1 - i), ring_get(points, end - half + i)
        late.baseline = baseline = late.estimate + late.coupling * (baseline - late.estimate)
        leftover += taps[i] * (_left_by_qvr(late) + _left_by_qvr(early))
        trend += taps[i] * ((baseline - level) + (early.baseline - level))

    state.baseline[0] = state.baseline[POINTS]
    for i in range(1, POINTS + 1):
        after = end - POINTS + i
        inner = ring_get(points, after - 1).baseline + ring_get(points, after).baseline
        outer = ring_get(points, after - 2).baseline + ring_get(points, after + 1).baseline
        between = inner / 2 + SHARPENING * (inner - outer)
        state.baseline[i] = between + state.leftover + i / POINTS * (leftover - state.leftover)
    state.leftover = leftover
    state.trend[0], state.trend[1] = state.trend[1], level + (trend + leftover) * state.per_gain


@inline
def _left_by_qvr(point: Point) -> float:
    return 0.0 if np.isnan(point.signal) else point.signal - point.baseline


@step
def subtract_lines(x: Samples, knots: Array[float], corrected: Samples) -> None:
    """Writes x less the lines through knots that lie evenly from its start to its end."""
    length = len(x) // (len(knots) - 1)
    per_sample = 1 / length
    for line in range(len(knots) - 1):
        slope = (knots[line + 1] - knots[line]) * per_sample
        first = knots[line] + slope / 2
        for i in range(length):
            at = np.uint64(line * length + i)
            corrected[at] = x[at] - (first + slope * np.int32(i))
