"""The signal's state through a run, as stretches that cover it once."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from firmware_sim.core.events import SignalState
from streaming.outputs.run_events import Event

NONE_LOST = np.empty(0, np.intp)


class Arrival(NamedTuple):
    """What the states need to know of a block."""

    samples: int
    lead_off: bool
    lost: NDArray[np.intp]  # as indices into the run


class States:
    """Joins the board's lead-off flag with the detector's states. It may trail what has arrived."""

    def __init__(self) -> None:
        self._samples = 0
        self._stretch = Event(SignalState.STARTING.label, 0)
        self._detected = self._stretch.kind
        self._lead_off = False
        self._good_samples = 0  # in the stretches that have ended
        self._lost = 0
        self._lost_before_stretch = 0
        self._lost_in_block = NONE_LOST

    @property
    def now(self) -> str:
        return self._stretch.kind

    @property
    def good_samples(self) -> int:
        return self._good_samples + self._good_in_stretch(self._samples)

    def add_block(self, arrival: Arrival) -> list[Event]:
        if not arrival.samples:
            return []
        self._lead_off, self._lost_in_block = arrival.lead_off, arrival.lost
        self._lost += len(arrival.lost)
        events = self._follow(self._samples)
        self._samples += arrival.samples
        return events

    def add_changes(self, changes: NDArray[np.void]) -> list[Event]:
        """Takes what the detector decided in the last block."""
        events = []
        for sample, state in changes.tolist():
            # The detector only repeats the board's flag, and holds it until it has judged the signal anew.
            unjudged = state == SignalState.LEAD_OFF
            self._detected = (SignalState.STARTING if unjudged else SignalState(state)).label
            events += self._follow(sample)
        return events

    def end(self) -> list[Event]:
        return self._end_stretch(self._samples)

    def _follow(self, sample: int) -> list[Event]:
        """A board's own lead-off flag counts from its first sample, however brief it is."""
        label = SignalState.LEAD_OFF.label if self._lead_off else self._detected
        if label == self._stretch.kind:
            return []
        ended = self._end_stretch(sample)
        self._stretch = Event(label, self._stretch.start)
        return [*ended, self._stretch]

    def _end_stretch(self, end: int) -> list[Event]:
        end = max(end, self._stretch.start)
        ended = replace(self._stretch, end=end)
        self._good_samples += self._good_in_stretch(end)
        self._stretch, self._lost_before_stretch = Event(ended.kind, end), self._lost_before(end)
        never_began = ended.kind == SignalState.STARTING.label and end == 0
        return [] if never_began else [ended]

    def _good_in_stretch(self, end: int) -> int:
        """A short gap leaves the state good, but what was lost in it is no good signal."""
        if self._stretch.kind != SignalState.GOOD.label:
            return 0
        return max(0, end - self._stretch.start - (self._lost_before(end) - self._lost_before_stretch))

    def _lost_before(self, sample: int) -> int:
        return self._lost - int(np.count_nonzero(self._lost_in_block >= sample))
