"""How noisy a signal is, and so which λ its QVR smoother may use, sample by sample.

The signal is averaged in bins of 10 ms, so that the sample rate does not matter, and eight bins make a frame.
Noise is measured against the beat's amplitude, the largest peak-to-peak value of a recent frame, so that the
unit does not matter. As in edge-preserving smoothing, λ falls wherever the signal is steeper than the noise.
That keeps a QRS complex whole whether or not the detector saw it.

The constants were tuned with bench/denoising.py.
"""

import math
from typing import Annotated

import numpy as np

from firmware_sim.core.jit import inline, step
from firmware_sim.core.ring import ring_get, ring_put
from firmware_sim.core.structs import F64, I64, Array, Samples, allocate
from firmware_sim.filters.qvr import lam_for

BIN_S = 0.01
FRAME_BINS = 8
NOISE_FRAMES = 8  # the noise is measured over these: more is steadier, and follows a burst later
AMPLITUDE_FRAMES = 32  # longer than a slow heart's cycle
KEPT_BINS = 64
# A bin is judged by the slopes that end from one bin before it to three after: those that touch it.
EDGE_BEFORE, EDGE_AFTER = 1, 3
# How many bins λ may trail the signal: the fewest, and enough to see the noise on both sides.
SOONEST, CENTRED = EDGE_AFTER, FRAME_BINS * NOISE_FRAMES // 2 - 2

# Where the RMS second difference is this share of the amplitude, smoothing sets in at this frequency.
USUAL_NOISE, USUAL_CORNER_HZ = 0.033, 20.0  # lowering either removes more noise, and rounds more waves
LOWEST_CORNER_HZ = 10.0  # any lower would flatten a P wave
EDGE_CORNER_HZ = 200.0  # above this even a QRS complex holds only noise
# A slope is an edge if it is so many times the noise's, or this share of the amplitude.
EDGE_OVER_NOISE, EDGE_OF_AMPLITUDE = 7.0, 0.33  # higher smooths small QRS complexes; lower keeps noise spikes
# The noise floor starts high and falls within a second, but takes 40 s to rise by USUAL_NOISE.
FIRST_FLOOR, FLOOR_RATE, FLOOR_RISE = 2.0, 0.08, 0.002  # the last two are for each frame


class NoiseEstimator:
    bin_samples: I64
    lag_bins: I64  # by how much λ trails the signal
    bins: I64  # how many have been measured
    next_sample: I64  # where the next bin starts
    usual_lam: F64  # at USUAL_NOISE
    largest_lam: F64
    largest_edge_lam: F64
    lam: F64  # now, away from edges
    edge_lam: F64  # now, at an edge
    per_edge: F64  # the inverse of the squared slope that counts as an edge
    per_amplitude: F64  # the inverse of a beat's amplitude; 0 while there is none
    noise: F64  # over the amplitude, in units of USUAL_NOISE
    noise_floor: F64  # the same, between bursts
    drift: F64  # of the baseline: the mean step from one frame to the next, over the amplitude
    means: Annotated[Array[F64], 2]  # of the last two bins, newest first
    slopes: Annotated[Array[F64], KEPT_BINS]  # a ring; squared, across two bins
    frame_noise: F64  # the sum of squared second differences in the frame that is being filled
    frame_slope: F64  # of squared slopes
    frame_total: F64  # of the bins
    frame_highest: F64
    frame_lowest: F64
    last_frame_mean: F64
    frames: I64  # how many have been measured, leaving out those with a gap
    noise_powers: Annotated[Array[F64], NOISE_FRAMES]  # rings, with an entry for each frame
    slope_powers: Annotated[Array[F64], NOISE_FRAMES]
    steps: Annotated[Array[F64], NOISE_FRAMES]
    amplitudes: Annotated[Array[F64], AMPLITUDE_FRAMES]


def noise_init(fs: float, leads: int, smoothing: float, lag_bins: int) -> Array[NoiseEstimator]:
    """An estimator for each lead. `smoothing` scales every λ."""
    states = allocate(NoiseEstimator, leads)
    for state in states:
        state.bin_samples, state.lag_bins = max(round(BIN_S * fs), 1), lag_bins
        state.noise_floor = FIRST_FLOOR
        state.usual_lam = smoothing * lam_for(USUAL_CORNER_HZ, fs)
        state.largest_lam = smoothing * lam_for(LOWEST_CORNER_HZ, fs)
        state.largest_edge_lam = smoothing * lam_for(EDGE_CORNER_HZ, fs) if fs > 3 * EDGE_CORNER_HZ else 0
        state.means[0] = state.means[1] = state.last_frame_mean = np.nan
        state.frame_highest, state.frame_lowest = -np.inf, np.inf
    return states


def noise_lag(state: NoiseEstimator) -> int:
    """λ is set up to this many samples before the end of the signal."""
    return int((state.lag_bins + 1) * state.bin_samples - 1)


