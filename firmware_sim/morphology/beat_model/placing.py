"""For each beat: which template, how it fits, and how much confidence it earns."""

import math

import numpy as np

from firmware_sim.core.events import LONG_AGO, RECENT_BEATS, Beat
from firmware_sim.core.jit import inline, step
from firmware_sim.core.ring import ring_fill, ring_get
from firmware_sim.core.structs import Array, Samples
from firmware_sim.morphology.beat_model.drawing import draw, hold_level, scale_wave, shape_template
from firmware_sim.morphology.beat_model.state import BeatModel, ModelLead, PlacedBeat, Traces
from firmware_sim.morphology.templates import Points, capture, fit, template_of

SHARE_BEFORE = 0.4  # of a short R-R interval, what belongs to the beat that ends it; more cuts the T wave
FEWEST_BEATS = 3  # a median of fewer rejects nothing

# Parts of a beat, in seconds from its R peak.
PR_SEGMENT = (-0.08, -0.05)
QRS = (-0.05, 0.05)
ST_SEGMENT = (0.08, 0.18)
QRS_TO_T = (-0.08, 0.45)  # from the start of a wide QRS
PR_TO_ST_S = (sum(ST_SEGMENT) - sum(PR_SEGMENT)) / 2
SLOPE_KEPT = 0.9  # how much of its slope the baseline keeps over that time; at 0, wander passes for ST shift

# The share of a QRS's energy that a template must explain, and how far their amplitudes may differ. Stricter
# limits leave noisy beats without a template. Looser ones give an ectopic beat the waves of a normal one.
OWN_SHARE, OWN_GAIN = 0.83, 2.0
BORROWED_SHARE, BORROWED_GAIN = 0.97, 1.35  # for the dominant template, on a beat of another class
LARGEST_P_GAIN = 1.5  # higher fits noise as a P wave

# Confidence weights. Raising one removes more noise from that part of the beat, and more of a true change.
QRS_CONFIDENCE = 0.3  # even a matched QRS varies with breathing
UNMATCHED_CONFIDENCE = 0.05  # there the residual is the heartbeat
SHIFTED_ST_CONFIDENCE = 0.03

# The weight of one beat in each running mean. Higher follows a change sooner, and is less steady.
BEAT_RATE, WANDER_RATE, MISFIT_RATE, ST_SCATTER_RATE = 0.2, 0.12, 0.1, 0.07
LONGEST_RR = 1.5  # of the usual interval; a pause counts for no more in its mean
LARGEST_WANDER = 0.16  # in QRS heights; one jolt must not keep the corner high for long
RMS_STRIDE = 4  # every fourth point tells a template's RMS well enough
KNOTS_SPAN_S = 5.0  # three knots that span more than this say nothing of the wander

# In units of its scatter, the ST offset that starts a shift, and that keeps a confirmed one going.
SHIFT_BEGINS, SHIFT_LASTS = 1.8, 0.3  # higher flattens small shifts; lower leaves wander in the ST segment


@step
def model_process(
    model: BeatModel, lead: int, beats: Array[Beat], count: int, traces: Traces, start: int, known: int
) -> None:
    """Fits and draws the beats that have been reported since the last call.

    beats: a ring of the last beats, of `count` in all.
    start: the outputs are final before this sample, so a beat that lies there is too late.
    known: the signal reaches up to this sample.
    """
    state = model.leads[lead]
    state.placed_count = max(state.placed_count, count - RECENT_BEATS)
    while state.placed_count < count:
        beat = ring_get(beats, state.placed_count)
        if _part(state, beat.sample, ST_SEGMENT)[1] > known:
            break
        rr = beat.sample - ring_get(state.placed, state.placed_count - 1).sample
        placed = ring_get(state.placed, state.placed_count)
        state.placed_count += 1
        placed.sample, placed.shift = beat.sample, 0.0
        placed.morphology, placed.novel = beat.morphology, beat.novel
        placed.start = beat.sample - min(state.before * state.spacing, int(SHARE_BEFORE * rr))
        state.rr += BEAT_RATE * (min(rr, LONGEST_RR * state.rr) - state.rr)
        state.pause_end = min(state.pause_end, beat.sample - int(SHARE_BEFORE * state.rr))
        # A class whose beats have all gone to the dominant template has none of its own to take over with.
        ready = state.learnt[beat.morphology] >= min(FEWEST_BEATS, state.learnt[state.dominant])
        if beat.dominant and ready:
            state.dominant = beat.morphology
        if _part(state, beat.sample, QRS_TO_T)[0] >= start:
            _place(model, lead, placed, traces, start)


