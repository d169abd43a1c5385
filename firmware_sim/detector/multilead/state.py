"""What the leads' detectors and their vote remember."""

import math
from typing import Annotated

from firmware_sim.core.events import LONG_AGO, MORPHOLOGY_CLASSES, Beat, StateChange
from firmware_sim.core.ring import hop_for
from firmware_sim.core.structs import F64, I8, I64, U8, Array, Bool, allocate
from firmware_sim.detector.float_input import (
    FloatInput,
    float_input_init,
    float_input_lengths,
)
from firmware_sim.detector.state import RrEstimate, ticks

HOP_S = 0.1  # how often the leads are compared; shorter reports beats sooner, and costs more
PENDING = 32  # a lead's beats that wait for the vote: more than the detector's queue can release at once
LONGEST_RUN = 128  # samples that a detector is given at once


class Lead:
    weight: F64  # its recent quality, 0 to 1
    mark_offset: F64  # samples by which its R peak follows the first lead's
    found: I64  # beats so far
    voted: I64
    usable: Bool  # in this vote
    present: Bool
    pending: Annotated[Array[Beat], PENDING]  # a ring
    classes: Annotated[Array[I8], MORPHOLOGY_CLASSES]  # the first lead's number for each of its own, or -1
    source: FloatInput


class Panel:
    """What the leads share."""

    fs: F64
    hop: I64
    start: I64
    now: I64  # index of the next sample
    state: U8  # a SignalState
    heart_rate_bpm: F64
    last_sample: I64  # of the last beat
    first_gap: I64  # the first and the last sample since then that no lead had, or LONG_AGO
    last_gap: I64
    dominant: U8  # the class number of the dominant shape
    holding: Bool  # `held` waits for the next beat
    held_odds: F64
    held: Beat
    voted: Beat
    rr: RrEstimate
    samples: Annotated[Array[F64], LONGEST_RUN]  # one lead's
    new_beats: Annotated[Array[Beat], PENDING]
    new_changes: Annotated[Array[StateChange], 2 * PENDING]


def multilead_init(fs: float, count: int, first_sample: int = 0) -> tuple[Array[Panel], Array[Lead]]:
    panels, leads = allocate(Panel), allocate(Lead, count, **float_input_lengths())
    panel, source = panels[0], float_input_init(fs)[0]
    panel.fs, panel.hop, panel.heart_rate_bpm, panel.rr.expected = (
        fs,
        hop_for(fs, HOP_S),
        math.nan,
        ticks(800),
    )
    panel.start = panel.now = source.samples = first_sample
    panel.last_sample = panel.first_gap = panel.last_gap = LONG_AGO
    for lead in leads:
        lead.source, lead.weight = source, 0.5
        lead.classes.fill(-1)
    return panels, leads
