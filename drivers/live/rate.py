"""Measures a sample rate from arrival times."""

from collections import deque
from collections.abc import Sequence
from itertools import pairwise
from statistics import median
from typing import NamedTuple

_SLOT_S = 0.5
_SLOTS = 128
_FEWEST_INTERVALS = 3
_STEP_S = 0.03  # an interval that is off by more holds a gap or a stall


class Arrival(NamedTuple):
    time_s: float
    total: int  # samples so far


class RateMeter:
    """Samples arrive late by any amount, but never early. So only the promptest arrival of each time slot is
    kept, and the rate is taken over those intervals between them that agree with the usual one."""

    def __init__(self, guess_hz: float, slot_s: float = _SLOT_S) -> None:
        self.rate_hz: float | None = None
        self.span_s = 0.0  # how much time the rate rests on
        self._guess_hz, self._slot_s = guess_hz, slot_s
        self._promptest: deque[Arrival] = deque(maxlen=_SLOTS)
        self._slot_start_s = -float("inf")

    def add(self, arrival: Arrival) -> None:
        if arrival.time_s - self._slot_start_s >= self._slot_s:
            self.update()
            self._slot_start_s = arrival.time_s
            self._promptest.append(arrival)
        elif lateness_s(arrival, self._promptest[-1], self.rate_hz or self._guess_hz) <= 0:
            self._promptest[-1] = arrival

    def update(self) -> None:
        intervals = [(b.time_s - a.time_s, b.total - a.total) for a, b in pairwise(self._promptest)]
        rates = [count / seconds for seconds, count in intervals if seconds > self._slot_s / 4]
        if len(rates) < _FEWEST_INTERVALS:
            return
        usual_hz = median(rates)
        agreeing = [(seconds, n) for seconds, n in intervals if abs(seconds - n / usual_hz) < _STEP_S]
        self.span_s = sum(seconds for seconds, _ in agreeing)
        self.rate_hz = sum(n for _, n in agreeing) / self.span_s if self.span_s > self._slot_s else usual_hz


def lateness_s(arrival: Arrival, earlier: Arrival, rate_hz: float) -> float:
    """How much later `arrival` came than `earlier` and the samples between them foretell."""
    return arrival.time_s - earlier.time_s - (arrival.total - earlier.total) / rate_hz


def measure_rate(arrivals: Sequence[Arrival]) -> float | None:
    """The rate of a short stretch, with no guess to start from; None if there are too few arrivals."""
    if len(arrivals) <= _FEWEST_INTERVALS or (span_s := arrivals[-1].time_s - arrivals[0].time_s) <= 0:
        return None
    rate_hz: float | None = (arrivals[-1].total - arrivals[0].total) / span_s
    for _ in range(3):  # which arrival is the promptest depends on the rate
        if rate_hz is not None:
            meter = RateMeter(rate_hz, slot_s=min(span_s / 5.99, _SLOT_S))
            for arrival in arrivals:
                meter.add(arrival)
            meter.update()
            rate_hz = meter.rate_hz
    return rate_hz
