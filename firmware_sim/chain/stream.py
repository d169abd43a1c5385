"""What the block kernel and a preset share: the clock, the rings, and the recent beats.

A preset works a hop at a time. When it is called, ring INPUT is filled up to `stream.now`, and it writes ring
OUTPUT from `now - lag - hop` up to `now - lag`. It needs no case for the start or the end of a stream: before
the one and after the other, every sample is missing.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from firmware_sim.core.events import BEAT, RECENT_BEATS
from firmware_sim.core.jit import Record, step
from firmware_sim.core.structs import Records, Samples
from firmware_sim.detector.float_input import TRACKER, finish_track, new_tracker, track

# The rings that every preset has, for each lead. Those after them are its own.
INPUT, OUTPUT = range(2)


STREAM = np.dtype(
    [
        ("fs", np.float64),
        ("hop", np.int64),
        ("lag", np.int64),
        ("mask", np.int64),  # sample t is at t & mask in every ring
        ("now", np.int64),  # index of the next input sample
        ("emitted", np.int64),  # index of the next clean sample
        ("end", np.int64),  # index after the last sample, once that is known
        ("beat_lead", np.int64),  # where beats are looked for; negative if they come from elsewhere
        ("cancels_mains", np.bool_),
        ("beats_given", np.bool_),  # by the caller, who puts them where found beats go
        ("lead_off", np.bool_),
        ("tracker_finished", np.bool_),
        ("beats_found", np.int64),  # in this call
        ("changes_found", np.int64),
        ("beat_count", np.int64),  # since the start; beat k is at k % RECENT_BEATS
        ("beats", BEAT, (RECENT_BEATS,)),
        ("tracker", TRACKER),
    ],
    align=True,
)


class Found(NamedTuple):
    """Room for what one call reports."""

    beats: Records
    changes: Records


@dataclass(frozen=True)
class Design:
    """A preset's timing and memory, for one rate and one set of parameters."""

    hop: int  # samples, a power of two
    lag: int  # samples, a multiple of the hop
    memory: tuple[Any, ...]  # arrays and tuples of them, handed to the preset at each hop
    history: int = 0  # how many samples the rings keep from before the hop that is being finished
    rings: int = 2
    cancels_mains: bool = True
    detects: bool = True  # if not, the preset reports beats and states itself
    template: Callable[[Any, int], Samples | None] | None = None  # of the memory and a lead


def new_stream(design: Design, fs: float, leads: int, start: int = 0) -> tuple[Records, Samples]:
    """The state and the rings of a stream whose first sample has index `start`."""
    capacity = 1 << (design.history + design.lag + design.hop - 1).bit_length()
    stream = np.zeros(1, STREAM)
    stream["fs"], stream["hop"], stream["lag"], stream["mask"] = fs, design.hop, design.lag, capacity - 1
    stream["tracker"] = new_tracker(fs)
    stream["now"] = stream["emitted"] = stream["tracker"]["samples"] = start
    stream["end"] = np.iinfo(np.int64).max
    return stream, np.full((leads, design.rings, capacity), np.nan)


@step
def report_beats(stream: Record, x: Samples, found: Found) -> None:
    """Runs the detector over the next samples, and adds what it decides to this call's report.

    It never sees the missing samples that flush the rings.
    """
    tracker, beats, changes = stream.tracker, stream.beats_found, stream.changes_found
    if stream.tracker_finished:
        return
    count = min(len(x), stream.end - tracker.samples)
    beats, changes = track(tracker, x[:count], stream.lead_off, found.beats, beats, found.changes, changes)
    if tracker.samples >= stream.end:
        beats, changes = finish_track(tracker, found.beats, beats, found.changes, changes)
        stream.tracker_finished = True
    stream.beats_found, stream.changes_found = beats, changes
