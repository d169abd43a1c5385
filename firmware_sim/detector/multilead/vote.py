"""The leads' vote on one wave, as the log odds that it is a beat.

A lead's vote is a term of a logistic model. It grows with the lead's score for the wave. A lead that saw no
beat votes against, the more strongly the better its recent beats were. The main weights were fitted by
logistic regression on the records that the detector was tuned on.
"""

from firmware_sim.core.events import LONG_AGO, MORPHOLOGY_CLASSES, Beat
from firmware_sim.core.fixed_point import since
from firmware_sim.core.jit import step
from firmware_sim.core.ring import ring_get
from firmware_sim.core.structs import Array
from firmware_sim.detector.amplitudes import above_noise_q8
from firmware_sim.detector.evidence import GOOD_QUALITY
from firmware_sim.detector.multilead.state import Lead, Panel
from firmware_sim.detector.state import BAND10, IMPULSE_LAG, TICK_HZ, ticks

SAME_BEAT_S = 0.13  # the leads mark one beat this close together
OWN_REACH, OTHER_REACH = ticks(15), ticks(100)  # from the beat to its candidate

PRIOR = -1.94
QUALITY_VOTE = 2.25  # of the beat's quality, out of 1
PRESENT_VOTE, ABSENT_VOTE = 1.14, -3.21  # of the lead's weight
SCORE_VOTE_PER_OCTAVE = 0.6  # of the detector's score, from -0.8 to 3.5 octaves
MATCH_VOTE = 2.4  # of the correlation with a class, beyond 0.59
STIR_VOTE_PER_OCTAVE = 1.0  # of a wave over the noise, up to two: a ventricular beat can be small in one lead
CERTAIN = 1.2  # from these odds on, a beat is reported at once
CERTAIN_QUALITY = 80  # a dominant beat this clear needs no support from another lead

OUTVOTED = -1.0  # a beat with worse odds lowers its lead's weight, however clear it was
WEIGHT_RATE = 0.25  # a lead's weight follows the quality of its last few beats
FIRST_LEAD_FAVOUR = 0.2  # the first lead places the marks unless another's weight is this much higher


@step
def vote(panel: Panel, leads: Array[Lead], sample: int) -> float:
    """Takes the leads' beats near a sample, puts their joint one in `panel.voted`, and returns its odds."""
    best = second = 0.0
    for lead in leads:
        next_beat = ring_get(lead.pending, lead.voted)
        lead.present = lead.voted < lead.found and next_beat.sample - sample <= SAME_BEAT_S * panel.fs
        if lead.usable or lead.present:
            best, second = max(best, lead.weight), max(second, min(best, lead.weight))
    total, say, certain = 0.0, 0.0, False
    for lead in leads:
        if lead.usable or lead.present:
            share = 1.0 if lead.weight >= second else lead.weight**2  # many noisy leads must not outvote one
            total, say = total + share * _lead_vote(panel, lead, sample), say + share
        next_beat = ring_get(lead.pending, lead.voted)
        trusted = lead.present and lead.weight >= best - FIRST_LEAD_FAVOUR / 2
        certain |= trusted and next_beat.dominant and next_beat.quality >= CERTAIN_QUALITY
    odds = PRIOR + total * min(2 / say, 1.0)
    if certain or say <= 1:
        odds = max(odds, CERTAIN)
    _join(panel, leads)
    for lead in leads:
        if lead.present:
            quality = ring_get(lead.pending, lead.voted).quality if odds > OUTVOTED else 0
            lead.weight += WEIGHT_RATE * (quality / 100 - lead.weight)
            lead.voted += 1
        elif odds >= CERTAIN and panel.voted.good and panel.voted.dominant:
            lead.weight -= WEIGHT_RATE * lead.weight
    return odds


@step
def _lead_vote(panel: Panel, lead: Lead, sample: int) -> float:
    detector, beat = lead.source.detector, ring_get(lead.pending, lead.voted)
    age = (panel.now - (beat.sample if lead.present else sample)) * TICK_HZ / panel.fs
    tick, reach = detector.tick + IMPULSE_LAG - round(age), OWN_REACH if lead.present else OTHER_REACH
    score_q8, match_q10, stir_q8 = -200, 0, 0
    for candidate in detector.queue:
        if abs(since(candidate.tick, tick)) <= reach:
            stir_q8 = max(stir_q8, above_noise_q8(detector.amplitudes, candidate, BAND10))
            if candidate.side and candidate.score_q8 >= score_q8:
                score_q8, match_q10 = candidate.score_q8, candidate.match_q10
    vote = SCORE_VOTE_PER_OCTAVE * min(score_q8, 900) / 256 + MATCH_VOTE * max(match_q10 - 600, 0) / 1024
    if lead.present:
        return vote + QUALITY_VOTE * beat.quality / 100 + PRESENT_VOTE * lead.weight
    stir = lead.weight * min(stir_q8 / 256, 2.0)  # in a noisy lead there is always some wave
    return vote + lead.weight * (ABSENT_VOTE + STIR_VOTE_PER_OCTAVE * stir)


@step
def _join(panel: Panel, leads: Array[Lead]) -> None:
    """One lead gives the mark and the class, in the first lead's terms, so that neither jumps."""
    chosen, chosen_weight, quality = 0, -1.0, 0
    for number in range(len(leads)):
        lead = leads[number]
        if lead.present:
            beat, weight = ring_get(lead.pending, lead.voted), lead.weight + FIRST_LEAD_FAVOUR * (number == 0)
            quality = max(quality, beat.quality)
            if beat.novel:
                lead.classes[beat.morphology] = -1
            weight += FIRST_LEAD_FAVOUR * beat.dominant  # else an artefact beside the beat may take the mark
            if weight > chosen_weight:
                chosen, chosen_weight = number, weight
    panel.voted = ring_get(leads[chosen].pending, leads[chosen].voted)
    voted, lead = panel.voted, leads[chosen]
    if chosen:
        voted.sample = max(voted.sample - round(lead.mark_offset), panel.start)
        _renumber(panel, lead, voted)
    else:
        _learn_first_lead_s_terms(panel, leads, voted)
    voted.quality, voted.good = quality, quality >= GOOD_QUALITY


@step
def _learn_first_lead_s_terms(panel: Panel, leads: Array[Lead], first: Beat) -> None:
    if first.dominant:
        panel.dominant = first.morphology
    for lead in leads:
        own = ring_get(lead.pending, lead.voted)
        if lead.present and own.good and first.good:
            lead.classes[own.morphology] = first.morphology
            if own.dominant and first.dominant:
                lead.mark_offset += WEIGHT_RATE * (own.sample - first.sample - lead.mark_offset)


@step
def _renumber(panel: Panel, lead: Lead, beat: Beat) -> None:
    number = lead.classes[beat.morphology]
    if beat.dominant:
        number, beat.novel = panel.dominant, beat.novel and panel.last_sample == LONG_AGO
    elif number < 0:  # the first lead takes its numbers from the other end
        number = MORPHOLOGY_CLASSES - 1 - beat.morphology
        number = beat.morphology if number == panel.dominant else number
        lead.classes[beat.morphology], beat.novel = number, True
    beat.morphology, beat.dominant = number, number == panel.dominant
