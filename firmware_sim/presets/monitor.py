"""The `monitor` preset: no baseline, and smoothing that follows the noise, within a quarter of a second."""

import math
from typing import NamedTuple

import numpy as np

from firmware_sim.chain.block import block_kernel
from firmware_sim.chain.stream import INPUT, OUTPUT, Design, Reports, Stream
from firmware_sim.core.jit import step
from firmware_sim.core.ring import hop_at, hop_for
from firmware_sim.core.structs import Array, Samples
from firmware_sim.filters.noise_estimator import SOONEST, NoiseEstimator, noise_init, noise_lag, noise_process
from firmware_sim.filters.qvr import Qvr, baseline_process, lam_for, qvr_init, qvr_process

LAM, FLAT = 2, 3  # rings: the smoother's λ, and the edge-stopping weight

DELAY_S = 0.25  # all that the baseline may look ahead; less bends the ST segment more
HOP_S = 0.025  # longer saves work, and leaves less of the delay to look ahead


class State(NamedTuple):
    noise: Array[NoiseEstimator]
    baseline: Qvr
    smoother: Qvr
    highpass: Samples  # scratch, one hop


def design(fs: float, leads: int, corner_hz: float, smoothing: float) -> Design[State]:
    hop = hop_for(fs, HOP_S)
    lag_hops = int(DELAY_S * fs + 1) // hop - 1
    noise = noise_init(fs, leads, smoothing, SOONEST)
    baseline = qvr_init(lam_for(corner_hz, fs), hop, lag_hops, leads)
    smoother = qvr_init(0, hop, lag_hops - math.ceil(noise_lag(noise[0]) / hop), leads)
    return Design(hop, lag_hops * hop, State(noise, baseline, smoother, np.zeros(hop)), rings=4)


@step
def advance(stream: Stream, rings: Samples, state: State, reports: Reports) -> None:
    """The two solves run side by side on the input, so that each has the whole delay to look ahead."""
    hop, newest = stream.hop, stream.now - stream.hop
    for lead in range(len(rings)):
        own, smoother = rings[lead], state.smoother.leads[lead]
        baseline_process(state.baseline, lead, own[INPUT], own[OUTPUT], stream.now)
        noise_process(state.noise[lead], own[INPUT], own[INPUT], own[LAM], own[FLAT], newest, stream.now)
        start = newest - stream.lag + smoother.ahead * hop
        x, lam = hop_at(own[INPUT], start, hop), hop_at(own[LAM], start, hop)
        qvr_process(smoother, state.smoother.work[lead], x, lam=lam, weights=None, highpass=state.highpass)
        cleaned = hop_at(own[OUTPUT], newest - stream.lag, hop)
        for i in range(hop):
            cleaned[i] -= state.highpass[i]


process = block_kernel(advance)
