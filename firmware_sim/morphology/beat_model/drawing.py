"""From a template to the expected trace."""

import numpy as np

from firmware_sim.core.jit import inline, step
from firmware_sim.core.ring import ring_fill, ring_get, ring_put, ring_slot
from firmware_sim.morphology.beat_model.state import ModelLead, PlacedBeat, Traces
from firmware_sim.morphology.templates import Points, lay_out, value_at

SETTLE_S = 0.04  # the time constant with which an unknown part falls silent, as a T wave does
SOFTENINGS = 3  # odd, as the passes swap two buffers; fewer leave more of a template's noise in the trace
LONGEST_PAUSE_S = 10.0  # after this the model starts to forget its level


@step
def hold_level(state: ModelLead, traces: Traces, start: int, end: int) -> None:
    """Between beats the heart is silent: continues the model up to `end` at the level where it stopped."""
    level = state.level if abs(state.level) > 1e-100 else 0.0
    decay = 1.0 if end - state.last_matched < LONGEST_PAUSE_S * state.fs else state.decay
    first = max(state.drawn, start)
    for i in range(end - first):
        level *= decay
        ring_put(traces.expected, first + i, level)
        ring_put(traces.confidence, first + i, 1.0)
    state.level, state.drawn = level, max(state.drawn, end)


@step
def shape_template(state: ModelLead, median: Points, shape: Points, scratch: Points) -> None:
    """The template as it is drawn: silent where it is unknown, and a little smoothed outside the QRS."""
    first, last = state.before - state.half, state.before + state.half
    # The PR segment is the one part of a fast heart's cycle that shows the silent level.
    silent, settling = median[first], np.float32(1 - state.spacing / (SETTLE_S * state.fs))
    _fill_gaps(median[first:], scratch[first:], silent, settling)
    _fill_gaps(median[first::-1], scratch[first::-1], silent, settling)
    for i in range(len(shape)):
        shape[i] = scratch[i]
    for _ in range(SOFTENINGS):
        _soften(scratch[: first + 2], shape[2:first])
        _soften(scratch[last - 1 :], shape[last + 1 : -2])
        scratch, shape = shape, scratch


@inline
def _fill_gaps(points: Points, filled: Points, silent: np.float32, settling: np.float32) -> None:
    filled[0] = silent
    for i in range(1, len(points)):
        filled[i] = points[i]
        if np.isnan(points[i]):
            filled[i] = silent + settling * (filled[i - 1] - silent)


@inline
def _soften(points: Points, soft: Points) -> None:
    """A five-point binomial mean, which drops two points at each end."""
    for i in range(len(soft)):
        outer, inner = points[i] + points[i + 4], points[i + 1] + points[i + 3]
        soft[i] = (outer + np.float32(4) * inner + np.float32(6) * points[i + 2]) * np.float32(1 / 16)


@step
def scale_wave(wave: Points, gain: float) -> None:
    """Scales a wave about the line through its ends, which stay where they are."""
    first, slope = wave[0], (wave[-1] - wave[0]) / (len(wave) - 1)
    for i in range(len(wave)):
        chord = first + slope * i
        wave[i] = chord + gain * (wave[i] - chord)


@step
def draw(state: ModelLead, placed: PlacedBeat, shape: Points, traces: Traces, start: int) -> None:
    """Fades from what was drawn before into this beat, and draws it to its end."""
    per_sample, per_fade = 1 / state.spacing, 1 / state.fade
    first = max(placed.start, start)
    count = placed.sample + (len(shape) - state.before) * state.spacing - first
    position = state.before + (first - placed.sample - placed.shift) * per_sample
    expected, fade = traces.expected, state.fade
    hold_level(state, traces, start, first + fade)
    for i in range(fade):
        old, new = ring_get(expected, first + i), value_at(shape, position + i * per_sample)
        ring_put(expected, first + i, old + i * per_fade * (new - old))
    done = fade
    while done < count:
        at = ring_slot(expected, first + done)
        run = min(count - done, len(expected) - at)
        lay_out(shape, position + done * per_sample, per_sample, expected[at : at + run])
        done += run
    ring_fill(traces.confidence, first + fade, first + count, 1.0)
    state.drawn, state.level = first + count, shape[-1]
