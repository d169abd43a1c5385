"""The `diagnostic` preset: the templates hold the heartbeat, and QVR cleans what they leave.

The residual is the input less the fitted templates. The output is the input less the residual's baseline and
less its high-pass part. No template is ever shown in place of the signal: in the band between the two
corners, the output is the input.

The constants were tuned with bench/denoising.py, within what tests/streaming/test_diagnostic.py demands.
"""

import math
from typing import NamedTuple

import numpy as np

from firmware_sim.chain.block import block_kernel
from firmware_sim.chain.stream import INPUT, OUTPUT, Design, Reports, Stream
from firmware_sim.core.jit import inline, step
from firmware_sim.core.ring import hop_at, hop_for, rings_init
from firmware_sim.core.structs import F64, I64, Array, Samples, allocate
from firmware_sim.filters.noise_estimator import CENTRED, NoiseEstimator, noise_init, noise_lag, noise_process
from firmware_sim.filters.qvr import Qvr, lam_for, qvr_init, qvr_process
from firmware_sim.filters.qvr_decimated import DecimatedQvr, decimated_qvr_init, decimated_qvr_process
from firmware_sim.morphology.beat_model.drawing import hold_level
from firmware_sim.morphology.beat_model.placing import model_process
from firmware_sim.morphology.beat_model.state import BeatModel, Traces, dominant_beat, learn_beats, model_init
from firmware_sim.morphology.templates import TemplateSize

CONFIDENCE, RESIDUAL, LAM = range(2, 5)  # rings that span the whole delay
CORRECTED = OUTPUT  # until a hop is finished, its place holds the input less a plain baseline

DELAY_S = 3.5  # what the beats and the noise estimator leave of it is the baseline's look-ahead
HOP_S = 0.18  # longer saves work, and leaves less of the delay to look ahead
BEAT_WAIT_S = 0.85  # a beat that is reported later than this gets no template
SMOOTHER_AHEAD_S = 0.08  # five time constants at the smoother's lowest corner
LEAST_SMOOTHING = 0.15  # of the full λ, where confidence is low; higher rounds an unmatched beat

# The baseline's corner rises by 1 Hz for this much wander, and this much drift. Both must agree, because
# slow breathing can move the wander, and a change in the heartbeat the drift.
WANDER_PER_HZ, DRIFT_PER_HZ = 0.016, 0.01  # lower removes more motion, and more of a changed T wave
RESTING_WANDER = 0.008  # what a good recording shows anyway; lower raises the corner on a clean one
EDGE_SHARE = 0.2  # of the rise; with all of it the baseline would eat into a beat that the detector missed
NO_BEATS_S = 1.0  # so long after the last beat that a template matched, the corner is back at its lowest


class Config:
    model_lag: I64  # samples
    corner_hz: F64
    highest_hz: F64


class State(NamedTuple):
    config: Array[Config]
    model: BeatModel
    noise: Array[NoiseEstimator]
    plain_baseline: DecimatedQvr  # of the input, so that the templates are learnt without it
    baseline: DecimatedQvr  # of the residual
    smoother: Qvr
    expected: Samples  # a shorter ring for each lead: the fitted templates
    flat: Samples  # and another: the edge-stopping weight
    scratch: Samples  # two hops


def design(
    fs: float,
    leads: int,
    corner_hz: float,
    highest_corner_hz: float,
    smoothing: float,
    template_beats: int,
    templates: int,
    averaged_beats: int,
) -> Design[State]:
    hop, lam = hop_for(fs, HOP_S), lam_for(corner_hz, fs)
    model = model_init(fs, leads, TemplateSize(template_beats, templates, averaged_beats))
    noise = noise_init(fs, leads, smoothing, CENTRED)
    lag_hops, model_hops = int(DELAY_S * fs + 1) // hop - 1, math.ceil(BEAT_WAIT_S * fs / hop)
    noise_hops = model_hops + math.ceil(noise_lag(noise[0]) / hop)
    config = allocate(Config)
    config[0].model_lag = model_hops * hop
    config[0].corner_hz, config[0].highest_hz = corner_hz, max(corner_hz, highest_corner_hz)
    plain_baseline = decimated_qvr_init(lam, hop, noise_hops, leads)
    baseline = decimated_qvr_init(lam, hop, lag_hops - noise_hops, leads)
    smoother = qvr_init(0, hop, math.ceil(SMOOTHER_AHEAD_S * fs / hop), leads)
    # A beat is drawn to its end as soon as it is known, so the rings reach into the future.
    future = int((len(model.shape) - model.leads[0].before) * model.leads[0].spacing)
    expected = rings_init(leads, samples=(model_hops + 1) * hop + future)
    flat = rings_init(leads, samples=(noise_hops - model_hops + 1) * hop)
    state = State(
        config, model, noise, plain_baseline, baseline, smoother, expected, flat, np.zeros((2, hop))
    )
    return Design(hop, lag_hops * hop, state, future, rings=5, template=_template)


