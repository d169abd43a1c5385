"""For each beat: which template, how it fits, and how far it may be trusted."""

import numpy as np

from firmware_sim.core.events import RECENT_BEATS
from firmware_sim.core.jit import Record, inline, step
from firmware_sim.core.structs import Samples
from firmware_sim.morphology.beat_model.drawing import distrust, draw, hold_level, scale_wave, shape_template
from firmware_sim.morphology.beat_model.state import BeatModel
from firmware_sim.morphology.templates import MEDIAN, capture, fit

SHARE_BEFORE = 0.4  # of a short R-R interval, what belongs to the beat that ends it
FEWEST_BEATS = 3  # a median of fewer rejects nothing

# Parts of a beat, in seconds from its R peak.
PR_SEGMENT = (-0.08, -0.05)
QRS = (-0.05, 0.05)
WIDE_QRS = (-0.08, 0.08)
ST_SEGMENT = (0.08, 0.18)
ST_AND_T = (0.05, 0.45)
PR_TO_ST_S = (sum(ST_SEGMENT) - sum(PR_SEGMENT)) / 2
COURSE_KEPT = 0.7  # how much of its slope the baseline keeps over that time

# The share of a QRS's energy that a template must explain, and how far their amplitudes may differ.
OWN_SHARE, OWN_GAIN = 0.83, 2.0
BORROWED_SHARE, BORROWED_GAIN = 0.97, 1.35
LARGEST_P_GAIN = 1.5

# Even a fitted QRS varies with breathing. What no template foresaw is nearly all heartbeat.
QRS_TRUST, UNFORESEEN_WAVE_TRUST, UNFORESEEN_QRS_TRUST = 0.3, 0.05, 0.02
SHIFTED_ST_TRUST = 0.03

# Rates are for each beat.
UNEXPLAINED_RATE = 0.2
WANDER_RATE = 0.12
LARGEST_WANDER = 0.16  # one jolt must not keep the filter strong for long
KNOTS_SPAN_S = 5.0
ST_SCATTER_RATE = 0.1

# In units of its scatter, the ST offset that starts a shift, and that keeps a confirmed one going.
SHIFT_BEGINS, SHIFT_LASTS = 1.8, 0.3


@step
def place_beats(
    model: BeatModel,
    lead: int,
    stream: Record,
    signal: Samples,
    expected: Samples,
    trust: Samples,
    start: int,
) -> None:
    """Fits and draws the beats that have been reported since the last call. Before `start` it is too late."""
    state = model.states[lead]
    state.placed_count = max(state.placed_count, stream.beat_count - RECENT_BEATS)
    while state.placed_count < stream.beat_count:
        beat = stream.beats[state.placed_count % RECENT_BEATS]
        if _part(state, beat, ST_SEGMENT)[1] > stream.now:
            break
        rr = beat.sample - state.placed[(state.placed_count - 1) % RECENT_BEATS].sample
        placed = state.placed[state.placed_count % RECENT_BEATS]
        state.placed_count += 1
        placed.sample, placed.shift = beat.sample, 0.0
        placed.morphology, placed.novel = beat.morphology, beat.novel
        placed.start = beat.sample - min(state.before * state.spacing, int(SHARE_BEFORE * rr))
        # A class whose beats have all gone to the dominant template has none of its own to take over with.
        ready = state.learnt[beat.morphology] >= min(FEWEST_BEATS, state.learnt[state.dominant])
        if beat.dominant and ready:
            state.dominant = beat.morphology
        if _part(state, beat, WIDE_QRS)[0] >= start:
            _place(model, lead, placed, signal, expected, trust, start)


@step
def _place(
    model: BeatModel,
    lead: int,
    placed: Record,
    signal: Samples,
    expected: Samples,
    trust: Samples,
    start: int,
) -> None:
    state = model.states[lead]
    st_first, t_end = _part(state, placed, ST_AND_T)
    gain = _choose_template(model, lead, placed, signal)
    state.unexplained += UNEXPLAINED_RATE * ((gain == 0) - state.unexplained)
    if gain == 0:
        hold_level(state, expected, trust, start, t_end)
        distrust(trust, st_first, t_end, UNFORESEEN_WAVE_TRUST)
        first, end = _part(state, placed, WIDE_QRS)
        distrust(trust, first, end, UNFORESEEN_QRS_TRUST)
        return

    shape_template(state, model.templates[lead, placed.morphology, MEDIAN], model.shape, model.scratch)
    scale_wave(model.shape[state.before - state.half : state.before + state.half + 1], gain)
    _fit_p_wave(model, lead, placed, signal)
    draw(state, placed, model.shape, expected, trust, start)
    state.last_fitted = placed.sample
    first, end = _part(state, placed, QRS)
    distrust(trust, first, end, QRS_TRUST)
    if placed.morphology == state.dominant:
        knot, st_offset = _read_levels(state, placed, signal, expected, max(placed.start, start))
        if np.isfinite(st_offset):
            _measure_wander(model, lead, placed.sample, knot)
            if _st_has_shifted(state, st_offset):
                distrust(trust, placed.sample, t_end, SHIFTED_ST_TRUST)


