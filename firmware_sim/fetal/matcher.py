"""A matched filter over all leads that teaches itself one heart's QRS complex.

Its template is the running median of the strongest complex in each stretch that must hold a beat. The leads
are weighted by the inverse of their covariance around each moment, so noise that they share cancels, a noisy
lead falls silent, and polarity does not matter. The result is a height: 1 for a typical beat, 0 for none.

It works in ticks, each a power of two of samples, at 250 to 500 a second.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from firmware_sim.core.jit import inline, step
from firmware_sim.core.ring import hop_for
from firmware_sim.core.structs import Records, Samples
from firmware_sim.morphology.templates import MEDIAN, Points, learn, new_templates

TICK_S = 0.004
NOISE_REACH_S = 0.4  # the covariance is taken this far to each side
KEPT_S = 2.5  # of ticks: enough for any stretch, peak or covariance
TEMPLATE_BEATS = 15
# How much plain energy counts beside the match, so that a wrong template cannot keep itself; more at first.
CURIOSITY, FIRST_CURIOSITY, FIRST_BEATS = 0.5, 5.0, 6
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


MATCHER = np.dtype(
    [
        ("ring", np.int64),
        ("stride", np.int64),  # samples a tick
        ("hop", np.int64),  # ticks
        ("band_lag", np.int64),  # ticks
        ("stretch", np.int64),  # hops
        ("shared_noise", np.float64),
        ("other_qrs", np.int64),  # samples
        ("hops", np.int64),  # done so far
        ("searched", np.int64),  # hops of this stretch so far, counted from the first with a signal
        ("learnt", np.int64),
        ("best", np.float64),  # the claim of this stretch's strongest complex
        ("best_tick", np.int64),
        ("contrast", np.float64),  # the template's size over the noise, at 250 ticks a second
        ("contrast_scale", np.float64),
        ("known", np.int64),  # the heights reach up to this tick
    ],
    align=True,
)


class Matcher(NamedTuple):
    state: Records
    taps: Samples  # of the band-pass, over samples
    taper: Samples  # over the template's ticks
    band: Samples  # [tick, lead], a ring
    heights: Samples  # a ring
    products: Samples  # [hop, lead, lead], of the recent hops
    weights: Samples  # [lead, lead], the inverse covariance
    matched: Samples  # [tick, lead], the filter
    energy: Samples  # weighted, for each tick that a hop's windows cover
    templates: Points
    seen: Points


def new_matcher(heart: Heart, fs: float, leads: int, hop: int, ring: int) -> Matcher:
    """A matcher that listens to this ring of each lead, which must be free of baseline."""
    stride = hop_for(fs, TICK_S)
    reach, half = round(2.5 * heart.wide_s * fs), round(heart.qrs_half_s * fs / stride)
    bells = np.exp(-0.5 * (np.arange(-reach, reach + 1) / fs / [[heart.narrow_s], [heart.wide_s]]) ** 2)
    bells /= bells.sum(axis=1, keepdims=True)
    state = np.zeros(1, MATCHER)
    state["stride"], state["hop"], state["band_lag"] = stride, hop // stride, math.ceil(reach / stride)
    state["stretch"], state["other_qrs"] = round(heart.stretch_s * fs / hop), round(OTHER_QRS_S * fs)
    state["ring"], state["contrast_scale"] = ring, min(1, stride / fs / TICK_S)
    state["shared_noise"] = heart.shared_noise
    capacity, width = 2 * hop_for(fs / stride, KEPT_S), 2 * half + 1
    return Matcher(
        state,
        taps=bells[0] - bells[1],
        taper=np.cos(np.arange(-half, half + 1) / (half + 1) * np.pi / 2),
        band=np.zeros((capacity, leads)),
        heights=np.zeros(capacity),
        products=np.zeros((2 * round(NOISE_REACH_S * fs / hop) + 1, leads, leads)),
        weights=np.zeros((leads, leads)),
        matched=np.zeros((width, leads)),
        energy=np.zeros(hop // stride + width - 1),
        templates=new_templates(1, TEMPLATE_BEATS, width * leads)[0, 0].copy(),
        seen=np.zeros(width * leads, np.float32),
    )


def matcher_lag(matcher: Matcher) -> int:
    """By how many samples the heights trail the signal."""
    state = matcher.state[0]
    return int((state["band_lag"] + len(matcher.products) // 2 * state["hop"]) * state["stride"])


@step
def match(matcher: Matcher, rings: Samples, end: int, others: Records, learning: bool) -> None:
    """Takes the hop before sample `end`. `others` are the other heart's recent beats."""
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


