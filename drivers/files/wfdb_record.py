"""WFDB records, PhysioNet's format, read in chunks through `wfdb`."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import wfdb

# The public `rdrecord` cannot read part of a record whose header has no length, or a stale one, and restarts
# format 8's running sum in each part. Its lower half has neither fault.
from wfdb.io._signal import BIT_RES, BYTES_PER_SAMPLE, _rd_segment

from drivers.files.request import BLOCK_VALUES, Request, check_channel_count, missing_samples, plan_stream
from drivers.files.units import printable, stream_unit
from drivers.source import Block, Channel, Samples, Source, SourceError

_LARGEST_HEADER_BYTES = 1 << 22
_DIFFERENCES = "8"  # the format that stores each sample as a step from the one before
_ABSENT = "~"
_MICROVOLTS = re.compile(rb"/(\xc2?\xb5|\xce\xbc)V")


def _read_header(path: Path) -> Any:
    if not path.is_file():
        raise SourceError(f"the header {path} is missing; put it beside the record's other files")
    if path.stat().st_size > _LARGEST_HEADER_BYTES:
        raise SourceError(f"{path.name} is too large to be a WFDB header")
    text = path.read_bytes()
    try:
        header = wfdb.rdheader(str(path.absolute().with_suffix("")))  # absolute, so never taken for a URL
    except Exception as error:  # wfdb has no one type for a bad header
        raise SourceError(f"{path.name} is not a valid WFDB header; is it the right file?") from error
    check_channel_count(path.name, header.n_sig)
    if isinstance(header, wfdb.Record) and len(header.file_name or ()) != header.n_sig:
        raise SourceError(f"{path.name} is damaged: it does not describe each of its {header.n_sig} signals")
    if _MICROVOLTS.search(text):  # wfdb drops the letters that are not ASCII
        header.units = ["uV" if unit == "V" else unit for unit in header.units]
    return header


def _channels(header: Any) -> list[Channel]:
    channels = []
    for index in range(header.n_sig):
        unit, scale = stream_unit(header.units[index])
        name = printable(header.sig_name[index] or "") or f"ch{index}"
        bits = 32 if header.fmt[index] == _DIFFERENCES else BIT_RES.get(header.fmt[index])
        channels.append(Channel(name, unit, header.adc_gain[index] / scale, header.baseline[index], bits))
    return channels


class _Segment:
    """A header and its signal files. Its length is in frames, each holding a few samples of every signal."""

    def __init__(self, header: Any, folder: Path) -> None:
        self._header, self._folder = header, folder
        self.channels = _channels(header)

    def frames_on_disk(self, signals: list[int]) -> int | None:
        """How many whole frames the files of these signals hold; None if they are compressed."""
        header, counts = self._header, []
        for file_name in {header.file_name[signal] for signal in signals}:
            path, first = self._folder / file_name, header.file_name.index(file_name)
            if header.fmt[first] not in BYTES_PER_SAMPLE:
                raise SourceError(f"{file_name} is in WFDB format {header.fmt[first]}, which is unknown")
            if not path.is_file():
                raise SourceError(f"the signal file {path} is missing; put it beside its header")
            sharing = zip(header.file_name, header.samps_per_frame, strict=True)
            per_frame = sum(count or 1 for name, count in sharing if name == file_name)
            if frame_bytes := per_frame * BYTES_PER_SAMPLE[header.fmt[first]]:
                data_bytes = max(0, path.stat().st_size - (header.byte_offset[first] or 0))
                counts.append(int(data_bytes / frame_bytes + 1e-6))
        return min(counts, default=None)

    def read(self, signals: list[int], frames: int) -> Iterator[Samples]:
        """The first `frames` frames of some signals, in physical units; fewer if the files are cut short."""
        header = self._header
        on_disk = self.frames_on_disk(signals)
        frames = frames if on_disk is None else min(frames, on_disk)
        first_values = list(header.init_value)
        start, size = 0, max(1, BLOCK_VALUES // sum(count or 1 for count in header.samps_per_frame))
        while start < frames and size:
            stop = min(start + size, frames)
            try:
                counts = self._read_counts(signals, start, stop, frames, first_values)
            except (ValueError, RuntimeError):  # a damaged FLAC stream: close in on the damage
                size //= 2
                continue
            for signal, column in zip(signals, counts, strict=True):
                first_values[signal] = int(column[-1])
            yield np.column_stack([self._physical(*pair) for pair in zip(signals, counts, strict=True)])
            start = stop

    def _read_counts(self, signals: list[int], start: int, stop: int, frames: int, first: list[int]) -> Any:
        fields = ("file_name", "fmt", "n_sig", "byte_offset", "samps_per_frame", "skew")
        return _rd_segment(
            **{field: getattr(self._header, field) for field in fields},
            dir_name=str(self._folder.absolute()),
            pn_dir=None,
            sig_len=frames,
            init_value=first,
            sampfrom=start,
            sampto=stop,
            channels=signals,
            ignore_skew=False,
        )

    def _physical(self, signal: int, counts: Any) -> Samples:
        channel = self.channels[signal]
        values: Samples = (counts.astype(np.float64) - channel.zero_count) / channel.counts_per_unit
        values[counts == -(1 << ((channel.bits or 32) - 1))] = np.nan  # the lowest count marks a lost sample
        return values


class WfdbSource(Source):
    """A record of one segment or many. With `growing`, the signal file's size alone gives its length."""

    def __init__(self, path: Path, request: Request, *, growing: bool = False) -> None:
        header = _read_header(path)
        self._folder = path.parent
        self._by_name = isinstance(header, wfdb.MultiRecord) and header.layout == "variable"
        if isinstance(header, wfdb.MultiRecord):
            self._parts = list(zip(header.seg_name, header.seg_len, strict=True))
            names = [name for name in header.seg_name if name != _ABSENT]
            if not names:
                raise SourceError(f"{path.name} holds no ECG: all its segments are empty")
            layout = self._segment_header(names[0])
        else:
            layout = header
        per_frame = [count or 1 for count in layout.samps_per_frame or ()]
        info, self._carried = plan_stream(
            path.name, _channels(layout), [header.fs * count for count in per_frame], request
        )
        self._per_frame = per_frame[self._carried[0]]

        if layout is header:
            on_disk = _Segment(header, self._folder).frames_on_disk(self._carried)
            frames = on_disk if growing or not header.sig_len else header.sig_len
            if not frames:
                raise SourceError(f"{path.name} holds no samples, or does not say how many")
            self._parts = [(path.stem, frames)]
        elif self._by_name:  # each segment has gains of its own
            info = replace(info, channels=tuple(Channel(c.name, c.unit) for c in info.channels))
        self.info = replace(info, length=sum(frames for _, frames in self._parts) * self._per_frame)

    def blocks(self) -> Iterator[Block]:
        delivered = expected = 0
        for name, frames in self._parts:
            for samples in self._read_part(name, frames) if frames else ():
                delivered += len(samples)
                yield Block(samples)
            expected += frames * self._per_frame
            if delivered < expected:
                raise SourceError(
                    f"{self.info.name} is truncated or damaged: its signal ends after {delivered} of "
                    f"{self.info.length} samples; copy or download the record again"
                )

    def _segment_header(self, name: str) -> Any:
        header = _read_header(self._folder / f"{name}.hea")
        if isinstance(header, wfdb.MultiRecord):
            raise SourceError(f"the segment {name}.hea has segments of its own, which WFDB does not allow")
        return header

    def _read_part(self, name: str, frames: int) -> Iterator[Samples]:
        """One segment, with NaN for the channels that it lacks."""
        width = len(self.info.channels)
        if name != _ABSENT:
            segment = _Segment(self._segment_header(name), self._folder)
            if signals := self._signals_in(segment):
                for values in segment.read(list(signals.values()), frames):
                    samples = np.full((len(values), width), np.nan)
                    samples[:, list(signals)] = values
                    yield samples
                return
        yield from missing_samples(frames * self._per_frame, width)

    def _signals_in(self, segment: _Segment) -> dict[int, int]:
        """For each of the stream's channels that a segment has, its index there."""
        names = [channel.name for channel in segment.channels]
        if not self._by_name:
            return {column: index for column, index in enumerate(self._carried) if index < len(names)}
        return {column: names.index(c.name) for column, c in enumerate(self.info.channels) if c.name in names}
