"""What the block kernel and a preset share: the clock, the rings, the recent beats and the signal's state.

A preset works a hop at a time. When it is called, ring INPUT is filled up to `stream.now`, and it writes ring
OUTPUT from `now - lag - hop` up to `now - lag`. It needs no case for the start or the end of a stream: before
the one and after the other, every sample is missing.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Generic, NamedTuple

from firmware_sim.core.events import RECENT_BEATS, Beat, StateChange
from firmware_sim.core.structs import F64, I64, U8, Array, Bool, Samples, T
from firmware_sim.detector.float_input import FloatInput

# The rings that every preset has, for each lead. Those after them are its own.
INPUT, OUTPUT = range(2)


class Stream:
    fs: F64
    hop: I64
    lag: I64
    now: I64  # index of the next input sample
    emitted: I64  # index of the next clean sample
    end: I64  # index after the last sample, once that is known
    beat_lead: I64  # where beats are looked for; negative if they come from elsewhere
    cancels_mains: Bool
    beats_given: Bool  # by the caller, who puts them where found beats go
    lead_off: Bool  # in this call
    detector_flushed: Bool
    state: U8  # a SignalState; whoever finds the beats sets this and the heart rate
    heart_rate_bpm: F64  # NaN unless the signal supports a rate
    beats_found: I64  # in this call
    changes_found: I64
    beat_count: I64  # since the start
    beats: Annotated[Array[Beat], RECENT_BEATS]  # a ring
    detector: FloatInput


class Reports(NamedTuple):
    """Where one call writes its events. The stream counts them."""

    beats: Array[Beat]
    changes: Array[StateChange]


@dataclass(frozen=True)
class Design(Generic[T]):
    """A preset's timing and first state, for one rate and one set of parameters."""

    hop: int  # samples, a power of two
    lag: int  # samples, a multiple of the hop
    state: T  # a tuple of arrays, or of such tuples, which the preset is handed at each hop
    history: int = 0  # how many samples the rings keep from before the hop that is being finished
    rings: int = 2
    detects: bool = True  # if not, the preset reports beats and states itself
    template: Callable[[T, int], Samples | None] | None = None  # of the state and a lead
    process: Callable[..., tuple[int, int, int]] | None = None  # a block kernel in place of the preset's own