@inline
def _part(state: Record, beat: Record, part_s: tuple[float, float]) -> tuple[int, int]:
    return beat.sample + int(part_s[0] * state.fs), beat.sample + int(part_s[1] * state.fs)


@step
def _choose_template(model: BeatModel, lead: int, placed: Record, signal: Samples) -> float:
    """Sets the beat's class and shift, and returns its amplitude; 0 if no template explains its QRS.

    Noise makes the detector open classes that are not there, so a beat that is much like the dominant
    template takes that one, whatever its class.
    """
    state, own = model.states[lead], placed.morphology
    reach, level = state.half + state.reach, signal[placed.sample & (len(signal) - 1)]
    seen = model.scratch[: 2 * reach + 1]
    capture(signal, placed.sample - reach * state.spacing, 0.0, float(state.spacing), level, seen)
    for attempt in range(1 if own == state.dominant else 2):
        morphology = own if attempt else state.dominant
        if state.learnt[morphology] < FEWEST_BEATS or (placed.novel and morphology == own):
            continue
        median = model.templates[lead, morphology, MEDIAN]
        qrs = median[state.before - state.half : state.before + state.half + 1]
        shift, gain, share = fit(qrs, seen, model.scores)
        least_share, most_gain = (
            (OWN_SHARE, OWN_GAIN) if morphology == own else (BORROWED_SHARE, BORROWED_GAIN)
        )
        if share > least_share and 1 / most_gain < gain < most_gain:
            if placed.novel:
                state.learnt[own] = 0
            placed.morphology, placed.novel, placed.shift = morphology, False, shift * state.spacing
            return gain
    return 0.0


@step
def _fit_p_wave(model: BeatModel, lead: int, placed: Record, signal: Samples) -> None:
    """The atria can fail while the ventricles go on, so the P wave has an amplitude of its own, down to 0."""
    state = model.states[lead]
    first = max(state.before - (placed.sample - placed.start) // state.spacing, 0)
    wave = model.shape[first : max(state.before - state.half + 1, first)]
    if len(wave) > state.half:
        seen, sample = model.scratch[: len(wave)], placed.sample - (state.before - first) * state.spacing
        capture(signal, sample, placed.shift, float(state.spacing), signal[sample & (len(signal) - 1)], seen)
        scale_wave(wave, min(fit(wave, seen, model.scores)[1], LARGEST_P_GAIN))


@step
def _read_levels(
    state: Record, placed: Record, signal: Samples, expected: Samples, first: int
) -> tuple[float, float]:
    """The residual in the PR segment, and how far the ST segment's lies off the baseline's course there."""
    before_p = _mean_residual(signal, expected, (first, first + state.fade))
    pr = _mean_residual(signal, expected, _part(state, placed, PR_SEGMENT))
    st = _mean_residual(signal, expected, _part(state, placed, ST_SEGMENT))
    slope = (pr - before_p) / max((placed.sample - first) / state.fs + PR_SEGMENT[0], PR_TO_ST_S)
    return pr, st - pr - COURSE_KEPT * slope * PR_TO_ST_S


@step
def _mean_residual(signal: Samples, expected: Samples, part: tuple[int, int]) -> float:
    total = 0.0
    for sample in range(part[0], part[1]):
        at = np.uint64(sample & (len(signal) - 1))
        total += signal[at] - expected[at]
    return total / (part[1] - part[0])


@step
def _measure_wander(model: BeatModel, lead: int, sample: int, knot: float) -> None:
    """Wander is read in the PR segment, where no change of the ST segment or the T wave can pass for it."""
    state = model.states[lead]
    highest = lowest = model.shape[state.before]
    for value in model.shape[state.before - state.half : state.before + state.half + 1]:
        highest = value if value > highest else highest
        lowest = value if value < lowest else lowest
    if sample - state.knot_at[1] < KNOTS_SPAN_S * state.fs and highest > lowest:
        share = (state.knot_at[0] - state.knot_at[1]) / (sample - state.knot_at[1])
        miss = abs(state.knots[0] - state.knots[1] - share * (knot - state.knots[1])) / (highest - lowest)
        state.wander += WANDER_RATE * (min(miss, LARGEST_WANDER) - state.wander)
    state.knots[1], state.knots[0] = state.knots[0], knot
    state.knot_at[1], state.knot_at[0] = state.knot_at[0], sample


@step
def _st_has_shifted(state: Record, offset: float) -> bool:
    """Noise seldom moves the ST segment far, and the same way, in two beats running."""
    previous, scatter = state.st_offset, state.st_scatter
    repeated = min(abs(offset), abs(previous)) if offset * previous > 0 else 0.0
    limit = SHIFT_LASTS if state.st_shifted_beats >= FEWEST_BEATS else SHIFT_BEGINS
    state.st_shifted_beats = state.st_shifted_beats + 1 if repeated > limit * scatter else 0
    state.st_offset = offset
    state.st_scatter += ST_SCATTER_RATE * (abs(offset - previous) - scatter)
    return bool(state.st_shifted_beats)
