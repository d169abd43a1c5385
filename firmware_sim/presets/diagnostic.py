"""The `diagnostic` preset: the templates hold the heartbeat, and QVR cleans what they leave.

The output is the input less the baseline and the roughness of the residual. No template is ever shown in
place of the signal: in the band between the two corners, the output is the input.
"""

import math
from typing import NamedTuple

import numpy as np

from firmware_sim.chain.block import block_kernel
from firmware_sim.chain.stream import INPUT, OUTPUT, Design, Found
from firmware_sim.core.jit import Record, inline, step
from firmware_sim.core.ring import hop_at, hop_for
from firmware_sim.core.structs import Floats, Records, Samples
from firmware_sim.filters.noise_estimator import CENTRED, follow_noise, gauge_wait, new_gauges
from firmware_sim.filters.qvr import new_smoother, smooth, stiffness_for
from firmware_sim.filters.qvr_decimated import CoarseBaseline, new_coarse_baseline, subtract_baseline
from firmware_sim.morphology import beat_model

LEVELLED, EXPECTED, TRUST, RESIDUAL, STIFFNESS, CALM = range(2, 8)

DELAY_S = 3.5
HOP_S = 0.18
BEAT_WAIT_S = 0.85  # a beat that is reported later than this gets no template
SMOOTHER_AHEAD_S = 0.08
LEAST_SMOOTHING = 0.15  # of the full stiffness, where the model is not trusted

# The baseline's corner rises by 1 Hz for this much wander, and this much sway. Both must agree, because
# slow breathing can move the wander, and a change in the heartbeat the sway.
WANDER_PER_HZ, SWAY_PER_HZ = 0.016, 0.01
RESTING_WANDER = 0.008  # what a good recording shows anyway
EDGE_SHARE = 0.2  # of the rise; with all of it the baseline would eat into a beat that the detector missed
NO_BEATS_S = 1.0  # so long after the last beat that a template explained, the corner is back at its lowest

SETTINGS = np.dtype([("model_lag", np.int64), ("corner_hz", np.float64), ("highest_hz", np.float64)])


class Memory(NamedTuple):
    settings: Records
    model: beat_model.BeatModel
    gauges: Records
    leveller: CoarseBaseline  # plain baseline removal, for the templates to learn from
    baseline: CoarseBaseline
    smoothers: Records
    smoother_work: Floats
    scratch: Samples  # two hops


def design(
    fs: float, leads: int, corner_hz: float, highest_corner_hz: float, smoothing: float, template_beats: int
) -> Design:
    hop = hop_for(fs, HOP_S)
    gauges = new_gauges(fs, leads, smoothing, CENTRED)
    lag = int(DELAY_S * fs + 1) // hop - 1
    model_lag = math.ceil(BEAT_WAIT_S * fs / hop)
    gauged_lag = model_lag + math.ceil(gauge_wait(gauges) / hop)
    memory = Memory(
        np.array([(model_lag * hop, corner_hz, max(corner_hz, highest_corner_hz))], SETTINGS),
        beat_model.new_beat_model(fs, leads, template_beats),
        gauges,
        new_coarse_baseline(stiffness_for(corner_hz, fs), hop, gauged_lag, leads),
        new_coarse_baseline(stiffness_for(corner_hz, fs), hop, lag - gauged_lag, leads),
        *new_smoother(0, hop, math.ceil(SMOOTHER_AHEAD_S * fs / hop), leads),
        np.zeros((2, hop)),
    )
    # A beat is drawn to its end as soon as it is known, so the rings reach into the future.
    future = len(memory.model.shape) * int(memory.model.states["spacing"][0])
    return Design(hop, lag * hop, memory, history=future, rings=8, template=_template)


def _template(memory: Memory, lead: int) -> Samples | None:
    return beat_model.dominant_beat(memory.model, lead)


