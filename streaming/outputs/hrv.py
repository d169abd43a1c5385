"""Heart rate and its variability (HRV) over a whole run, in fixed memory.

An R-R interval counts if both of its beats are good and the stream gave a heart rate at the second. The
stream needs a few beats before it gives one, so the unbroken intervals just before then count too.
"""

import math
from collections import deque
from collections.abc import Sequence

from firmware_sim.core.events import NO_WAVES
from firmware_sim.core.structs import Records
from streaming.outputs.nn_intervals import HeldBeat, Variability
from streaming.outputs.run_events import Event

RATE_INTERVALS = 8  # the lowest and highest rate are means over this many intervals, as on a Holter report
LEAD_IN_INTERVALS = 8  # the stream's own rate reaches no further back
LONGEST_LEAD_IN = 2.0  # times the stream's mean interval; a longer one may span beats that noise hid


class Rhythm:
    """The heart rate is over beats of any shape. SDNN and RMSSD are over normal-to-normal intervals.

    A beat is normal if its label is N. In a run that is not `labelled`, it is normal if it is dominant.
    """

    def __init__(self, labelled: bool = False) -> None:
        self._labelled = labelled
        self._rate = _HeartRate()
        self._variability = Variability()
        self._waiting: deque[tuple[HeldBeat, float]] = deque(maxlen=LEAD_IN_INTERVALS)  # for a rate
        self._last_good = False

    def add(self, beats: Records, waves: Records = NO_WAVES, episodes: Sequence[Event] = ()) -> None:
        """`waves` has the labels of these beats, or of earlier ones."""
        columns = (beats[name].tolist() for name in ("sample", "rr_ms", "heart_rate_bpm", "good", "dominant"))
        for sample, rr_ms, rate_bpm, good, dominant in zip(*columns, strict=True):
            beat = self._variability.hold(sample, dominant and not self._labelled)
            if good and self._last_good and rr_ms > 0:  # NaN after a gap
                self._add_interval(beat, rr_ms, rate_bpm)
            else:
                self._waiting.clear()
            self._last_good = good
        self._variability.add_findings(waves, episodes)

    def figures(self, good_signal_fraction: float | None) -> dict[str, float | None]:
        """For summary.json. A figure is None if it has too few intervals, or if the signal was never good."""
        counted = Rhythm() if good_signal_fraction == 0 else self
        return counted._rate.figures() | counted._variability.figures()

    def _add_interval(self, beat: HeldBeat, rr_ms: float, rate_bpm: float) -> None:
        if rate_bpm > 0:
            for earlier, earlier_ms in self._waiting:
                if earlier_ms <= LONGEST_LEAD_IN * 60_000 / rate_bpm:
                    self._count(earlier, earlier_ms)
            self._waiting.clear()
            self._count(beat, rr_ms)
        else:
            self._waiting.append((beat, rr_ms))

    def _count(self, beat: HeldBeat, rr_ms: float) -> None:
        self._rate.add(rr_ms)
        beat.rr_ms = rr_ms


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
