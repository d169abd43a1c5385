"""WFDB records, PhysioNet's format, as a stream."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path

import numpy as np

from drivers.files.request import LONGEST_GAP_S, Request, missing_samples, plan_stream
from drivers.files.wfdb_header import ABSENT, Header, Signal, read_header
from drivers.files.wfdb_segment import Segment, channel_of
from drivers.leads import Content, advances, content_of, likely_leads
from drivers.source import Block, Channel, Source, SourceError, SourceEvent

_STUDIED_FRAMES = 2000


class WfdbSource(Source):
    """A record of one segment or many.

    With `growing`, the signal file's size alone gives its length. `names` take the place of the header's.
    """

    def __init__(
        self, path: Path, request: Request, *, growing: bool = False, names: Sequence[str] = ()
    ) -> None:
        self._path = path
        self._header = header = read_header(path)
        self._parts = header.segments
        self._by_name = (
            bool(self._parts) and not self._parts[0][1]
        )  # a first segment of no length is a layout
        signals = self._signals_of_segments() if self._parts else header.signals
        channels = [channel_of(signal) for signal in signals]
        if len(names) == len(channels):
            channels = [replace(channel, name=name) for channel, name in zip(channels, names, strict=True)]
        rates = [header.fs * signal.per_frame for signal in signals]
        likely = [] if request.leads else self._likely_leads(channels)
        info, self._carried = plan_stream(path.name, channels, rates, request, likely)
        lead = signals[self._carried[info.leads[0]]]
        self._per_frame = lead.per_frame

        if not self._parts:
            self._parts = [(path.stem, self._own_length(lead, growing))]
        elif self._by_name:  # each segment has gains of its own
            info = replace(info, channels=tuple(Channel(c.name, c.unit) for c in info.channels))
        for is_empty, parts in groupby(self._parts, key=lambda part: part[0] == ABSENT):
            self._check_gap(is_empty * sum(frames for _, frames in parts))
        if not lead.gain:
            info = replace(info, notes=(*info.notes, f"'{lead.name}' has no gain, so it is uncalibrated"))
        length = sum(frames for _, frames in self._parts) * self._per_frame
        self.info = replace(info, length=length, started=header.started)

    def _signals_of_segments(self) -> list[Signal]:
        names = [name for name, _ in self._parts if name != ABSENT]
        if not names:
            raise SourceError(f"{self._path.name} holds no ECG: all its segments are empty")
        signals = self._segment_header(names[0]).signals
        if not self._by_name or all(signal.gain for signal in signals):
            return signals
        # A layout need not give gains. The first segment with samples shows which signals have none.
        gains = {s.name: s.gain for name in names[1:2] for s in self._segment_header(name).signals}
        return [replace(signal, gain=signal.gain or gains.get(signal.name, 1)) for signal in signals]

    def _likely_leads(self, channels: list[Channel]) -> list[int]:
        """A null signal is no lead, and neither is a counter or a clock that was recorded as a signal."""
        signals = self._header.signals
        likely = likely_leads(channels, without=[i for i, signal in enumerate(signals) if signal.is_null])
        if signals and len(likely) > 1 and content_of(channels[likely[0]].name) is not Content.ECG:
            first = next((index for index in likely if not self._counts_up(index)), likely[0])
            return likely[likely.index(first) :]
        return likely

    def _counts_up(self, index: int) -> bool:
        signals = [replace(signal, skew=0) for signal in self._header.signals]
        start = next(Segment(signals, [index], self._path.parent).read(_STUDIED_FRAMES), None)
        return start is not None and advances(start[:, 0])

    def _own_length(self, lead: Signal, growing: bool) -> int:
        header = self._header
        if lead.is_null:
            raise SourceError(f"'{lead.name}' in {self._path.name} has no samples; give another --lead")
        stored = [index for index in self._carried if not header.signals[index].is_null]
        segment = Segment(header.signals, stored, self._path.parent)
        frames = segment.frames_on_disk if growing or not header.frames else header.frames
        if not frames:
            raise SourceError(f"{self._path.name} holds no samples, or does not say how many")
        segment.check_skew(frames)
        return frames

    def _check_gap(self, frames: int) -> None:
        if frames > LONGEST_GAP_S * self._header.fs:
            raise SourceError(
                f"{self._path.name} has an empty stretch of {frames} frames, and the limit is "
                f"{LONGEST_GAP_S // 3600} hours; if that is no damage, replay its segments one by one"
            )

    def blocks(self) -> Iterator[Block]:
        delivered = expected = 0
        for name, frames in self._parts:
            for block in self._read_part(name, frames) if frames else ():
                delivered += len(block.samples)
                yield block
            expected += frames * self._per_frame
            if delivered < expected:
                raise SourceError(
                    f"{self.info.name} is truncated or damaged: its signal ends after {delivered} of "
                    f"{self.info.length} samples; copy or download the record again"
                )

    def _segment_header(self, name: str) -> Header:
        if not self._header.segments:
            return self._header
        header = read_header(self._path.with_name(Path(f"{name}.hea").name))
        if header.segments:
            raise SourceError(f"the segment {name}.hea has segments of its own, which WFDB does not allow")
        return header

    def _read_part(self, name: str, frames: int) -> Iterator[Block]:
        """One segment, with NaN for the channels that it lacks."""
        width = len(self.info.channels)
        signals = [] if name == ABSENT else self._segment_header(name).signals
        places = self._places_in(signals)
        for column, index in list(places.items()):
            signal, unit = signals[index], self.info.channels[column].unit
            other_scale = channel_of(signal).calibrated != self.info.channels[column].calibrated
            if other_scale or signal.per_frame != self._per_frame:
                del places[column]
                message = f"'{signal.name}' counts as missing in {name}: it is not in {unit} at the same rate"
                yield Block(np.empty((0, width)), events=(SourceEvent("warning", message),))
        if not places:
            self._check_gap(frames)
            yield from map(Block, missing_samples(frames * self._per_frame, width))
            return
        for values in Segment(signals, list(places.values()), self._path.parent).read(frames):
            samples = np.full((len(values), width), np.nan)
            samples[:, list(places)] = values
            yield Block(samples)

    def _places_in(self, signals: list[Signal]) -> dict[int, int]:
        """For each of the stream's channels that has samples among a segment's signals, its index there."""
        stored = [index for index, signal in enumerate(signals) if not signal.is_null]
        if not self._by_name:
            return {column: index for column, index in enumerate(self._carried) if index in stored}
        named = {signals[index].name: index for index in reversed(stored)}
        return {column: named[c.name] for column, c in enumerate(self.info.channels) if c.name in named}