@step
def advance(stream: Record, rings: Samples, memory: Memory, found: Found) -> None:
    for lead in range(len(rings)):
        _model_beats(stream, rings[lead], memory, lead)
        _remove_baseline(stream, rings[lead], memory, lead)
        _remove_roughness(stream, rings[lead], memory, lead)


@inline
def _model_beats(stream: Record, own: Samples, memory: Memory, lead: int) -> None:
    hop, newest = stream.hop, stream.now - stream.hop
    start = newest - memory.leveller.smoothers[lead].ahead * hop
    given, levelled = hop_at(stream, own[INPUT], start), hop_at(stream, own[LEVELLED], start)
    subtract_baseline(memory.leveller, lead, hop_at(stream, own[INPUT], newest), None, given, levelled)
    beat_model.learn_beats(memory.model, lead, own[LEVELLED], newest - stream.lag, start + hop)

    start = newest - memory.settings[0].model_lag
    beat_model.place_beats(memory.model, lead, stream, own[INPUT], own[EXPECTED], own[TRUST], start)
    beat_model.hold_level(memory.model.states[lead], own[EXPECTED], own[TRUST], start, start + hop)
    given, expected = hop_at(stream, own[INPUT], start), hop_at(stream, own[EXPECTED], start)
    residual = hop_at(stream, own[RESIDUAL], start)
    for i in range(hop):
        residual[i] = given[i] - expected[i]
    follow_noise(
        memory.gauges[lead], own[INPUT], own[RESIDUAL], own[STIFFNESS], own[CALM], start, start + hop
    )


@inline
def _remove_baseline(stream: Record, own: Samples, memory: Memory, lead: int) -> None:
    model, settings = memory.model.states[lead], memory.settings[0]
    oldest = stream.now - stream.lag - stream.hop
    start = oldest + memory.baseline.smoothers[lead].ahead * stream.hop
    # Where few beats fit a template the model knows little, and this becomes plain QVR.
    doubt = model.unexplained * model.unexplained
    rise_hz = 0.0
    if start - model.last_fitted < NO_BEATS_S * stream.fs:
        wander = model.wander - RESTING_WANDER
        wanted_hz = min(wander / WANDER_PER_HZ, memory.gauges[lead].sway / SWAY_PER_HZ)
        rise_hz = (1 - doubt) * max(min(wanted_hz, settings.highest_hz) - settings.corner_hz, 0.0)
    # The corner rises through the weights. Under a changing stiffness, a sloping baseline would leave a hump.
    extra = (1 + rise_hz / settings.corner_hz) ** 2 - 1
    trust, calm = hop_at(stream, own[TRUST], start), hop_at(stream, own[CALM], start)
    weights = memory.scratch[0]
    for i in range(stream.hop):
        share = calm[i] if calm[i] > EDGE_SHARE else EDGE_SHARE
        weights[i] = (trust[i] + doubt * (1 - trust[i])) * (1 + extra * share)
    given, cleaned = hop_at(stream, own[INPUT], oldest), hop_at(stream, own[OUTPUT], oldest)
    subtract_baseline(memory.baseline, lead, hop_at(stream, own[RESIDUAL], start), weights, given, cleaned)


@inline
def _remove_roughness(stream: Record, own: Samples, memory: Memory, lead: int) -> None:
    smoother, ties, rough = memory.smoothers[lead], memory.scratch[0], memory.scratch[1]
    oldest = stream.now - stream.lag - stream.hop
    start = oldest + smoother.ahead * stream.hop
    stiffness, trust = hop_at(stream, own[STIFFNESS], start), hop_at(stream, own[TRUST], start)
    for i in range(stream.hop):
        ties[i] = stiffness[i] * (trust[i] if trust[i] > LEAST_SMOOTHING else LEAST_SMOOTHING)
    smooth(smoother, memory.smoother_work[lead], hop_at(stream, own[RESIDUAL], start), ties, None, rough)
    cleaned = hop_at(stream, own[OUTPUT], oldest)
    for i in range(stream.hop):
        cleaned[i] -= rough[i]


process = block_kernel(advance)
