"""A matched filter over all leads that teaches itself one heart's QRS complex.

Its template is the running median of the strongest complex in each stretch that must hold a beat. The leads
are weighted by the inverse of their covariance around each moment, so noise that they share cancels, a noisy
lead falls silent, and polarity does not matter. The result is a height: 1 for a typical beat, 0 for none.

It works on decimated samples, at 250 to 500 a second. An index called `n` counts those.

The constants of this package were tuned with bench/papers/fetal.py.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from firmware_sim.core.events import Beat
from firmware_sim.core.jit import step
from firmware_sim.core.ring import hop_for, ring_get, ring_put, ring_slot
from firmware_sim.core.structs import F64, I64, Array, Samples, allocate
from firmware_sim.morphology.templates import (
    Points,
    Templates,
    TemplateSize,
    learn,
    template_of,
    templates_init,
)

DECIMATED_S = 0.004  # the longest that a decimated sample lasts
NOISE_REACH_S = 0.4  # the covariance is taken this far to each side; more is steadier, and adds delay
KEPT_S = 2.5  # in the rings: enough for any stretch, peak or covariance
TEMPLATE_BEATS = 15  # in the median; more rejects more noise, and follows a turning child later
# How much plain energy counts beside the match, so that a wrong template cannot keep itself; more at first.
ENERGY_WEIGHT, FIRST_ENERGY_WEIGHT, FIRST_BEATS = 0.5, 5.0, 6  # higher learns more artefacts
SILENT = 0.003  # a lead with less than this share of one beat's energy around it has gone dead
OTHER_QRS_S = 0.065  # nothing is learnt this near to a beat of the other heart


@dataclass(frozen=True)
class Heart:
    """What is known of a heart beforehand."""

    narrow_s: float  # its band is the difference of two Gaussians with these deviations
    wide_s: float
    qrs_half_s: float
    stretch_s: float  # a stretch this long nearly always holds a beat
    shared_noise: float  # below 1: how far to cancel what the leads share; it dims a beat of a new shape


class MatcherState:
    ring: I64  # which of each lead's rings is the input
    stride: I64  # input samples in a decimated one
    hop: I64  # decimated samples
    band_lag: I64  # decimated samples
    stretch: I64  # hops
    shared_noise: F64
    other_qrs: I64  # input samples
    hops: I64  # done so far
    searched: I64  # hops of this stretch so far, counted from the first with a signal
    learnt: I64
    best: F64  # the score of this stretch's strongest complex
    best_n: I64
    snr: F64  # the template's amplitude over the noise's, as at 250 Hz
    snr_scale: F64
    known: I64  # the heights reach up to this decimated sample


class Matcher(NamedTuple):
    state: Array[MatcherState]
    taps: Samples  # of the band-pass, at the input rate
    taper: Samples  # over the template
    band: Samples  # [n, lead], a ring
    heights: Samples  # a ring
    products: Samples  # [hop, lead, lead], of the recent hops
    weights: Samples  # [lead, lead], the inverse covariance
    matched: Samples  # [n, lead], the filter
    energy: Samples  # weighted, for each decimated sample that a hop's windows cover
    templates: Templates
    seen: Points


def matcher_init(heart: Heart, fs: float, leads: int, hop: int, ring: int) -> Matcher:
    """A matcher that listens to this ring of each lead, which must be free of baseline."""
    stride = hop_for(fs, DECIMATED_S)
    reach, half = round(2.5 * heart.wide_s * fs), round(heart.qrs_half_s * fs / stride)
    bells = np.exp(-0.5 * (np.arange(-reach, reach + 1) / fs / [[heart.narrow_s], [heart.wide_s]]) ** 2)
    bells /= bells.sum(axis=1, keepdims=True)
    states = allocate(MatcherState)
    state = states[0]
    state.stride, state.hop, state.band_lag = stride, hop // stride, math.ceil(reach / stride)
    state.stretch, state.other_qrs = round(heart.stretch_s * fs / hop), round(OTHER_QRS_S * fs)
    state.ring, state.shared_noise = ring, heart.shared_noise
    state.snr_scale = min(1, stride / fs / DECIMATED_S)
    capacity, width = 2 * hop_for(fs / stride, KEPT_S), 2 * half + 1
    return Matcher(
        states,
        taps=bells[0] - bells[1],
        taper=np.cos(np.arange(-half, half + 1) / (half + 1) * np.pi / 2),
        band=np.zeros((capacity, leads)),
        heights=np.zeros(capacity),
        products=np.zeros((2 * round(NOISE_REACH_S * fs / hop) + 1, leads, leads)),
        weights=np.zeros((leads, leads)),
        matched=np.zeros((width, leads)),
        energy=np.zeros(hop // stride + width - 1),
        templates=templates_init(1, TemplateSize(TEMPLATE_BEATS, slots=1), width * leads),
        seen=np.zeros(width * leads, np.float32),
    )


def matcher_lag(matcher: Matcher) -> int:
    """By how many samples the heights trail the signal."""
    state = matcher.state[0]
    return int((state.band_lag + len(matcher.products) // 2 * state.hop) * state.stride)


@step
def matcher_process(matcher: Matcher, rings: Samples, end: int, others: Array[Beat], learning: bool) -> None:
    """Takes the hop before input sample `end`, and adds a hop of heights.

    others:   the other heart's recent beats, near which nothing is learnt.
    learning: whether the template may change.
    """
    state = matcher.state[0]
    newest = end // state.stride - state.band_lag - state.hop
    _pass_band(matcher, rings, newest)
    _weigh_leads(matcher, newest)
    first = newest - len(matcher.products) // 2 * state.hop
    _measure_energy(matcher, first)
    _filter(matcher, first, _make_filter(matcher), others)
    state.known = first + state.hop
    state.hops += 1
    if not learning:
        state.best, state.searched = 0.0, 0
    state.searched += state.best > 0
    if state.searched >= state.stretch:
        _learn_best(matcher)


@step
def is_peak(matcher: Matcher, n: int, least: float, reach: int) -> bool:
    """Whether this height is at least `least`, and the highest within `reach` decimated samples."""
    heights, height = matcher.heights, ring_get(matcher.heights, n)
    if not height >= least:
        return False
    for away in range(1, reach + 1):
        if ring_get(heights, n - away) >= height or ring_get(heights, n + away) > height:
            return False
    return True


@step
def peak_sample(matcher: Matcher, n: int) -> int:
    """The input sample at which a peak lies, by a parabola through three heights."""
    height, stride = ring_get(matcher.heights, n), matcher.state[0].stride
    before, after = height - ring_get(matcher.heights, n - 1), height - ring_get(matcher.heights, n + 1)
    return int(n * stride + round(0.5 * stride * (before - after) / (before + after)))


@step
def is_near(sample: int, beats: Array[Beat], reach: int) -> bool:
    near = False
    for k in range(len(beats)):
        near |= abs(beats[k].sample - sample) <= reach
    return near


@step
def _pass_band(matcher: Matcher, rings: Samples, first: int) -> None:
    state, taps = matcher.state[0], matcher.taps
    for lead in range(len(rings)):
        signal = rings[lead, state.ring]
        for n in range(first, first + state.hop):
            total, start = 0.0, n * state.stride - len(taps) // 2
            for i in range(len(taps)):
                sample = ring_get(signal, start + i)
                total += 0.0 if math.isnan(sample) else taps[i] * sample
            matcher.band[ring_slot(matcher.band, n), lead] = total


@step
def _weigh_leads(matcher: Matcher, newest: int) -> None:
    state, band, products, weights = matcher.state[0], matcher.band, matcher.products, matcher.weights
    template, leads, slot = template_of(matcher.templates, 0, 0), len(weights), state.hops % len(products)
    for a in range(leads):
        for b in range(a + 1):
            products[slot, a, b] = total = 0.0
            for n in range(newest, newest + state.hop):
                products[slot, a, b] += band[ring_slot(band, n), a] * band[ring_slot(band, n), b]
            for hop in range(len(products)):
                total += products[hop, a, b]
            weights[a, b] = weights[b, a] = total if a == b else state.shared_noise * total
        # A dead lead has no noise and would be trusted above all others; one just revived has no template.
        one_beat = 0.0
        for i in range(a, len(template), leads):
            one_beat += np.float64(template[i]) ** 2
        if weights[a, a] < SILENT * one_beat or weights[a, a] < 1e-60 or one_beat == 0:
            weights[a, a] = 1e100
    _invert(weights)
    for a in range(leads):
        for b in range(leads):
            weights[a, b] *= len(products) * state.hop


@step
def _invert(matrix: Samples) -> None:
    """Gauss-Jordan elimination in place. The matrix is positive definite, so it needs no pivoting."""
    for k in range(len(matrix)):
        inverse, matrix[k, k] = 1 / matrix[k, k], 1.0
        for column in range(len(matrix)):
            matrix[k, column] *= inverse
        for row in range(len(matrix)):
            if row != k:
                factor, matrix[row, k] = matrix[row, k], 0.0
                for column in range(len(matrix)):
                    matrix[row, column] -= factor * matrix[k, column]


@step
def _measure_energy(matcher: Matcher, first: int) -> None:
    for i in range(len(matcher.energy)):
        leads = matcher.band[ring_slot(matcher.band, first + i - len(matcher.taper) // 2)]
        total = 0.0
        for a in range(len(leads)):
            for b in range(len(leads)):
                total += leads[a] * matcher.weights[a, b] * leads[b]
        matcher.energy[i] = total


@step
def _make_filter(matcher: Matcher) -> float:
    """Returns the filter's response to the template itself."""
    state, template, leads = matcher.state[0], template_of(matcher.templates, 0, 0), len(matcher.weights)
    response = 1e-30
    for k in range(len(matcher.taper) if state.learnt else 0):
        for a in range(leads):
            total = 0.0
            for b in range(leads):
                total += matcher.weights[a, b] * template[k * leads + b]
            matcher.matched[k, a] = matcher.taper[k] * total
            response += matcher.matched[k, a] * template[k * leads + a]
    state.snr = math.sqrt(response * state.snr_scale)
    return response


