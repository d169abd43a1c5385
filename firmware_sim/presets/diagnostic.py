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
from firmware_sim.filters.qvr import Qvr, qvr_init, qvr_process
from firmware_sim.filters.qvr_decimated import (
    DecimatedQvr,
    decimated_qvr_init,
    decimated_qvr_process,
    subtract_lines,
)
from firmware_sim.morphology.beat_model.drawing import hold_level
from firmware_sim.morphology.beat_model.placing import model_process, paused_share
from firmware_sim.morphology.beat_model.state import (
    BeatModel,
    ModelLead,
    Traces,
    dominant_beat,
    learn_beats,
    model_init,
)
from firmware_sim.morphology.templates import TemplateSize

EXPECTED, CONFIDENCE, CORRECTED = range(3)  # the model's rings; the last is the input less its trend
RESIDUAL, LAM, FLAT = range(3)  # the noise estimator's; the last is the edge-stopping weight

DELAY_S = 3.5  # what the beats and the noise estimator leave of it is the baseline's look-ahead
HOP_S = 0.18  # longer saves work, and leaves less of the delay to look ahead
BEAT_WAIT_S = 0.85  # a beat that is reported later than this gets no template
SMOOTHER_AHEAD_S = 0.08  # five time constants at the smoother's lowest corner

# The estimator's λ suits a whole signal. The residual's is that times a gain, which grows in a burst of noise
# and falls with the beat's breadth: its RMS over its amplitude.
SMOOTHING_GAIN, LARGEST_GAIN = 0.232, 3.0  # higher removes more noise, and more of the fine detail of a beat
LEAST_BREADTH = 0.08  # a narrow QRS alone has this much; it stands in until there is a template
LEAST_SMOOTHING = 0.15  # of the full λ, where confidence is low; higher rounds an unmatched beat

# The baseline's corner goes with the wander over the unrest, both in terms of the beat's amplitude.
CORNER_GAIN_HZ = 1.7  # higher removes more motion, and more of a changed T wave
ST_OVER_PR = 1.6  # the ST segment's scatter counts as wander only up to so many times the PR segment's
RESTING_WANDER = 0.004  # what a good recording shows anyway; lower raises the corner on a clean one
FLOOR_UNREST, BREADTH_UNREST, DRIFT_UNREST = 0.15, 0.6, 3.2  # each squared, beside the misfit of the QRS
EDGE_SHARE = 0.1  # of the weight, at an edge; with all of it the baseline would eat into a missed beat
NO_BEATS_S = 1.0  # so long after the last beat that a template matched, the corner is back at its lowest


class Config:
    model_lag: I64  # samples
    noise_lag: I64
    corner_hz: F64
    highest_hz: F64


class State(NamedTuple):
    config: Array[Config]
    model: BeatModel
    noise: Array[NoiseEstimator]
    baseline: DecimatedQvr
    smoother: Qvr
    model_rings: Samples  # [lead, ring, sample]; shorter than the delay
    noise_rings: Samples  # and shorter still
    scratch: Samples  # a hop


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
    hop = hop_for(fs, HOP_S)
    model = model_init(fs, leads, TemplateSize(template_beats, templates, averaged_beats))
    noise = noise_init(fs, leads, smoothing, CENTRED)
    lag_hops, model_hops = int(DELAY_S * fs + 1) // hop - 1, math.ceil(BEAT_WAIT_S * fs / hop)
    noise_hops = model_hops + math.ceil(noise_lag(noise[0]) / hop)
    config = allocate(Config)
    config[0].model_lag, config[0].noise_lag = model_hops * hop, noise_hops * hop
    config[0].corner_hz, config[0].highest_hz = corner_hz, max(corner_hz, highest_corner_hz)
    baseline = decimated_qvr_init(fs, corner_hz, hop, lag_hops - noise_hops, leads)
    smoother = qvr_init(0, hop, math.ceil(SMOOTHER_AHEAD_S * fs / hop), leads)
    # A beat is drawn to its end as soon as it is known, so the model's rings reach into the future.
    future = int((len(model.shape) - model.leads[0].before) * model.leads[0].spacing)
    model_rings = rings_init(leads, 3, samples=(noise_hops + 1) * hop + future)
    noise_rings = rings_init(leads, 3, samples=(noise_hops - model_hops + 1) * hop)
    state = State(config, model, noise, baseline, smoother, model_rings, noise_rings, np.zeros(hop))
    return Design(hop, lag_hops * hop, state, template=_template)


def _template(state: State, lead: int) -> Samples | None:
    return dominant_beat(state.model, lead)


@step
def advance(stream: Stream, rings: Samples, state: State, reports: Reports) -> None:
    for lead in range(len(rings)):
        _find_residual(stream, rings[lead], state, lead)
        _remove_noise(stream, rings[lead], state, lead)
        _remove_baseline(stream, rings[lead], state, lead)
        _learn_templates(stream, rings[lead], state, lead)


