"""The voltage at a simulated board's electrodes."""

import math
from collections.abc import Iterator

import numpy as np

from drivers.resampling import Resampler
from drivers.source import Samples, Source

_ECG_HEIGHT_MV = 1.0  # given to a recording that has no scale
_OFFSET_MV = 0.5  # a level further from 0 is the electrodes' doing, and no board passes it on
_SURVEY_S = 10.0


class Subject:
    """Plays the first lead of a source, forwards only. NaN stands for a loose electrode."""

    def __init__(self, source: Source, scale: float = 1.0) -> None:
        self._source, self._scale = source, scale
        self._blocks: Iterator[Samples] | None = None
        self._fs = source.info.fs
        self._held: list[float] = []
        self._held_from = 0

    def prepare(self, fs: float) -> None:
        """Limits the band to a board's rate, as its analogue filter would. Only the first call counts."""
        if self._blocks is None:
            self._fs, self._blocks = fs, self._resampled(fs)

    def at(self, time_s: float) -> float | None:
        """Millivolts; None once the recording is over."""
        position = time_s * self._fs + 1e-6
        index = int(position)
        while index + 1 - self._held_from >= len(self._held):
            more = next(self._blocks, None) if self._blocks else None
            if more is None:
                return self._held[-1] if index - self._held_from == len(self._held) - 1 else None
            kept = self._held[-1:]
            self._held_from += len(self._held) - len(kept)
            self._held = kept + more.tolist()
        here, following = self._held[index - self._held_from], self._held[index + 1 - self._held_from]
        return here if math.isnan(following) else here + (following - here) * (position - index)

    def _resampled(self, fs: float) -> Iterator[Samples]:
        if fs == self._source.info.fs:
            yield from self._millivolts()
            return
        resampler = Resampler(self._source.info.fs, fs)
        piece = math.ceil(self._source.info.fs / 4)  # a long block at once would stall the board
        for samples in self._millivolts():
            for start in range(0, len(samples), piece):
                yield resampler.push(samples[start : start + piece, None])[:, 0]
        yield resampler.flush()[:, 0]

    def _millivolts(self) -> Iterator[Samples]:
        info = self._source.info
        lead = info.leads[0]
        blocks = (
            np.full(len(block.samples), np.nan) if block.lead_off else block.samples[:, lead]
            for block in self._source.blocks()
        )
        start = np.empty(0)
        while len(start) < _SURVEY_S * info.fs and (block := next(blocks, None)) is not None:
            start = np.concatenate((start, block))
        level, scale = _level_and_scale(start[: round(_SURVEY_S * info.fs)], info.channels[lead].calibrated)
        scale *= self._scale
        yield (start - level) * scale
        yield from ((block - level) * scale for block in blocks)


def _level_and_scale(start: Samples, calibrated: bool) -> tuple[float, float]:
    start = start[np.isfinite(start)]
    if not len(start):
        return 0.0, 1.0
    level = float(np.median(start))
    if calibrated:
        return level if abs(level) > _OFFSET_MV else 0.0, 1.0
    return level, _ECG_HEIGHT_MV / (float(np.percentile(np.abs(start - level), 99.8)) or 1.0)