@step
def noise_process(
    state: NoiseEstimator, signal: Samples, noisy: Samples, lam: Samples, flat: Samples, start: int, end: int
) -> None:
    """Measures the samples from `start` to `end`. The four arrays are rings.

    signal: gives the amplitude of a beat, and nothing else.
    noisy:  what is to be smoothed. It may be the signal itself.
    lam:    an output, λ for each sample.
    flat:   an output, the edge-stopping weight: 1 where the signal is flat, and 0 at an edge.
    """
    length, per_sample = state.bin_samples, 1 / state.bin_samples
    if state.bins == 0:
        state.next_sample = start
    while state.next_sample + length <= end:
        first = state.next_sample
        total = signal_total = 0.0
        for i in range(length):
            total += ring_get(noisy, first + i)
            signal_total += ring_get(signal, first + i)
        state.next_sample = first + length
        _take_bin(state, total * per_sample, signal_total * per_sample)

        weight, judged = _edge_stopping_weight(state), first - state.lag_bins * length
        bin_lam = state.edge_lam + weight * (state.lam - state.edge_lam)
        for i in range(length):
            ring_put(lam, judged + i, bin_lam)
            ring_put(flat, judged + i, weight)


@inline
def _take_bin(state: NoiseEstimator, mean: float, signal: float) -> None:
    state.frame_highest = signal if signal > state.frame_highest else state.frame_highest
    state.frame_lowest = signal if signal < state.frame_lowest else state.frame_lowest
    slope, second_difference = mean - state.means[1], mean - 2 * state.means[0] + state.means[1]
    state.means[1], state.means[0] = state.means[0], mean
    ring_put(state.slopes, state.bins, slope * slope)
    state.frame_slope += slope * slope
    state.frame_noise += second_difference * second_difference
    state.frame_total += mean
    state.bins += 1
    if state.bins % FRAME_BINS == 0:
        _end_frame(state)


@inline
def _edge_stopping_weight(state: NoiseEstimator) -> float:
    judged, steepest = state.bins - 1 - state.lag_bins, 0.0
    for i in range(-EDGE_BEFORE, EDGE_AFTER + 1):
        slope = ring_get(state.slopes, judged + i)
        steepest = slope if slope > steepest else steepest
    edge = steepest * state.per_edge
    return 1 / (1 + edge * edge)


@step
def _end_frame(state: NoiseEstimator) -> None:
    mean = state.frame_total / FRAME_BINS
    if not np.isnan(state.frame_noise + state.last_frame_mean):
        ring_put(state.noise_powers, state.frames, state.frame_noise / FRAME_BINS)
        ring_put(state.slope_powers, state.frames, state.frame_slope / FRAME_BINS)
        ring_put(state.steps, state.frames, abs(mean - state.last_frame_mean))
        ring_put(state.amplitudes, state.frames, state.frame_highest - state.frame_lowest)
        state.frames += 1
        _choose_lam(state)
    state.last_frame_mean = mean
    state.frame_noise = state.frame_slope = state.frame_total = 0.0
    state.frame_highest, state.frame_lowest = -np.inf, np.inf


@inline
def _choose_lam(state: NoiseEstimator) -> None:
    amplitude = steps = 0.0
    for i in range(AMPLITUDE_FRAMES):
        amplitude = state.amplitudes[i] if state.amplitudes[i] > amplitude else amplitude
    for i in range(NOISE_FRAMES):
        steps += state.steps[i]
    edge = min(EDGE_OVER_NOISE**2 * _third_lowest(state.slope_powers), (EDGE_OF_AMPLITUDE * amplitude) ** 2)
    state.lam = state.per_edge = state.per_amplitude = state.noise = state.drift = 0.0
    if edge > 1e-20 * amplitude * amplitude > 0:
        state.per_edge, state.per_amplitude = 1 / edge, 1 / amplitude
        noise = math.sqrt(_third_lowest(state.noise_powers)) * state.per_amplitude * (1 / USUAL_NOISE)
        state.lam = min(state.usual_lam * noise * math.sqrt(noise), state.largest_lam)
        state.noise, state.drift = noise, steps * state.per_amplitude / NOISE_FRAMES
        state.noise_floor += min(FLOOR_RATE * (noise - state.noise_floor), FLOOR_RISE)
    state.edge_lam = min(state.lam, state.largest_edge_lam)


@inline
def _third_lowest(values: Array[float]) -> float:
    """Even a fast heart leaves three frames in eight without a QRS complex."""
    first = second = third = np.inf
    for i in range(NOISE_FRAMES):
        value = values[i]
        first, value = (value if value < first else first), (first if first > value else value)
        second, value = (value if value < second else second), (second if second > value else value)
        third = value if value < third else third
    return third