@inline
def paused_share(state: ModelLead, start: int, end: int) -> float:
    """How much of a stretch lies in a pause, which begins where a usual cycle ends with no beat in sight."""
    cycle_end = ring_get(state.placed, state.placed_count - 1).sample + int((1 - SHARE_BEFORE) * state.rr)
    if cycle_end < end:
        state.pause_start, state.pause_end = cycle_end, -LONG_AGO
    return max(min(end, state.pause_end) - max(start, state.pause_start), 0) / (end - start)


@step
def _place(model: BeatModel, lead: int, placed: PlacedBeat, traces: Traces, start: int) -> None:
    state, signal, confidence = model.leads[lead], traces.signal, traces.confidence
    qrs_start, t_end = _part(state, placed.sample, QRS_TO_T)
    gain = _choose_template(model, lead, placed, signal)
    state.unmatched += BEAT_RATE * ((gain == 0) - state.unmatched)
    if gain == 0:
        hold_level(state, traces, start, t_end)
        ring_fill(confidence, qrs_start, t_end, UNMATCHED_CONFIDENCE)
        return

    shape_template(state, template_of(model.templates, lead, placed.morphology), model.shape, model.scratch)
    scale_wave(model.shape[state.before - state.half : state.before + state.half + 1], gain)
    _fit_p_wave(model, lead, placed, signal)
    draw(state, placed, model.shape, traces, start)
    state.last_matched = placed.sample
    state.rms += BEAT_RATE * (_rms(model.shape) - state.rms)
    first, end = _part(state, placed.sample, QRS)
    ring_fill(confidence, first, end, QRS_CONFIDENCE)
    if placed.morphology == state.dominant:
        knot, st_offset = _read_levels(state, placed.sample, traces, max(placed.start, start))
        if np.isfinite(st_offset):
            _measure_wander(model, lead, placed.sample, knot)
            if _st_has_shifted(state, st_offset):
                ring_fill(confidence, placed.sample, t_end, SHIFTED_ST_CONFIDENCE)