@step
def _filter(matcher: Matcher, first: int, response: float, others: Array[Beat]) -> None:
    """Writes a hop of heights, and notes the strongest complex of the stretch."""
    state, taper, band = matcher.state[0], matcher.taper, matcher.band
    energy_weight = ENERGY_WEIGHT if state.learnt >= FIRST_BEATS else FIRST_ENERGY_WEIGHT
    for n in range(first, first + state.hop):
        total = energy = 0.0
        for k in range(len(taper)):
            energy += taper[k] ** 4 * matcher.energy[n - first + k]  # peaked, to keep the template centred
            for lead in range(len(matcher.weights)):
                total += matcher.matched[k, lead] * band[ring_slot(band, n + k - len(taper) // 2), lead]
        # A template lost in the noise has no height worth the name.
        ring_put(matcher.heights, n, total / max(response, 1.0))
        score = max(total, 0.0) ** 2 / response + energy_weight * energy
        if score > state.best and not is_near(n * state.stride, others, state.other_qrs):
            state.best, state.best_n = score, n


@step
def _learn_best(matcher: Matcher) -> None:
    state, leads, width = matcher.state[0], len(matcher.weights), len(matcher.taper)
    for k in range(width):
        for lead in range(leads):
            n = state.best_n + k - width // 2
            matcher.seen[k * leads + lead] = matcher.band[ring_slot(matcher.band, n), lead]
    learn(matcher.templates, 0, 0, state.learnt, matcher.seen)
    state.learnt += 1
    state.best, state.searched = 0.0, 0
