"""Runs each lead's detector, and has them compared.

That happens at fixed multiples of the sample index, so any split of the input gives the same beats.
"""

import math

import numpy as np

from firmware_sim.core.events import LONG_AGO, Beat, StateChange
from firmware_sim.core.jit import step
from firmware_sim.core.ring import ring_put
from firmware_sim.core.structs import Array
from firmware_sim.detector.float_input import Detect
from firmware_sim.detector.multilead.decision import decide
from firmware_sim.detector.multilead.state import LONGEST_RUN, PENDING, Lead, Panel
from firmware_sim.detector.signal_state import FLAT, GOOD
from firmware_sim.detector.state import TICK_HZ


@step
def multilead_process(
    detect: Detect,
    panel: Panel,
    leads: Array[Lead],
    block: Array[float],
    lead_off: bool,
    last: bool,
    beats: Array[Beat],
    changes: Array[StateChange],
) -> tuple[int, int]:
    """Takes interleaved samples, and returns how many beats and changes they decide."""
    length, taken, n_beats, n_changes = len(block) // len(leads), 0, 0, 0
    while taken < length or last:
        ending = taken == length
        count = min(length - taken, panel.hop - (panel.now & (panel.hop - 1)), LONGEST_RUN)
        _detect(detect, panel, leads, block[taken * len(leads) :], count, lead_off, ending)
        taken, panel.now = taken + count, panel.now + count
        if ending or panel.now & (panel.hop - 1) == 0:
            n_changes = _judge_state(panel, leads, changes, n_changes)
            n_beats = decide(panel, leads, ending, beats, n_beats)
        if ending:
            break
    return n_beats, n_changes


@step
def _detect(
    detect: Detect,
    panel: Panel,
    leads: Array[Lead],
    block: Array[float],
    count: int,
    lead_off: bool,
    end: bool,
) -> None:
    x, stride = panel.samples[:count], len(leads)
    for number in range(stride):
        lead = leads[number]
        for i in range(count):
            x[i] = block[np.uint64(i * stride + number)]
        found = detect(lead.source, x, lead_off, end, panel.new_beats, 0, panel.new_changes, 0)[0]
        for i in range(found):
            ring_put(lead.pending, lead.found + i, panel.new_beats[i])
        lead.found += found
        lead.voted = max(lead.voted, lead.found - PENDING)
    for i in range(count):
        number = 0
        while number < stride and not math.isfinite(block[np.uint64(i * stride + number)]):
            number += 1
        if lead_off or number == stride:
            panel.last_gap = panel.now + i
            if panel.first_gap == LONG_AGO:
                panel.first_gap = panel.last_gap


@step
def _judge_state(panel: Panel, leads: Array[Lead], changes: Array[StateChange], n_changes: int) -> int:
    """The best lead speaks for all: a good one before a live one, and one with a rate before one without."""
    best, best_rank = leads[0], -1.0
    for lead in leads:
        source = lead.source
        resampler, signal = source.detector.resampler, source.detector.signal
        live = source.state < FLAT and not resampler.missing_q12 and not signal.dead_frames
        lead.usable = bool(live and source.detector.amplitudes.known)
        rank = lead.weight + 2 * (source.state < FLAT) + 2 * (source.state == GOOD)
        if not math.isnan(source.heart_rate_bpm):  # the nearer to the rate of the joint beats, the better
            rank += 2 - min(abs(source.heart_rate_bpm * panel.rr.expected / (60 * TICK_HZ) - 1), 1.0)
        if rank > best_rank:
            best, best_rank = lead, rank
    panel.heart_rate_bpm = best.source.heart_rate_bpm
    if best.source.state == panel.state:
        return n_changes
    panel.state = best.source.state
    changes[n_changes].sample, changes[n_changes].state = panel.now - 1, panel.state
    return n_changes + 1
