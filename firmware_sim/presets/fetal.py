"""The `fetal` preset: takes the mother's ECG out by SBMM, and finds the child's beats in the rest."""

import math
from typing import NamedTuple

import numpy as np

from firmware_sim.chain.block import block_kernel
from firmware_sim.chain.stream import INPUT, OUTPUT, Design, Reports, Stream
from firmware_sim.core.events import LONG_AGO, Beat
from firmware_sim.core.jit import inline, step
from firmware_sim.core.ring import ring_get, ring_slot
from firmware_sim.core.structs import I64, Array, Samples, allocate
from firmware_sim.fetal import beat_selection, matcher
from firmware_sim.fetal.beat_selection import SHORTEST_RR_S, SHORTEST_STRETCH_S, TALL, Selector
from firmware_sim.fetal.matcher import Heart, Matcher, matcher_init, matcher_lag, matcher_process
from firmware_sim.fetal.report import Report, report_init, report_process
from firmware_sim.filters.qvr import Qvr, baseline_init, baseline_process
from firmware_sim.morphology.sbmm import Sbmm, sbmm_init, sbmm_lag, sbmm_process
from firmware_sim.morphology.templates import TemplateSize

CORRECTED, MOTHERS = 2, 3  # rings: the input less its baseline, and the mother's rebuilt cycles

# The mother's QRS is told from the child's by its width, for in some leads it is no taller.
MOTHER = Heart(narrow_s=0.011, wide_s=0.035, qrs_half_s=0.072, stretch_s=1.1, shared_noise=0.0)
CHILD = Heart(narrow_s=0.003, wide_s=0.012, qrs_half_s=0.028, stretch_s=SHORTEST_STRETCH_S, shared_noise=0.9)
MOTHERS_SHORTEST_RR_S = 0.3
MOTHERS_BEATS = 32
LOWEST_FS = 100
HINDSIGHT_S = 1.0  # the beats that follow help to decide each one; it adds to the delay


class Config:
    baseline_lag: I64  # samples, as are the next three
    mothers_lag: I64  # her beats are known this long after they come in
    residual_lag: I64  # she is taken out this long after
    peaks_lag: I64  # and the child's peaks are known this long after
    mothers_reach: I64  # decimated samples within which her peak must be the highest


class State(NamedTuple):
    config: Array[Config]
    baseline: Qvr
    mother: Matcher
    mothers_beats: Array[Beat]  # a ring
    mothers_count: Array[int]  # one value
    sbmm: Sbmm
    child: Matcher
    selector: Array[Selector]
    report: Array[Report]
    lead_off: Array[bool]  # of each hop in the lag


def design(fs: float, leads: int, corner_hz: float, template_beats: int) -> Design[State]:
    if fs < LOWEST_FS:
        raise ValueError(f"the fetal preset needs {LOWEST_FS} Hz or more for a child's QRS, not {fs:g}")
    baseline, configs = baseline_init(fs, corner_hz, leads), allocate(Config)
    config = configs[0]
    hop, config.baseline_lag = baseline.timing
    mother = matcher_init(MOTHER, fs, leads, hop, CORRECTED)
    child = matcher_init(CHILD, fs, leads, hop, OUTPUT)
    stride = int(mother.state[0].stride)
    config.mothers_reach = round(MOTHERS_SHORTEST_RR_S * fs / stride)
    config.mothers_lag = config.baseline_lag + matcher_lag(mother) + (config.mothers_reach + 1) * stride
    config.residual_lag = hop * math.ceil((config.mothers_lag + sbmm_lag(fs, MOTHER.qrs_half_s)) / hop)
    config.peaks_lag = config.residual_lag + matcher_lag(child) + round(SHORTEST_RR_S * fs)
    lag = hop * math.ceil((config.peaks_lag + HINDSIGHT_S * fs) / hop)

    beats = allocate(Beat, MOTHERS_BEATS)
    sbmm = sbmm_init(fs, leads, TemplateSize(template_beats), MOTHER.qrs_half_s)
    for beat in beats:
        beat.sample = LONG_AGO
    selector, report = beat_selection.selector_init(fs, stride), report_init()
    lead_off = np.zeros(lag // hop + 1, np.bool_)
    state = State(configs, baseline, mother, beats, np.array([0]), sbmm, child, selector, report, lead_off)
    return Design(hop, lag, state, rings=4, detects=False)


@step
def advance(stream: Stream, rings: Samples, state: State, reports: Reports) -> None:
    config, beats = state.config[0], state.mothers_beats
    for lead in range(len(rings)):
        baseline_process(state.baseline, lead, rings[lead, INPUT], rings[lead, CORRECTED], stream.now)

    matcher_process(state.mother, rings, stream.now - config.baseline_lag, beats[:0], True)
    _find_mothers_beats(state.mother, config.mothers_reach, beats, state.mothers_count)
    for lead in range(len(rings)):
        _take_mother_out(stream, rings[lead], state, lead)

    mothers_rr = _interval_before(stream.now - config.peaks_lag, state.mothers_count[0], beats)
    learning = not math.isnan(mothers_rr)  # until her second beat she is not taken out, and would be learnt
    matcher_process(state.child, rings, stream.now - config.residual_lag, beats, learning)
    beat_selection.selector_process(state.selector[0], state.child, beats, mothers_rr)

    hops = stream.now // stream.hop
    state.lead_off[hops % len(state.lead_off)] = stream.lead_off
    lead_was_off = state.lead_off[(hops + 1) % len(state.lead_off)]
    report_process(state.report[0], state.selector[0], stream, rings, lead_was_off, reports)


@inline
def _find_mothers_beats(mother: Matcher, reach: int, beats: Array[Beat], count: Array[int]) -> None:
    end = mother.state[0].known - reach
    for n in range(end - mother.state[0].hop, end):
        if matcher.is_peak(mother, n, TALL, reach):
            ring_get(beats, count[0]).sample = matcher.peak_sample(mother, n)
            count[0] += 1


@inline
def _take_mother_out(stream: Stream, own: Samples, state: State, lead: int) -> None:
    config, corrected, mothers = state.config[0], own[CORRECTED], own[MOTHERS]
    known = stream.now - config.mothers_lag
    sbmm_process(state.sbmm, lead, state.mothers_beats, state.mothers_count[0], corrected, mothers, known)
    first = ring_slot(mothers, stream.now - stream.hop - config.residual_lag)
    for at in range(first, first + stream.hop):
        own[OUTPUT, at] = corrected[at] if math.isnan(mothers[at]) else corrected[at] - mothers[at]


@inline
def _interval_before(sample: int, count: int, beats: Array[Beat]) -> float:
    """The last R-R interval to end before this sample; NaN if there is none."""
    for k in range(count - 1, max(count - MOTHERS_BEATS, 0), -1):
        if ring_get(beats, k).sample < sample:
            return float(ring_get(beats, k).sample - ring_get(beats, k - 1).sample)
    return math.nan


process = block_kernel(advance)