@inline
def _rms(shape: Points) -> float:
    total = 0.0
    for i in range(len(shape) // RMS_STRIDE):
        total += shape[i * RMS_STRIDE] ** 2
    return math.sqrt(total * RMS_STRIDE / len(shape))


@inline
def _part(state: ModelLead, r_peak: int, part_s: tuple[float, float]) -> tuple[int, int]:
    return r_peak + int(part_s[0] * state.fs), r_peak + int(part_s[1] * state.fs)


@step
def _choose_template(model: BeatModel, lead: int, placed: PlacedBeat, signal: Samples) -> float:
    """Sets the beat's class and shift, and returns its amplitude; 0 if no template explains its QRS.

    Noise makes the detector open classes that are not there, so a beat that is much like the dominant
    template takes that one, whatever its class.
    """
    state, own = model.leads[lead], placed.morphology
    reach, level = state.half + state.reach, ring_get(signal, placed.sample)
    seen = model.scratch[: 2 * reach + 1]
    capture(signal, placed.sample - reach * state.spacing, 0.0, float(state.spacing), level, seen)
    if placed.novel:
        state.learnt[own] = 0
    misfit = state.misfit
    for attempt in range(1 if own == state.dominant else 2):
        morphology = own if attempt else state.dominant
        if state.learnt[morphology] < FEWEST_BEATS:
            continue
        median = template_of(model.templates, lead, morphology)
        qrs = median[state.before - state.half : state.before + state.half + 1]
        shift, gain, share = fit(qrs, seen, model.scores)
        state.misfit = misfit + MISFIT_RATE * (1 - share - misfit)
        limits = (OWN_SHARE, OWN_GAIN) if morphology == own else (BORROWED_SHARE, BORROWED_GAIN)
        least_share, most_gain = limits
        if share > least_share and 1 / most_gain < gain < most_gain:
            placed.morphology, placed.novel, placed.shift = morphology, False, shift * state.spacing
            return gain
    return 0.0


@step
def _fit_p_wave(model: BeatModel, lead: int, placed: PlacedBeat, signal: Samples) -> None:
    """The atria can fail while the ventricles go on, so the P wave has an amplitude of its own, down to 0."""
    state = model.leads[lead]
    first = max(state.before - (placed.sample - placed.start) // state.spacing, 0)
    wave = model.shape[first : max(state.before - state.half + 1, first)]
    if len(wave) > state.half:
        seen, sample = model.scratch[: len(wave)], placed.sample - (state.before - first) * state.spacing
        capture(signal, sample, placed.shift, float(state.spacing), ring_get(signal, sample), seen)
        scale_wave(wave, min(fit(wave, seen, model.scores)[1], LARGEST_P_GAIN))


@step
def _read_levels(state: ModelLead, r_peak: int, traces: Traces, first: int) -> tuple[float, float]:
    """The residual in the PR segment, and how far the ST segment's lies off the baseline's course there."""
    before_p = _mean_residual(traces, (first, first + state.fade))
    pr = _mean_residual(traces, _part(state, r_peak, PR_SEGMENT))
    st = _mean_residual(traces, _part(state, r_peak, ST_SEGMENT))
    slope = (pr - before_p) / max((r_peak - first) / state.fs + PR_SEGMENT[0], PR_TO_ST_S)
    return pr, st - pr - SLOPE_KEPT * slope * PR_TO_ST_S


@step
def _mean_residual(traces: Traces, part: tuple[int, int]) -> float:
    total = 0.0
    for i in range(part[1] - part[0]):
        total += ring_get(traces.signal, part[0] + i) - ring_get(traces.expected, part[0] + i)
    return total / (part[1] - part[0])


@step
def _measure_wander(model: BeatModel, lead: int, sample: int, knot: float) -> None:
    """Wander is read in the PR segment, where no change of the ST segment or the T wave can pass for it."""
    state = model.leads[lead]
    highest = lowest = model.shape[state.before]
    for value in model.shape[state.before - state.half : state.before + state.half + 1]:
        highest = value if value > highest else highest
        lowest = value if value < lowest else lowest
    if sample - state.knot_at[1] < KNOTS_SPAN_S * state.fs and highest > lowest:
        share = (state.knot_at[0] - state.knot_at[1]) / (sample - state.knot_at[1])
        error = abs(state.knots[0] - state.knots[1] - share * (knot - state.knots[1])) / (highest - lowest)
        state.wander += WANDER_RATE * (min(error, LARGEST_WANDER) - state.wander)
    state.knots[1], state.knots[0] = state.knots[0], knot
    state.knot_at[1], state.knot_at[0] = state.knot_at[0], sample


@step
def _st_has_shifted(state: ModelLead, offset: float) -> bool:
    """Noise seldom moves the ST segment far, and the same way, in two beats running."""
    previous, scatter = state.st_offset, state.st_scatter
    repeated = min(abs(offset), abs(previous)) if offset * previous > 0 else 0.0
    limit = SHIFT_LASTS if state.st_shifted_beats >= FEWEST_BEATS else SHIFT_BEGINS
    state.st_shifted_beats = state.st_shifted_beats + 1 if repeated > limit * scatter else 0
    state.st_offset = offset
    state.st_scatter += ST_SCATTER_RATE * (abs(offset - previous) - scatter)
    return bool(state.st_shifted_beats)
