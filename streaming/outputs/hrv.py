"""Heart rate and its variability (HRV) over a whole run, in fixed memory.

An R-R interval counts if both of its beats are good and the stream gave a heart rate at the second. The
stream needs a few beats before it gives one, so the unbroken intervals just before then count too.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

RATE_INTERVALS = 8  # the lowest and highest rate are means over this many intervals, as on a Holter report
LEAD_IN_INTERVALS = 8  # the stream's own rate reaches no further back
LONGEST_LEAD_IN = 2.0  # times the stream's mean interval; a longer one may span beats that noise hid


class _Interval(NamedTuple):
    rr_ms: float
    normal: bool  # both beats are of the dominant class


class Rhythm:
    """The heart rate is over beats of any shape. SDNN and RMSSD are over normal-to-normal intervals."""

    def __init__(self) -> None:
        self._rate = _HeartRate()
        self._variability = _Variability()
        self._waiting: deque[_Interval] = deque()  # for the stream to give a rate
        self._last_good = self._last_dominant = False

    def add(self, beats: NDArray[np.void]) -> None:
        columns = (beats[name].tolist() for name in ("rr_ms", "heart_rate_bpm", "good", "dominant"))
        for rr_ms, rate_bpm, good, dominant in zip(*columns, strict=True):
            if good and self._last_good and rr_ms > 0:  # NaN after a gap
                self._add_interval(_Interval(rr_ms, dominant and self._last_dominant), rate_bpm)
            else:
                self._waiting.clear()
                self._variability.interrupt()
            self._last_good, self._last_dominant = good, dominant

    def figures(self, good_signal_fraction: float | None) -> dict[str, float | None]:
        """For summary.json. A figure is None if it has too few intervals, or if the signal was never good."""
        counted = Rhythm() if good_signal_fraction == 0 else self
        return counted._rate.figures() | counted._variability.figures()

    def _add_interval(self, interval: _Interval, rate_bpm: float) -> None:
        if rate_bpm > 0:
            for earlier in self._waiting:
                if earlier.rr_ms <= LONGEST_LEAD_IN * 60_000 / rate_bpm:
                    self._count(earlier)
                else:
                    self._variability.interrupt()
            self._waiting.clear()
            self._count(interval)
        else:
            self._waiting.append(interval)
            if len(self._waiting) > LEAD_IN_INTERVALS:
                self._waiting.popleft()
                self._variability.interrupt()

    def _count(self, interval: _Interval) -> None:
        self._rate.add(interval.rr_ms)
        if interval.normal:
            self._variability.add(interval.rr_ms)
        else:
            self._variability.interrupt()


class _HeartRate:
    def __init__(self) -> None:
        self._count = 0
        self._total_ms = 0.0
        self._recent_ms: deque[float] = deque(maxlen=RATE_INTERVALS)
        self._shortest_ms = math.inf
        self._longest_ms = 0.0

    def add(self, rr_ms: float) -> None:
        self._count += 1
        self._total_ms += rr_ms
        self._recent_ms.append(rr_ms)
        if len(self._recent_ms) == RATE_INTERVALS:
            recent_ms = sum(self._recent_ms) / RATE_INTERVALS
            self._shortest_ms = min(self._shortest_ms, recent_ms)
            self._longest_ms = max(self._longest_ms, recent_ms)

    def figures(self) -> dict[str, float | None]:
        def bpm(rr_ms: float) -> float | None:
            return round(60_000 / rr_ms, 2) if self._count else None

        mean_ms = self._total_ms / max(self._count, 1)
        return {
            "mean_heart_rate_bpm": bpm(mean_ms),
            "lowest_heart_rate_bpm": bpm(max(self._longest_ms, mean_ms)),
            "highest_heart_rate_bpm": bpm(min(self._shortest_ms, mean_ms)),
            "rr_intervals": self._count,
        }


class _Variability:
    def __init__(self) -> None:
        self._count = 0
        self._mean_ms = 0.0
        self._deviations_ms2 = 0.0  # Welford's running sum of squares
        self._differences = 0
        self._differences_ms2 = 0.0
        self._last_ms: float | None = None

    def add(self, nn_ms: float) -> None:
        self._count += 1
        deviation_ms = nn_ms - self._mean_ms
        self._mean_ms += deviation_ms / self._count
        self._deviations_ms2 += deviation_ms * (nn_ms - self._mean_ms)
        if self._last_ms is not None:
            self._differences += 1
            self._differences_ms2 += (nn_ms - self._last_ms) ** 2
        self._last_ms = nn_ms

    def interrupt(self) -> None:
        """The next interval is no neighbour of the last."""
        self._last_ms = None

    def figures(self) -> dict[str, float | None]:
        def root_mean(total_ms2: float, count: int) -> float | None:
            return round(math.sqrt(total_ms2 / count), 2) if count > 0 else None

        return {
            "sdnn_ms": root_mean(self._deviations_ms2, self._count - 1),
            "rmssd_ms": root_mean(self._differences_ms2, self._differences),
            "nn_intervals": self._count,
        }
