"""QVR baseline removal at a quarter of the cost: the baseline is slow, so it is solved on means of four.

It is interpolated back without a look at the next hop, and so is a sample and a half late.
"""

from typing import NamedTuple

import numpy as np

from firmware_sim.core.jit import step
from firmware_sim.core.structs import Samples
from firmware_sim.filters.qvr import Qvr, qvr_init, qvr_process

DECIMATION = 4  # the hop must be a multiple of it


class DecimatedQvr(NamedTuple):
    qvr: Qvr
    means: Samples  # [lead, hop of the look-ahead, group]
    knots: Samples  # [lead, group]: the baseline in the last finished hop, after its last value before that
    weights: Samples  # scratch, for each group of a hop


def decimated_qvr_init(lam: float, hop: int, ahead: int, leads: int) -> DecimatedQvr:
    groups = hop // DECIMATION
    means, knots = np.zeros((leads, ahead + 1, groups)), np.full((leads, groups + 1), np.nan)
    return DecimatedQvr(qvr_init(lam / DECIMATION, groups, ahead, leads), means, knots, np.zeros(groups))


@step
def decimated_qvr_process(
    remover: DecimatedQvr, lead: int, q: Samples, weights: Samples | None, x: Samples, corrected: Samples
) -> None:
    """Finds the baseline of one signal, and subtracts it from another.

    q, weights: the newest hop of the first signal, and its samples' weights or None.
    x:          the hop of the second signal that lies one look-ahead earlier.
    corrected:  the output, x less the baseline of q there.
    """
    state, knots, group_weights = remover.qvr.leads[lead], remover.knots[lead], remover.weights
    means = remover.means[lead, state.slot]
    for group in range(len(means)):
        total = weight = 0.0
        for i in range(DECIMATION):
            at = np.uint64(DECIMATION * group + i)
            sample, share = q[at], 1.0 if weights is None else weights[at]
            counted = share * sample
            total += 0.0 if np.isnan(counted) else counted
            weight += 0.0 if np.isnan(counted) else share
        means[group], group_weights[group] = total / (weight + 1e-300), weight

    last, baseline = knots[-1], knots[1:]
    qvr_process(state, remover.qvr.work[lead], means, lam=None, weights=group_weights, highpass=baseline)
    means = remover.means[lead, state.slot]
    for group in range(len(means)):
        baseline[group] = means[group] - baseline[group]
    knots[0] = baseline[0] if np.isnan(last) else last
    for group in range(len(means)):
        early, late = knots[group], baseline[group]
        for i in range(DECIMATION):
            at = np.uint64(DECIMATION * group + i)
            corrected[at] = x[at] - (early + (i + 1) / DECIMATION * (late - early))
