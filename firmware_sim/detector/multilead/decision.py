"""Which of the waves that the leads voted on are beats. A doubtful one waits for the next."""

import math

from firmware_sim.core.events import LONG_AGO, Beat
from firmware_sim.core.fixed_point import i32
from firmware_sim.core.jit import inline, step
from firmware_sim.core.ring import ring_get
from firmware_sim.core.structs import Array
from firmware_sim.detector.multilead.state import Lead, Panel
from firmware_sim.detector.multilead.vote import CERTAIN, vote
from firmware_sim.detector.rr_estimate import note_interval
from firmware_sim.detector.signal_state import STARTING
from firmware_sim.detector.state import TICK_HZ

RIVALS_S = 0.24  # of two waves this close, only the better is a beat
REFRACTORY_S = 0.2
WAIT_S = 0.45  # for the slower leads; a beat that they find later is too late to vote
START_S = 2.9  # until then a lead may still be learning, so doubtful beats wait for it

CLEAR_QUALITY = 30  # less lets an artefact just before a beat take its mark
HOPELESS = -3.0  # log odds that no rhythm can make up for
THRESHOLD = -0.1  # higher trades false beats for missed ones
RR_GAP_VOTE = 2.3  # for each expected interval by which the gap that the beat fills exceeds 1.55 of one


@step
def decide(panel: Panel, leads: Array[Lead], ending: bool, beats: Array[Beat], n_beats: int) -> int:
    sample = _earliest(leads)
    while sample != LONG_AGO and (ending or _is_ready(panel, leads, sample)):
        odds = vote(panel, leads, sample)
        if odds > HOPELESS:
            n_beats = _contest(panel, odds, beats, n_beats)
        sample = _earliest(leads)
    if panel.holding:
        expected = _expected(panel)
        overdue = panel.now - max(panel.last_sample, panel.held.sample - expected) > 2.5 * expected
        if ending or overdue or panel.held_odds >= CERTAIN:
            n_beats = _settle(panel, 2.0, beats, n_beats)
    return n_beats


@inline
def _expected(panel: Panel) -> float:
    """The median interval, in samples."""
    return panel.rr.expected * panel.fs / TICK_HZ


@step
def _earliest(leads: Array[Lead]) -> int:
    earliest = -LONG_AGO
    for lead in leads:
        if lead.voted < lead.found:
            earliest = min(earliest, ring_get(lead.pending, lead.voted).sample)
    return earliest if earliest < -LONG_AGO else LONG_AGO


@step
def _is_ready(panel: Panel, leads: Array[Lead], sample: int) -> bool:
    """Every lead that has a say has reported this beat or a later one, or has had the time to."""
    waiting = learning = good = False
    for lead in leads:
        if lead.voted < lead.found:
            good |= ring_get(lead.pending, lead.voted).good
        else:
            waiting |= lead.usable
            learning |= lead.source.state == STARTING and not lead.source.detector.amplitudes.known
    if learning and not good and panel.now - panel.start < START_S * panel.fs:
        return False
    return not waiting or panel.now - sample >= WAIT_S * panel.fs


@step
def _contest(panel: Panel, odds: float, beats: Array[Beat], n_beats: int) -> int:
    """The beat just voted on unseats the held one, loses to it, or settles it and is held in turn."""
    voted, expected = panel.voted, _expected(panel)
    if voted.sample - panel.last_sample < REFRACTORY_S * panel.fs:
        return n_beats
    if panel.holding and voted.sample - panel.held.sample < RIVALS_S * panel.fs and panel.held_odds < CERTAIN:
        if odds <= panel.held_odds:
            return n_beats
        clear = min(voted.quality, panel.held.quality) >= CLEAR_QUALITY
        if clear and not (voted.dominant or panel.held.dominant):  # a wide beat, and its T in another lead
            voted.sample = panel.held.sample
    elif panel.holding:
        gap = (voted.sample - panel.last_sample) / expected
        if (
            odds < panel.held_odds - 1
        ):  # the newcomer is the likelier intruder, so go by the held one's timing
            early = max(0.9 - (panel.held.sample - panel.last_sample) / expected, 0.0)
            gap = max(gap, 1.75 - min(1.5 * early, 0.5))
        n_beats = _settle(panel, gap, beats, n_beats)
        if voted.sample - panel.last_sample < REFRACTORY_S * panel.fs:
            return n_beats
    panel.held, panel.held_odds, panel.holding = voted, odds, True
    return n_beats


@step
def _settle(panel: Panel, gap: float, beats: Array[Beat], n_beats: int) -> int:
    """`gap` is from the last beat to the one after the held one, in expected intervals."""
    panel.holding = False
    support = RR_GAP_VOTE * (min(max(gap, 1.0), 2.0) - 1.55)
    if panel.held_odds < CERTAIN and panel.held_odds + support <= THRESHOLD:
        return n_beats
    beats[n_beats] = panel.held
    beat = beats[n_beats]
    beat.sample, beat.reported = min(beat.sample, panel.now - 1), panel.now - 1
    beat.rr_ms, beat.heart_rate_bpm = math.nan, panel.heart_rate_bpm
    if panel.last_sample != LONG_AGO and not LONG_AGO < panel.first_gap <= beat.sample:
        beat.rr_ms = 1000 * (beat.sample - panel.last_sample) / panel.fs
        note_interval(panel.rr, i32(min(beat.rr_ms, 4000.0) * TICK_HZ / 1000))
    panel.last_sample = beat.sample
    panel.first_gap = max(panel.first_gap, beat.sample + 1) if panel.last_gap > beat.sample else LONG_AGO
    return n_beats + 1
