"""Time, as something that can be handed in."""

import sys
import time
from datetime import UTC, datetime, timedelta


class Clock:
    def now(self) -> float:
        """Seconds from some moment. Unlike `time.monotonic`, they go on while the computer sleeps."""
        if sys.platform == "win32":
            return time.perf_counter()
        return time.clock_gettime(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))  # Linux, or macOS

    def sleep(self, seconds: float) -> None:
        time.sleep(seconds)

    def as_monotonic(self, time_s: float) -> float:
        """A recent reading of `now`, on the scale of `time.monotonic`."""
        return time_s - self.now() + time.monotonic()

    def as_datetime(self, time_s: float) -> datetime:
        """A recent reading of `now`, as the local date and time."""
        return (datetime.now(UTC) - timedelta(seconds=self.now() - time_s)).astimezone()


class VirtualClock(Clock):
    """Passes only when slept on, so that an hour with a simulated board takes seconds."""

    def __init__(self) -> None:
        self._now_s = 0.0
        self._zero = datetime.now().astimezone()

    def now(self) -> float:
        return self._now_s

    def sleep(self, seconds: float) -> None:
        self._now_s += seconds

    def as_datetime(self, time_s: float) -> datetime:
        return self._zero + timedelta(seconds=time_s)
