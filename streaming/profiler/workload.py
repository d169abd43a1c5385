"""The signal that is profiled."""

import math
from dataclasses import dataclass
from os import PathLike

import numpy as np

from drivers.files import open_recording
from drivers.resampling import Resampler
from drivers.source import Samples, Source, SourceError
from drivers.synthetic import synthetic_ecg

DEFAULT_FS = 250.0
_MOST_VALUES = 50_000_000  # the signal is held in memory, so that reading it is no part of any time


@dataclass(frozen=True)
class Workload:
    name: str
    fs: float
    signal: Samples  # shape (n, leads)

    def describe(self) -> dict[str, object]:
        samples, leads = self.signal.shape
        return {"input": self.name, "fs": self.fs, "leads": leads, "duration_s": round(samples / self.fs, 3)}

    def check_blocks(self, block_sizes: tuple[int, ...]) -> None:
        if not block_sizes or not all(1 <= size <= len(self.signal) for size in block_sizes):
            raise ValueError(f"a block must hold from 1 to {len(self.signal)} samples, the whole signal")


def load_workload(
    path: str | PathLike[str] | None, fs: float | None, leads: int, duration_s: float
) -> Workload:
    """The start of a recording, or the built-in ECG, with the rate and the number of leads asked for."""
    if not 0 < duration_s < math.inf:
        raise ValueError(f"the duration must be above 0 s, not {duration_s:g}")
    if fs is not None and not 0 < fs < math.inf:
        raise ValueError(f"fs must be above 0 Hz, not {fs:g}")
    if leads < 1:
        raise ValueError(f"leads must be at least 1, not {leads}")
    if path is not None:
        with _open(path, fs) as source:
            return _recorded(source, fs or source.info.fs, leads, duration_s)
    fs = fs or DEFAULT_FS
    _check_size(duration_s * fs * leads)
    # Noisy, because the mains canceller and the detector rest on a clean signal.
    ecg, _ = synthetic_ecg(duration_s, fs, wander_mv=0.3, hum_mv=0.1, muscle_mv=0.03)
    return Workload("the built-in ECG", fs, np.outer(ecg, np.linspace(1, 0.5, leads)))


def _open(path: str | PathLike[str], fs: float | None) -> Source:
    """At the file's own rate: `fs` stands in only where it has none."""
    if fs is not None and path == "-":  # which cannot be opened twice
        return open_recording(path, fs=fs)
    try:
        return open_recording(path)
    except SourceError:
        if fs is None:
            raise
        return open_recording(path, fs=fs)


def _recorded(source: Source, fs: float, leads: int, duration_s: float) -> Workload:
    info = source.info
    _check_size(duration_s * max(fs, info.fs) * leads)
    first = info.channels[info.leads[0]]
    alike = [index for index, channel in enumerate(info.channels) if channel.unit == first.unit]
    columns = np.resize(list(dict.fromkeys([*info.leads, *alike])), leads)  # repeated, if there are too few
    pieces, wanted = [np.empty((0, leads))], round(duration_s * info.fs)
    for block in source.blocks():
        pieces.append(block.samples[:wanted, columns])
        wanted -= len(pieces[-1])
        if not wanted:
            break
    signal = np.concatenate(pieces)
    if fs != info.fs:
        resampler = Resampler(info.fs, fs, leads)
        signal = np.concatenate([resampler.push(signal), resampler.flush()])
    return Workload(info.name, fs, np.ascontiguousarray(signal))


def _check_size(values: float) -> None:
    if values > _MOST_VALUES:
        raise ValueError(f"that is over {_MOST_VALUES:,} samples in all: choose a shorter duration")