@inline
def _find_residual(stream: Stream, own: Samples, state: State, lead: int) -> None:
    hop, start = stream.hop, stream.now - stream.hop - state.config[0].model_lag
    drawn, measured = state.model_rings[lead], state.noise_rings[lead]
    traces = Traces(own[INPUT], drawn[EXPECTED], drawn[CONFIDENCE])
    model_process(state.model, lead, stream.beats, stream.beat_count, traces, start, stream.now)
    hold_level(state.model.leads[lead], traces, start, start + hop)
    x, expected = hop_at(own[INPUT], start, hop), hop_at(traces.expected, start, hop)
    residual = hop_at(measured[RESIDUAL], start, hop)
    for i in range(hop):
        residual[i] = x[i] - expected[i]
    noise_process(
        state.noise[lead], own[INPUT], measured[RESIDUAL], measured[LAM], measured[FLAT], start, start + hop
    )


@inline
def _remove_noise(stream: Stream, own: Samples, state: State, lead: int) -> None:
    smoother, noise, measured = state.smoother.leads[lead], state.noise[lead], state.noise_rings[lead]
    hop, start = stream.hop, stream.now - stream.hop - state.config[0].noise_lag
    model = state.model.leads[lead]
    breadth = max(model.rms * noise.per_amplitude, LEAST_BREADTH)
    gain = SMOOTHING_GAIN * noise.noise / math.sqrt(noise.noise_floor * breadth + 1e-12)
    gain = min(gain, 1 + (LARGEST_GAIN - 1) * _modelled(model, start))
    confidence = hop_at(state.model_rings[lead, CONFIDENCE], start, hop)
    lam, residual = hop_at(measured[LAM], start, hop), hop_at(measured[RESIDUAL], start, hop)
    for i in range(hop):
        lam[i] *= gain * (confidence[i] if confidence[i] > LEAST_SMOOTHING else LEAST_SMOOTHING)
    highpass, finished = state.scratch, start - smoother.ahead * hop
    qvr_process(smoother, state.smoother.work[lead], residual, lam=lam, weights=None, highpass=highpass)
    x, cleaned = hop_at(own[INPUT], finished, hop), hop_at(own[OUTPUT], finished, hop)
    for i in range(hop):
        cleaned[i] = x[i] - highpass[i]


@inline
def _remove_baseline(stream: Stream, own: Samples, state: State, lead: int) -> None:
    model, config, measured = state.model.leads[lead], state.config[0], state.noise_rings[lead]
    hop, start = stream.hop, stream.now - stream.hop - config.noise_lag
    modelled = _modelled(model, start)
    fallback = model.unmatched * model.unmatched  # where few beats match, the confidence says little
    wanted_hz = min(_wanted_corner_hz(model, state.noise[lead]), config.highest_hz)
    # The corner rises through the weights. Under a changing λ, a sloping baseline would leave a hump.
    rise = 1 + modelled * max(wanted_hz / config.corner_hz - 1, 0.0)
    plain = 1 - modelled  # the part of each weight that no edge lowers
    confidence = hop_at(state.model_rings[lead, CONFIDENCE], start, hop)
    flat, weights = hop_at(measured[FLAT], start, hop), state.scratch
    for i in range(hop):
        share = flat[i] if flat[i] > EDGE_SHARE else EDGE_SHARE
        weights[i] = (confidence[i] + fallback * (1 - confidence[i])) * (
            plain + (rise * rise - plain) * share
        )
    # A cycle's mean is zero, so a pause lies off zero. The second stage must not take that for wander.
    offset = model.level * paused_share(model, start, start + hop)
    residual, x = hop_at(measured[RESIDUAL], start, hop), hop_at(own[INPUT], start, hop)
    decimated_qvr_process(state.baseline, lead, residual, weights, x, offset)
    cleaned = hop_at(own[OUTPUT], stream.now - stream.lag - hop, hop)
    subtract_lines(cleaned, state.baseline.leads[lead].baseline, cleaned)


@inline
def _modelled(model: ModelLead, sample: int) -> float:
    """How far the templates hold the heartbeat here. At 0 it is all in the residual, so both filters ease."""
    return (
        1 - model.unmatched * model.unmatched if sample - model.last_matched < NO_BEATS_S * model.fs else 0.0
    )


@inline
def _wanted_corner_hz(model: ModelLead, noise: NoiseEstimator) -> float:
    """Wander is read against the unrest: all that moves the residual even when the baseline is still."""
    wander = min(model.st_scatter * noise.per_amplitude, ST_OVER_PR * model.wander) - RESTING_WANDER
    floor, drift = FLOOR_UNREST * noise.noise_floor, DRIFT_UNREST * noise.drift
    breadth = BREADTH_UNREST * max(model.rms * noise.per_amplitude, LEAST_BREADTH)
    return CORNER_GAIN_HZ * wander / (model.misfit + floor * floor + breadth * breadth + drift * drift)


@inline
def _learn_templates(stream: Stream, own: Samples, state: State, lead: int) -> None:
    """They are learnt from the input less its trend, so that no template has a say in what it learns."""
    hop, end, corrected = stream.hop, stream.now - stream.lag, state.model_rings[lead, CORRECTED]
    trend = state.baseline.leads[lead].trend
    subtract_lines(hop_at(own[INPUT], end - hop, hop), trend, hop_at(corrected, end - hop, hop))
    learn_beats(state.model, lead, corrected, end - len(corrected), end)


process = block_kernel(advance)
