"""The samples of a stored run's record, read a window at a time."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from drivers.files.run_folder import Record
from drivers.source import Samples


class StoredRecord:
    """With no record, it has no samples."""

    def __init__(self, record: Record | None) -> None:
        self.length = record.frames or 0 if record else 0
        self.channels = len(record.header.signals) if record else 0
        if record and self.length:
            signals = record.header.signals
            self._path = record.header_path.with_name(Path(signals[0].file_name).name)
            self._dtype = np.dtype(f"<i{int(signals[0].format) // 8}")
            self._gains = np.array([[signal.gain or 1.0] for signal in signals])
            self._baselines = np.array([[signal.baseline] for signal in signals], np.float64)

    def read(self, start: int, end: int, channels: Sequence[int]) -> Samples:
        """A row for each channel. NaN where a sample is missing, and beyond the record's ends."""
        values = np.full((len(channels), end - start), np.nan)
        first, last, chosen = max(start, 0), min(end, self.length), list(channels)
        if first < last and chosen:
            offset = first * self.channels * self._dtype.itemsize
            frames = np.fromfile(self._path, self._dtype, (last - first) * self.channels, offset=offset)
            counts = frames.reshape(-1, self.channels).T[chosen]
            held = values[:, first - start :][:, : counts.shape[1]]
            np.divide(counts - self._baselines[chosen], self._gains[chosen], out=held)
            held[counts == np.iinfo(self._dtype).min] = np.nan
        return values
