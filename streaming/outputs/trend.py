"""A whole run at a glance, in a fixed number of bins: its heart rate, and where each kind of finding lies."""

import math

import numpy as np
from numpy.typing import NDArray

from streaming.outputs.fields import Fields

BINS = 1400  # about one for each pixel of the widest page
SHORTEST_RATE_BIN_S = 2.5  # holds a beat even at 24 bpm


class Trend:
    def __init__(self, length: int, fs: float) -> None:
        self._length = max(length, 1)
        rate_bins = min(BINS // 2, math.ceil(self._length / fs / SHORTEST_RATE_BIN_S))
        self._counts, self._sums = np.zeros(rate_bins), np.zeros(rate_bins)
        self._lows, self._highs = np.full(rate_bins, np.nan), np.full(rate_bins, np.nan)
        self._edges: dict[str, NDArray[np.int64]] = {}  # +1 in the bin where a stretch starts, -1 after it

    def add_rates(self, samples: NDArray[np.float64], rates_bpm: NDArray[np.float64]) -> None:
        rated = np.isfinite(rates_bpm) & (samples < self._length)
        bins, rates_bpm = self._bins(samples[rated], len(self._counts)), rates_bpm[rated]
        np.add.at(self._counts, bins, 1)
        np.add.at(self._sums, bins, rates_bpm)
        np.fmin.at(self._lows, bins, rates_bpm)
        np.fmax.at(self._highs, bins, rates_bpm)

    def add_stretches(self, kind: str, starts: NDArray[np.float64], ends: NDArray[np.float64]) -> None:
        edges = self._edges.setdefault(kind, np.zeros(BINS + 1, np.int64))
        np.add.at(edges, self._bins(starts, BINS), 1)
        np.add.at(edges, self._bins(ends - 1, BINS) + 1, -1)

    def rates(self) -> Fields:
        """NaN in a bin in which no rate was given."""
        means = self._sums / np.where(self._counts, self._counts, np.nan)
        return {"mean": means.round(1), "low": self._lows.round(1), "high": self._highs.round(1)}

    def lane(self, kind: str) -> list[list[float]]:
        """The stretches that hold this kind, as shares of the run. Those that share a bin are joined."""
        held = np.cumsum(self._edges.get(kind, np.zeros(1))) > 0
        changes = np.flatnonzero(np.diff(held, prepend=False))
        return list((changes.reshape(-1, 2) / BINS).round(5).tolist())

    def _bins(self, samples: NDArray[np.float64], count: int) -> NDArray[np.int64]:
        return np.clip(samples * count // self._length, 0, count - 1).astype(np.int64)
