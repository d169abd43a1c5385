"""Holds a running stream against the clock, and says when the two part."""

from drivers.live.rate import RateMeter
from drivers.source import LOWEST_FS

_RATE_TOLERANCE = 0.01
_RATE_SPAN_S = 2.5
_RATE_UNCERTAINTY_S = 0.02  # of the time that a measured rate rests on
_WINDOW_S = 2.0
_ENOUGH = 0.88  # of a window's samples
_SHORT_WINDOWS = 3  # in a row, which one dropout cannot cause


def too_slow(rate_hz: float) -> str:
    return (
        f"{rate_hz:.3g} samples a second, and an ECG needs at least {LOWEST_FS};"
        " give the sketch a shorter delay, or a higher baud rate"
    )


class FlowCheck:
    """Finds a wrong rate, and samples that keep going missing, even a few at a time and with no counter."""

    def __init__(self, fs: float, meter: RateMeter) -> None:
        self._fs, self._meter = fs, meter
        self._window_start_s: float | None = None
        self._arrived = 0
        self._shares: list[float] = []  # of its samples that arrived, for each of the latest short windows

    def add(self, samples: int, time_s: float) -> None:
        if self._window_start_s is None:
            self._window_start_s = time_s
            return
        self._arrived += samples
        if (seconds := time_s - self._window_start_s) >= _WINDOW_S:
            share = self._arrived / (seconds * (self._meter.rate_hz or self._fs))
            self._shares = [*self._shares, share][-_SHORT_WINDOWS:] if share < _ENOUGH else []
            self._window_start_s, self._arrived = time_s, 0

    @property
    def falling_short(self) -> bool:
        """Whether samples went missing just now, for whatever reason."""
        return bool(self._shares)

    @property
    def lasting_share(self) -> float | None:
        """The share of the samples that arrives, once that has stayed too low."""
        return sum(self._shares) / _SHORT_WINDOWS if len(self._shares) == _SHORT_WINDOWS else None

    @property
    def other_rate_hz(self) -> float | None:
        """The measured rate, once it is clearly not the stream's."""
        meter = self._meter
        if meter.rate_hz is None or meter.span_s < _RATE_SPAN_S:
            return None
        tolerance = _RATE_TOLERANCE + _RATE_UNCERTAINTY_S / meter.span_s
        return meter.rate_hz if abs(meter.rate_hz / self._fs - 1) > tolerance else None
