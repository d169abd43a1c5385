"""The samples of one WFDB header's signal files, decoded in chunks by `wfdb`."""

from collections.abc import Iterator
from pathlib import Path, PureWindowsPath

import numpy as np

# The public `rdrecord` reads the header for itself. It also cannot read part of a record whose header has no
# length, or a stale one, and restarts format 8's running sum in each part.
from wfdb.io._signal import BIT_RES, BYTES_PER_SAMPLE, _rd_segment

from drivers.files.request import BLOCK_VALUES
from drivers.files.units import stream_unit
from drivers.files.wfdb_header import Signal
from drivers.source import UNCALIBRATED, Channel, Samples, SourceError

_DIFFERENCES = "8"  # the format that stores each sample as a step from the one before


def channel_of(signal: Signal) -> Channel:
    unit, scale = stream_unit(signal.unit)
    bits = 32 if signal.format == _DIFFERENCES else BIT_RES.get(signal.format)
    if not signal.gain:
        return Channel(signal.name, UNCALIBRATED, 1, signal.baseline, bits, signal.adc_zero)
    return Channel(signal.name, unit, signal.gain / scale, signal.baseline, bits, signal.adc_zero)


class Segment:
    """Some of a header's signals, all of one rate. A frame holds a few samples of every signal."""

    def __init__(self, signals: list[Signal], wanted: list[int], folder: Path) -> None:
        self._signals, self._wanted, self._folder = signals, wanted, folder
        self._chunk_frames = max(1, BLOCK_VALUES // sum(signal.per_frame for signal in signals))
        sizes = (self._frames_in(signals[index]) for index in wanted)
        self.frames_on_disk = min((size for size in sizes if size is not None), default=None)

    def _path(self, signal: Signal) -> Path:
        """Old headers give a path on their maker's computer. Only the header's own folder is looked in."""
        return self._folder.absolute() / PureWindowsPath(signal.file_name).name

    def _frames_in(self, signal: Signal) -> int | None:
        """How many whole frames a signal's file holds; None if it is compressed."""
        path = self._path(signal)
        sharing = [other for other in self._signals if other.file_name == signal.file_name]
        if signal.format not in BYTES_PER_SAMPLE or signal.format != sharing[0].format:
            raise SourceError(f"{path.name} is in WFDB format {signal.format}, which is unknown or mixed")
        if not path.is_file():
            raise SourceError(f"the signal file {path} is missing; put it beside its header")
        frame_bytes = sum(other.per_frame for other in sharing) * BYTES_PER_SAMPLE[signal.format]
        data_bytes = max(0, path.stat().st_size - sharing[0].byte_offset)
        return int(data_bytes / frame_bytes + 1e-6) if frame_bytes else None

    def check_skew(self, frames: int) -> None:
        frames = min(frames, self.frames_on_disk or frames)
        for signal in (self._signals[index] for index in self._wanted):
            if signal.skew and signal.skew >= frames:
                raise SourceError(
                    f"the header of {signal.file_name} is damaged: '{signal.name}' has a skew of "
                    f"{signal.skew} frames, and the record has only {frames}"
                )

    def read(self, frames: int) -> Iterator[Samples]:
        """The first `frames` frames, in physical units; fewer if the files are cut short."""
        self.check_skew(frames)
        frames = frames if self.frames_on_disk is None else min(frames, self.frames_on_disk)
        latest = [signal.initial_value for signal in self._signals]
        for index in self._wanted:
            if self._signals[index].format == _DIFFERENCES:  # the steps before the first sample count too
                self._physical([index], 0, self._signals[index].skew, frames, latest)
        by_skew: dict[int, list[int]] = {}
        for index in self._wanted:
            by_skew.setdefault(self._signals[index].skew, []).append(index)
        start, size = 0, self._chunk_frames
        while start < frames and size:
            stop = min(start + size, frames)
            columns: dict[int, Samples] = {}
            try:
                for skew, group in by_skew.items():
                    columns |= self._physical(group, start + skew, stop + skew, frames, latest)
            except (ValueError, RuntimeError):  # a damaged FLAC stream: close in on the damage
                size //= 2
                continue
            yield np.column_stack([columns[index] for index in self._wanted])
            start = stop

    def _physical(
        self, group: list[int], start: int, stop: int, frames: int, latest: list[int]
    ) -> dict[int, Samples]:
        """Each signal's samples, with NaN beyond the last frame. `latest` follows their last counts."""
        signals = self._signals
        columns = {index: np.full((stop - start) * signals[index].per_frame, np.nan) for index in group}
        if start >= min(stop, frames):
            return columns
        decoded = _rd_segment(
            file_name=[self._path(signal).name for signal in signals],
            dir_name=str(self._folder.absolute()),
            pn_dir=None,
            fmt=[signal.format for signal in signals],
            n_sig=len(signals),
            sig_len=frames,
            byte_offset=[signal.byte_offset for signal in signals],
            samps_per_frame=[signal.per_frame for signal in signals],
            skew=[0] * len(signals),
            init_value=latest,
            sampfrom=start,
            sampto=min(stop, frames),
            channels=group,
            ignore_skew=True,
        )
        for index, counts in zip(group, decoded, strict=True):
            channel, latest[index] = channel_of(signals[index]), int(counts[-1])
            values = (counts.astype(np.float64) - channel.zero_count) / channel.counts_per_unit
            values[counts == -(1 << ((channel.bits or 32) - 1))] = np.nan  # the mark of a lost sample
            columns[index][: len(values)] = values
        return columns
