"""When each sample of a run was taken."""

from bisect import bisect_left
from collections import deque

import numpy as np
from numpy.typing import ArrayLike

from drivers.live.rate import Arrival, RateMeter
from drivers.source import Samples

_WINDOW_S = 2.0  # the promptest block of this last while sets the time, which so follows drift
_TRUSTED_SPAN_S = 4.0  # a rate that is measured over less is worse than the stated one
_SLEW = 0.04  # the most by which a sample period is stretched or shrunk, to work off an error
_STEP_S = 0.25  # times that are further behind are put right at once


class SampleTimes:
    """Gives each sample a time as it arrives, and keeps to it: a result comes later, but gets the same.

    Blocks arrive late by any amount, but never early. So the times follow the promptest of them. They always
    rise, and they do not share the jitter of the link.
    """

    def __init__(self, fs: float) -> None:
        self._fs = fs
        self._meter = RateMeter(fs)
        self._recent: deque[Arrival] = deque()
        self._samples: list[int] = []  # between these, time runs evenly
        self._times_s: list[float] = []

    def add(self, count: int, last_s: float | None, now_s: float) -> None:
        """`count` more samples. The last was taken at `last_s` or earlier, if anything is known of that."""
        if not count:
            return
        last = (self._samples[-1] if self._samples else -1) + count
        rate_hz = (self._meter.rate_hz if self._meter.span_s >= _TRUSTED_SPAN_S else None) or self._fs
        if not self._samples:
            self._samples.append(-1)
            self._times_s.append((now_s if last_s is None else last_s) - count / rate_hz)
        duration_s = count / rate_hz
        time_s = self._times_s[-1] + duration_s
        if last_s is not None:
            error_s = self._promptest_s(Arrival(last_s, last), rate_hz) - time_s
            time_s += (
                error_s if error_s > _STEP_S else min(max(error_s, -_SLEW * duration_s), _SLEW * duration_s)
            )
        self._samples.append(last)
        self._times_s.append(time_s)

    def _promptest_s(self, arrival: Arrival, rate_hz: float) -> float:
        self._meter.add(arrival)
        self._recent.append(arrival)
        while arrival.total - self._recent[0].total > _WINDOW_S * self._fs:
            self._recent.popleft()
        return min(earlier.time_s + (arrival.total - earlier.total) / rate_hz for earlier in self._recent)

    def at(self, samples: ArrayLike) -> Samples:
        """The times of samples that have been added."""
        wanted = np.asarray(samples)
        if not wanted.size:
            return np.empty(0)
        first = max(bisect_left(self._samples, wanted.min()) - 1, 0)
        around = slice(first, bisect_left(self._samples, wanted.max()) + 1)
        times_s = np.interp(wanted, self._samples[around], self._times_s[around])
        return np.asarray(times_s + np.minimum(wanted - self._samples[0], 0) / self._fs)

    def forget_before(self, sample: int) -> None:
        """Earlier times are from then on worked out from the rate."""
        count = max(bisect_left(self._samples, sample) - 1, 0)
        del self._samples[:count], self._times_s[:count]
