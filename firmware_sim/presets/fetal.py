"""The `fetal` preset: takes the mother's ECG out by SBMM, and finds the child's beats in the rest."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from firmware_sim.chain.block import block_kernel
from firmware_sim.chain.stream import INPUT, OUTPUT, Design, Found
from firmware_sim.core.events import BEAT
from firmware_sim.core.jit import Record, inline, step
from firmware_sim.core.ring import hop_at
from firmware_sim.core.structs import Floats, Records, Samples
from firmware_sim.fetal.beat_selection import SHORTEST_RR_S, SHORTEST_STRETCH_S, TALL, follow, new_rhythm
from firmware_sim.fetal.matcher import Heart, Matcher, is_peak, match, matcher_lag, new_matcher, peak_sample
from firmware_sim.fetal.report import new_report, report_hop
from firmware_sim.filters.qvr import lag_of, new_baseline, smooth
from firmware_sim.morphology.sbmm import Sbmm, new_sbmm, rebuild_cycles, sbmm_wait

LEVELLED, MOTHERS = 2, 3

# The mother's QRS is told from the child's by its width, for in some leads it is no taller.
MOTHER = Heart(narrow_s=0.011, wide_s=0.035, qrs_half_s=0.072, stretch_s=1.1, shared_noise=0.0)
CHILD = Heart(narrow_s=0.003, wide_s=0.012, qrs_half_s=0.028, stretch_s=SHORTEST_STRETCH_S, shared_noise=0.9)
MOTHERS_SHORTEST_RR_S = 0.3
MOTHERS_BEATS = 32
HINDSIGHT_S = 1.0  # the beats that follow help to decide each one

PLAN = np.dtype(
    [
        ("baseline_lag", np.int64),
        ("mothers_lag", np.int64),  # her beats are known this long after they come in
        ("residual_lag", np.int64),  # she is taken out this long after
        ("mothers_reach", np.int64),  # ticks
        ("mothers_count", np.int64),
        ("rhythm_lag", np.int64),  # and the child's peaks this long
    ],
    align=True,
)


class Memory(NamedTuple):
    plan: Records
    baselines: Records
    work: Floats
    mother: Matcher
    mothers_beats: Records
    sbmm: Sbmm
    child: Matcher
    rhythm: Records
    report: Records
    lead_off: NDArray[np.bool_]  # a ring, by hop


def design(fs: float, leads: int, corner_hz: float, template_beats: int) -> Design:
    baselines, work = new_baseline(fs, corner_hz, leads)
    hop = int(baselines["hop"][0])
    mother, child = new_matcher(MOTHER, fs, leads, hop, LEVELLED), new_matcher(CHILD, fs, leads, hop, OUTPUT)
    stride = int(mother.state["stride"][0])
    reach = round(MOTHERS_SHORTEST_RR_S * fs / stride)

    mothers_lag = lag_of(baselines) + matcher_lag(mother) + (reach + 1) * stride
    residual_lag = hop * math.ceil((mothers_lag + sbmm_wait(fs, MOTHER.qrs_half_s)) / hop)
    rhythm_lag = residual_lag + matcher_lag(child) + round(SHORTEST_RR_S * fs)
    lag = hop * math.ceil((rhythm_lag + HINDSIGHT_S * fs) / hop)

    plan = np.array([(lag_of(baselines), mothers_lag, residual_lag, reach, 0, rhythm_lag)], PLAN)
    beats = np.zeros(MOTHERS_BEATS, BEAT)
    beats["sample"] = -(2**60)
    sbmm = new_sbmm(fs, leads, template_beats, MOTHER.qrs_half_s)
    rhythm, lead_off = new_rhythm(fs, stride), np.zeros(lag // hop + 1, np.bool_)
    memory = Memory(plan, baselines, work, mother, beats, sbmm, child, rhythm, new_report(), lead_off)
    return Design(hop=hop, lag=lag, memory=memory, rings=4, detects=False)


@step
def advance(stream: Record, rings: Samples, memory: Memory, found: Found) -> None:
    plan, newest = memory.plan[0], stream.now - stream.hop
    for lead in range(len(rings)):
        given = hop_at(stream, rings[lead, INPUT], newest)
        levelled = hop_at(stream, rings[lead, LEVELLED], newest - plan.baseline_lag)
        smooth(memory.baselines[lead], memory.work[lead], given, None, None, levelled)

    match(memory.mother, rings, stream.now - plan.baseline_lag, memory.mothers_beats[:0], True)
    _find_mothers_beats(plan, memory.mother, memory.mothers_beats)
    for lead in range(len(rings)):
        _take_mother_out(stream, rings[lead], memory, lead)

    mothers_rr = _interval_before(stream.now - plan.rhythm_lag, plan.mothers_count, memory.mothers_beats)
    learning = not math.isnan(mothers_rr)  # until her second beat she is not taken out, and would be learnt
    match(memory.child, rings, stream.now - plan.residual_lag, memory.mothers_beats, learning)
    follow(memory.rhythm[0], memory.child, memory.mothers_beats, mothers_rr)

    hops, lead_off = newest // stream.hop, memory.lead_off
    lead_off[hops % len(lead_off)] = stream.lead_off
    report_hop(memory.report[0], memory.rhythm[0], stream, rings, lead_off[(hops + 1) % len(lead_off)], found)


@inline
def _find_mothers_beats(plan: Record, mother: Matcher, beats: Records) -> None:
    end = mother.state[0].known - plan.mothers_reach
    for tick in range(end - mother.state[0].hop, end):
        if is_peak(mother, tick, TALL, plan.mothers_reach):
            beats[plan.mothers_count % MOTHERS_BEATS].sample = peak_sample(mother, tick)
            plan.mothers_count += 1


@inline
def _take_mother_out(stream: Record, rings: Samples, memory: Memory, lead: int) -> None:
    plan, levelled, mothers = memory.plan[0], rings[LEVELLED], rings[MOTHERS]
    known = stream.now - plan.mothers_lag
    rebuild_cycles(memory.sbmm, lead, memory.mothers_beats, plan.mothers_count, levelled, mothers, known)
    first = (stream.now - stream.hop - plan.residual_lag) & stream.mask
    for at in range(first, first + stream.hop):
        rings[OUTPUT, at] = levelled[at] if math.isnan(mothers[at]) else levelled[at] - mothers[at]


@inline
def _interval_before(sample: int, count: int, beats: Records) -> float:
    """The last R-R interval to end before this sample; NaN if there is none."""
    for k in range(count - 1, max(count - MOTHERS_BEATS, 0), -1):
        if beats[k % MOTHERS_BEATS].sample < sample:
            return float(beats[k % MOTHERS_BEATS].sample - beats[(k - 1) % MOTHERS_BEATS].sample)
    return math.nan


process = block_kernel(advance)
