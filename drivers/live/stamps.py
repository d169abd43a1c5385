"""Time stamps: a device's own word on when it took its samples."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from drivers.boards.frames import Frames
from drivers.source import Samples

_DRIFT = 2e-4  # the most by which two crystals part
_JUMP_S = 1.0  # stamps that disagree with the arrivals by more have been reset
_BACKWARD_S = 0.1  # stamps that step back by less are only jitter
_ANCHOR_PACKETS = 8
_ANCHOR_SPREAD_S = 5.0

_PAUSE_S = 0.05  # a longer step may hide a loss that the time line can see
_LONGEST_COUNTED_S = 0.25  # over a longer step, the rate's error could add up to a part of a sample
_MOST_PERIODS = 10  # if the usual step is longer, the stamps are in another unit, and are not used
_OFF_GRID = 0.05  # of a sample period


class Packet(NamedTuple):
    frames: Frames
    stamp_s: float  # of the last sample, on the device's clock
    arrival_s: float  # on the computer's
    taken_s: float | None = None  # the stamp on the computer's clock, if the link can tell


class StampClock:
    """Joins a device's stamps into one running time.

    A stamp does not care how late its packet comes, so it beats the arrival as a sample's time. But a device
    may reset its clock. No sample arrives before it is taken, which shows such a jump; the arrivals then
    bridge it.
    """

    def __init__(self) -> None:
        self.offset_s = 0.0  # the computer's clock minus this time, at the promptest arrival
        self._shift_s = 0.0  # this time minus the stamps
        self._time_s = -math.inf
        self._last: Packet | None = None
        self._reconnected = False

    def reconnected(self) -> None:
        """The next packets are fresh, so if they seem late, the stamps are wrong."""
        self._reconnected = True

    def times_s(self, packets: Sequence[Packet]) -> list[float]:
        times_s = []
        for index, packet in enumerate(packets):
            last = self._last
            if last is None or self._has_jumped(last, packet):
                self._shift_s = _least_delay_s(packets[index : index + _ANCHOR_PACKETS]) - self.offset_s
                packet.frames.gaps.pop(0, None)  # it was counted from these stamps
            else:
                allowed_s = self.offset_s + _DRIFT * (packet.arrival_s - last.arrival_s)
                self.offset_s = min(allowed_s, packet.arrival_s - packet.stamp_s - self._shift_s)
            self._time_s = max(self._time_s, packet.stamp_s + self._shift_s)
            self._last, self._reconnected = packet, False
            times_s.append(self._time_s)
        return times_s

    def _has_jumped(self, last: Packet, packet: Packet) -> bool:
        late_s = packet.arrival_s - packet.stamp_s - self._shift_s - self.offset_s
        backward = packet.stamp_s < last.stamp_s - _BACKWARD_S
        return backward or late_s < -_JUMP_S or (self._reconnected and late_s > _JUMP_S)


def _least_delay_s(packets: Sequence[Packet]) -> float:
    """Arrival minus stamp, for the promptest of the packets whose stamps go with the first's."""
    delays_s = [packet.arrival_s - packet.stamp_s for packet in packets]
    return min(delay_s for delay_s in delays_s if abs(delay_s - delays_s[0]) < _ANCHOR_SPREAD_S)


class SampleStamps:
    """Cuts samples that each bear a stamp into packets, wherever some may be missing.

    Stamps that have always lain on an even grid are as good as a counter, and show even one lost sample. Most
    are less exact, because they tell when a program sent the samples. Their pauses are left to the time line.
    """

    def __init__(self, first_stamps_s: Samples, fs: float) -> None:
        steps_s = np.diff(first_stamps_s)
        self._period_s = float(np.median(steps_s)) if len(steps_s) else 0.0
        self._in_seconds = self._period_s * fs < _MOST_PERIODS
        self._even = 0 < self._period_s < _LONGEST_COUNTED_S
        self._count_lost(steps_s)
        self._last_s = float(first_stamps_s[0]) - self._period_s

    def packets(self, samples: Samples, stamps_s: Samples, arrival_s: float) -> list[Packet]:
        if not len(samples):
            return []
        if not self._in_seconds:
            return [Packet(Frames(samples), arrival_s, arrival_s, arrival_s)]
        steps_s = np.diff(stamps_s, prepend=self._last_s)
        self._last_s = float(stamps_s[-1])
        lost = self._count_lost(steps_s)
        pauses = (steps_s > _PAUSE_S) | (steps_s < -_BACKWARD_S) | (lost > 0)
        starts = sorted({0, *np.flatnonzero(pauses).tolist()})
        return [
            Packet(
                Frames(samples[start:stop], {0: int(lost[start])} if lost[start] else {}),
                float(stamps_s[stop - 1]),
                arrival_s,
            )
            for start, stop in zip(starts, [*starts[1:], len(samples)], strict=True)
        ]

    def _count_lost(self, steps_s: Samples) -> Samples:
        """Before each sample, as far as the stamps can count. One step off the grid ends that for good."""
        if self._even:
            periods = (
                np.where(np.abs(steps_s) <= _LONGEST_COUNTED_S, steps_s, self._period_s) / self._period_s
            )
            whole = np.maximum(np.rint(periods), 1)
            self._even = bool((np.abs(periods - whole) <= _OFF_GRID).all())
            if self._even:
                return np.asarray(whole - 1)
        return np.zeros(len(steps_s))