@inline
def height_at(matcher: Matcher, tick: int) -> float:
    return float(matcher.heights[tick & (len(matcher.heights) - 1)])


@step
def is_peak(matcher: Matcher, tick: int, least: float, reach: int) -> bool:
    """Whether this height is at least `least`, and the highest within `reach` ticks."""
    height = height_at(matcher, tick)
    if not height >= least:
        return False
    for away in range(1, reach + 1):
        if height_at(matcher, tick - away) >= height or height_at(matcher, tick + away) > height:
            return False
    return True


@step
def peak_sample(matcher: Matcher, tick: int) -> int:
    """The sample at which a peak lies, by a parabola through three ticks."""
    height, stride = height_at(matcher, tick), matcher.state[0].stride
    before, after = height - height_at(matcher, tick - 1), height - height_at(matcher, tick + 1)
    return int(tick * stride + round(0.5 * stride * (before - after) / (before + after)))


@step
def is_near(sample: int, beats: Records, reach: int) -> bool:
    near = False
    for k in range(len(beats)):
        near |= abs(beats[k].sample - sample) <= reach
    return near


@step
def _pass_band(matcher: Matcher, rings: Samples, first: int) -> None:
    state, taps = matcher.state[0], matcher.taps
    for lead in range(len(rings)):
        signal = rings[lead, state.ring]
        for tick in range(first, first + state.hop):
            total, start = 0.0, tick * state.stride - len(taps) // 2
            for i in range(len(taps)):
                sample = signal[np.uint64((start + i) & (len(signal) - 1))]
                total += 0.0 if math.isnan(sample) else taps[i] * sample
            matcher.band[tick & (len(matcher.band) - 1), lead] = total


@step
def _weigh_leads(matcher: Matcher, newest: int) -> None:
    state, band, products, weights = matcher.state[0], matcher.band, matcher.products, matcher.weights
    template, leads, slot = matcher.templates[MEDIAN], len(weights), state.hops % len(products)
    for a in range(leads):
        for b in range(a + 1):
            products[slot, a, b] = total = 0.0
            for tick in range(newest, newest + state.hop):
                products[slot, a, b] += band[tick & (len(band) - 1), a] * band[tick & (len(band) - 1), b]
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
        leads = matcher.band[(first + i - len(matcher.taper) // 2) & (len(matcher.band) - 1)]
        total = 0.0
        for a in range(len(leads)):
            for b in range(len(leads)):
                total += leads[a] * matcher.weights[a, b] * leads[b]
        matcher.energy[i] = total


@step
def _make_filter(matcher: Matcher) -> float:
    """Returns the filter's response to the template itself."""
    state, template, leads = matcher.state[0], matcher.templates[MEDIAN], len(matcher.weights)
    response = 1e-30
    for k in range(len(matcher.taper) if state.learnt else 0):
        for a in range(leads):
            total = 0.0
            for b in range(leads):
                total += matcher.weights[a, b] * template[k * leads + b]
            matcher.matched[k, a] = matcher.taper[k] * total
            response += matcher.matched[k, a] * template[k * leads + a]
    state.contrast = math.sqrt(response * state.contrast_scale)
    return response


@step
def _filter(matcher: Matcher, first: int, response: float, others: Records) -> None:
    """Writes a hop of heights, and notes the strongest complex of the stretch."""
    state, taper, mask = matcher.state[0], matcher.taper, len(matcher.band) - 1
    curiosity = CURIOSITY if state.learnt >= FIRST_BEATS else FIRST_CURIOSITY
    for tick in range(first, first + state.hop):
        total = energy = 0.0
        for k in range(len(taper)):
            energy += taper[k] ** 4 * matcher.energy[tick - first + k]  # peaked, to keep the template centred
            for lead in range(len(matcher.weights)):
                total += matcher.matched[k, lead] * matcher.band[(tick + k - len(taper) // 2) & mask, lead]
        # A template lost in the noise has no height worth the name.
        matcher.heights[tick & mask] = total / max(response, 1.0)
        claim = max(total, 0.0) ** 2 / response + curiosity * energy
        if claim > state.best and not is_near(tick * state.stride, others, state.other_qrs):
            state.best, state.best_tick = claim, tick


@step
def _learn_best(matcher: Matcher) -> None:
    state, leads, width = matcher.state[0], len(matcher.weights), len(matcher.taper)
    for k in range(width):
        for lead in range(leads):
            tick = state.best_tick + k - width // 2
            matcher.seen[k * leads + lead] = matcher.band[tick & (len(matcher.band) - 1), lead]
    learn(matcher.templates, state.learnt, matcher.seen)
    state.learnt += 1
    state.best, state.searched = 0.0, 0
