"""The part of a stream that was asked for, on its way to a writer."""

from array import array
from bisect import bisect_left
from collections.abc import Iterable, Sequence

import numpy as np

from drivers.files.run_folder import StoredEvent
from drivers.source import Samples
from streaming.conversion.writer import LARGEST_VALUE, Writer
from streaming.outputs.run_events import Event
from streaming.outputs.status import GAP

UNLABELLED_BEAT = "beat"
# Gaps are found from the samples that are written, and the rest is no news to someone who reads the trace.
_UNMARKED_EVENTS = (GAP, "missing", "good", "starting", "warning")


class Part:
    """Takes a whole stream's samples, beats and events, and passes on those from `first` up to `end`.

    `leads` are the columns in which a missing sample is a gap.
    """

    def __init__(self, writer: Writer, first: int, end: int, leads: Sequence[int]) -> None:
        self.seen = self.written = self.missing = self.unwritable = 0
        self.beats, self._labels = array("q"), bytearray()  # a letter for each, or 0
        self._writer, self._first, self.end, self._leads = writer, first, end, list(leads)
        self._gap_start: int | None = None

    @property
    def is_complete(self) -> bool:
        return self.seen >= self.end

    def add_samples(self, samples: Samples) -> None:
        start, self.seen = self.seen, self.seen + len(samples)
        if not len(samples := samples[max(0, self._first - start) : max(0, self.end - start)]):
            return
        if (too_large := np.abs(samples) > LARGEST_VALUE).any():
            self.unwritable += int(np.count_nonzero(too_large))
            samples = np.where(too_large, np.nan, samples)
        is_missing = np.isnan(samples[:, self._leads]).any(axis=1)
        for edge in np.flatnonzero(np.diff(is_missing, prepend=self._gap_start is not None)).tolist():
            self._turn_gap(self.written + edge)
        self._writer.append(samples)
        self.written += len(samples)
        self.missing += int(np.count_nonzero(is_missing))

    def add_beats(self, r_peaks: Iterable[int]) -> None:
        """In order."""
        if self._writer.takes_annotations:
            self.beats.extend(sample for sample in r_peaks if self._first <= sample < self.end)
            self._labels.extend(bytes(len(self.beats) - len(self._labels)))

    def add_labels(self, labels: Iterable[tuple[int, str]]) -> None:
        """The R peak and the letter of beats that were added before."""
        for sample, label in labels:
            index = bisect_left(self.beats, sample)
            if index < len(self.beats) and self.beats[index] == sample and len(label.encode()) == 1:
                self._labels[index] = ord(label)

    def add_events(self, events: Iterable[Event | StoredEvent]) -> None:
        """A stretch with no end goes on to the last sample."""
        for event in events:
            start = max(event.start, self._first)
            end = self.end if event.end is None else min(event.end, self.end)
            if event.kind not in _UNMARKED_EVENTS and start < end:
                self._writer.annotate(start - self._first, end - start, event.kind)

    def finish(self) -> None:
        if self._gap_start is not None:
            self._turn_gap(self.written)
        for sample, label in zip(self.beats, self._labels, strict=True):
            self._writer.annotate(sample - self._first, 0, chr(label) if label else UNLABELLED_BEAT)
        self._writer.finish()

    def _turn_gap(self, at: int) -> None:
        if self._gap_start is None:
            self._gap_start = at
        else:
            self._writer.annotate(self._gap_start, at - self._gap_start, GAP)
            self._gap_start = None