def _template(state: State, lead: int) -> Samples | None:
    return dominant_beat(state.model, lead)


@step
def advance(stream: Stream, rings: Samples, state: State, reports: Reports) -> None:
    for lead in range(len(rings)):
        _learn_templates(stream, rings[lead], state, lead)
        _find_residual(stream, rings[lead], state, lead)
        _remove_baseline(stream, rings[lead], state, lead)
        _remove_noise(stream, rings[lead], state, lead)


@inline
def _learn_templates(stream: Stream, own: Samples, state: State, lead: int) -> None:
    hop, newest = stream.hop, stream.now - stream.hop
    start = newest - state.plain_baseline.qvr.leads[lead].ahead * hop
    q, x = hop_at(own[INPUT], newest, hop), hop_at(own[INPUT], start, hop)
    corrected = hop_at(own[CORRECTED], start, hop)
    decimated_qvr_process(state.plain_baseline, lead, q, weights=None, x=x, corrected=corrected)
    learn_beats(state.model, lead, own[CORRECTED], newest - stream.lag, start + hop)


@inline
def _find_residual(stream: Stream, own: Samples, state: State, lead: int) -> None:
    hop, start = stream.hop, stream.now - stream.hop - state.config[0].model_lag
    traces = Traces(own[INPUT], state.expected[lead], own[CONFIDENCE])
    model_process(state.model, lead, stream.beats, stream.beat_count, traces, start, stream.now)
    hold_level(state.model.leads[lead], traces, start, start + hop)
    x, expected = hop_at(own[INPUT], start, hop), hop_at(traces.expected, start, hop)
    residual = hop_at(own[RESIDUAL], start, hop)
    for i in range(hop):
        residual[i] = x[i] - expected[i]
    noise_process(
        state.noise[lead], own[INPUT], own[RESIDUAL], own[LAM], state.flat[lead], start, start + hop
    )


@inline
def _remove_baseline(stream: Stream, own: Samples, state: State, lead: int) -> None:
    model, config = state.model.leads[lead], state.config[0]
    hop, oldest = stream.hop, stream.now - stream.lag - stream.hop
    start = oldest + state.baseline.qvr.leads[lead].ahead * hop
    # Where few beats match a template the model knows little, and this becomes plain QVR.
    fallback = model.unmatched * model.unmatched
    rise_hz = 0.0
    if start - model.last_matched < NO_BEATS_S * stream.fs:
        wander = model.wander - RESTING_WANDER
        wanted_hz = min(wander / WANDER_PER_HZ, state.noise[lead].drift / DRIFT_PER_HZ)
        rise_hz = (1 - fallback) * max(min(wanted_hz, config.highest_hz) - config.corner_hz, 0.0)
    # The corner rises through the weights. Under a changing λ, a sloping baseline would leave a hump.
    extra = (1 + rise_hz / config.corner_hz) ** 2 - 1
    confidence, flat = hop_at(own[CONFIDENCE], start, hop), hop_at(state.flat[lead], start, hop)
    weights, residual = state.scratch[0], hop_at(own[RESIDUAL], start, hop)
    for i in range(hop):
        share = flat[i] if flat[i] > EDGE_SHARE else EDGE_SHARE
        weights[i] = (confidence[i] + fallback * (1 - confidence[i])) * (1 + extra * share)
    x, cleaned = hop_at(own[INPUT], oldest, hop), hop_at(own[OUTPUT], oldest, hop)
    decimated_qvr_process(state.baseline, lead, residual, weights=weights, x=x, corrected=cleaned)


@inline
def _remove_noise(stream: Stream, own: Samples, state: State, lead: int) -> None:
    smoother, lam, highpass = state.smoother.leads[lead], state.scratch[0], state.scratch[1]
    hop, oldest = stream.hop, stream.now - stream.lag - stream.hop
    start = oldest + smoother.ahead * hop
    full_lam, confidence = hop_at(own[LAM], start, hop), hop_at(own[CONFIDENCE], start, hop)
    for i in range(hop):
        lam[i] = full_lam[i] * (confidence[i] if confidence[i] > LEAST_SMOOTHING else LEAST_SMOOTHING)
    residual, cleaned = hop_at(own[RESIDUAL], start, hop), hop_at(own[OUTPUT], oldest, hop)
    qvr_process(smoother, state.smoother.work[lead], residual, lam=lam, weights=None, highpass=highpass)
    for i in range(hop):
        cleaned[i] -= highpass[i]


process = block_kernel(advance)
