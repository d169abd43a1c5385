"""Heart rate and its variability over a whole run, in fixed memory."""

import math
from collections import deque

import numpy as np
from numpy.typing import NDArray

RATE_INTERVALS = 8  # the lowest and highest rate are means over this many intervals, as on a Holter report


class Rhythm:
    """Statistics of the intervals between neighbouring beats that are both good and of the dominant class."""

    def __init__(self) -> None:
        self._count = 0
        self._mean_ms = 0.0
        self._deviations_ms2 = 0.0  # Welford's running sum of squares
        self._steps = 0
        self._steps_ms2 = 0.0
        self._recent_ms: deque[float] = deque(maxlen=RATE_INTERVALS)
        self._shortest_ms = math.inf
        self._longest_ms = 0.0
        self._last_beat_counts = False
        self._last_interval_ms: float | None = None

    def add(self, beats: NDArray[np.void]) -> None:
        counting = beats["good"] & beats["dominant"]
        for rr_ms, counts in zip(beats["rr_ms"].tolist(), counting.tolist(), strict=True):
            self._add_beat(rr_ms, counts)

    def _add_beat(self, rr_ms: float, counts: bool) -> None:
        usable = counts and self._last_beat_counts and rr_ms > 0  # NaN after a gap
        self._last_beat_counts = counts
        before_ms, self._last_interval_ms = self._last_interval_ms, rr_ms if usable else None
        if not usable:
            return
        self._count += 1
        deviation_ms = rr_ms - self._mean_ms
        self._mean_ms += deviation_ms / self._count
        self._deviations_ms2 += deviation_ms * (rr_ms - self._mean_ms)
        if before_ms is not None:
            self._steps += 1
            self._steps_ms2 += (rr_ms - before_ms) ** 2
        self._recent_ms.append(rr_ms)
        if len(self._recent_ms) == RATE_INTERVALS:
            recent_ms = sum(self._recent_ms) / RATE_INTERVALS
            self._shortest_ms = min(self._shortest_ms, recent_ms)
            self._longest_ms = max(self._longest_ms, recent_ms)

    def figures(self) -> dict[str, float | None]:
        """For summary.json. A figure is None until there are enough intervals for it."""

        def bpm(rr_ms: float) -> float | None:
            return round(60_000 / rr_ms, 2) if self._count else None

        def root_mean(total_ms2: float, count: int) -> float | None:
            return round(math.sqrt(total_ms2 / count), 2) if count > 0 else None

        return {
            "mean_heart_rate_bpm": bpm(self._mean_ms),
            "lowest_heart_rate_bpm": bpm(max(self._longest_ms, self._mean_ms)),
            "highest_heart_rate_bpm": bpm(min(self._shortest_ms, self._mean_ms)),
            "sdnn_ms": root_mean(self._deviations_ms2, self._count - 1),
            "rmssd_ms": root_mean(self._steps_ms2, self._steps),
            "nn_intervals": self._count,
        }
