"""QVR baseline removal at a quarter of the cost: the baseline is slow, so it is solved on means of four.

It is interpolated back without a look at the next hop, and so is a sample and a half late.
"""

from typing import NamedTuple

import numpy as np

from firmware_sim.core.jit import step
from firmware_sim.core.structs import Floats, Records, Samples
from firmware_sim.filters.qvr import new_smoother, smooth

GROUP = 4


class CoarseBaseline(NamedTuple):
    """The memory of every lead."""

    smoothers: Records
    work: Floats
    means: Samples  # of each hop in the look-ahead
    knots: Samples  # the baseline in the last finished hop, after the last value of the hop before
    weights: Samples


def new_coarse_baseline(stiffness: float, hop: int, ahead: int, leads: int) -> CoarseBaseline:
    groups = hop // GROUP
    smoothers, work = new_smoother(stiffness / GROUP, groups, ahead, leads)
    means, knots = np.zeros((leads, ahead + 1, groups)), np.full((leads, groups + 1), np.nan)
    return CoarseBaseline(smoothers, work, means, knots, np.zeros(groups))


@step
def subtract_baseline(
    coarse: CoarseBaseline, lead: int, q: Samples, weights: Samples | None, x: Samples, levelled: Samples
) -> None:
    """Takes a hop of q, and writes x less the baseline of q for the hop that the look-ahead lies beyond."""
    smoother, knots, group_weights = coarse.smoothers[lead], coarse.knots[lead], coarse.weights
    means = coarse.means[lead, smoother.slot]
    for group in range(len(means)):
        total = weight = 0.0
        for i in range(GROUP):
            at = np.uint64(GROUP * group + i)
            sample, share = q[at], 1.0 if weights is None else weights[at]
            counted = share * sample
            total += 0.0 if np.isnan(counted) else counted
            weight += 0.0 if np.isnan(counted) else share
        means[group], group_weights[group] = total / (weight + 1e-300), weight

    last, baseline = knots[-1], knots[1:]
    smooth(smoother, coarse.work[lead], means, None, group_weights, baseline)
    means = coarse.means[lead, smoother.slot]
    for group in range(len(means)):
        baseline[group] = means[group] - baseline[group]
    knots[0] = baseline[0] if np.isnan(last) else last
    for group in range(len(means)):
        early, late = knots[group], baseline[group]
        for i in range(GROUP):
            at = np.uint64(GROUP * group + i)
            levelled[at] = x[at] - (early + (i + 1) / GROUP * (late - early))
