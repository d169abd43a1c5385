"""SDNN and RMSSD, over the normal-to-normal (NN) intervals outside irregular rhythms, in fixed memory.

A beat's label comes after the beat, and an episode is dated back. So the last beats are held until neither
can change what they count for.
"""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace

from firmware_sim.analysis.limits import MOST_BACKDATED_BEATS
from firmware_sim.core.events import EpisodeKind
from firmware_sim.core.structs import Records
from streaming.outputs.run_events import Event

MOST_UNLABELLED_BEATS = 200
HELD_BEATS = MOST_BACKDATED_BEATS + MOST_UNLABELLED_BEATS


@dataclass(slots=True)
class HeldBeat:
    sample: int
    normal: bool
    rr_ms: float | None = None  # the interval before it, if that counts


@dataclass
class _Sums:
    count: int = 0
    mean_ms: float = 0.0
    deviations_ms2: float = 0.0  # Welford's running sum of squares
    differences: int = 0
    differences_ms2: float = 0.0
    irregular: int = 0  # beats
    last_ms: float | None = None
    last_normal: bool = False

    def add(self, beat: HeldBeat, irregular: bool) -> None:
        nn_ms = beat.rr_ms if beat.normal and self.last_normal and not irregular else None
        if nn_ms is not None:
            self.count += 1
            deviation_ms = nn_ms - self.mean_ms
            self.mean_ms += deviation_ms / self.count
            self.deviations_ms2 += deviation_ms * (nn_ms - self.mean_ms)
            if self.last_ms is not None:
                self.differences += 1
                self.differences_ms2 += (nn_ms - self.last_ms) ** 2
        self.irregular += irregular
        self.last_ms, self.last_normal = nn_ms, beat.normal and not irregular


class Variability:
    def __init__(self) -> None:
        self._held: deque[HeldBeat] = deque()
        self._irregular: dict[int, float] = {}  # the ends of episodes, by their start
        self._sums = _Sums()

    def hold(self, sample: int, normal: bool) -> HeldBeat:
        self._held.append(HeldBeat(sample, normal))
        return self._held[-1]

    def add_findings(self, waves: Records, episodes: Sequence[Event]) -> None:
        """Takes the labels of beats that are held, and episodes as they begin or end."""
        for episode in episodes:
            if episode.kind == EpisodeKind.IRREGULAR_RHYTHM.label:
                self._irregular[episode.start] = math.inf if episode.end is None else episode.end
        if len(waves):
            labels = dict(zip(waves["sample"].tolist(), waves["label"].tolist(), strict=True))
            for beat in reversed(self._held):
                if beat.sample in labels:
                    beat.normal = labels.pop(beat.sample) == "N"
                if not labels:
                    break
        while len(self._held) > HELD_BEATS:
            beat = self._held.popleft()
            while self._irregular and self._irregular[first := next(iter(self._irregular))] < beat.sample:
                del self._irregular[first]
            self._sums.add(beat, next(iter(self._irregular), math.inf) <= beat.sample)

    def figures(self) -> dict[str, float | None]:
        """None if most of the rhythm was irregular: the rest would not stand for the run."""

        def root_mean(total_ms2: float, count: int) -> float | None:
            return round(math.sqrt(total_ms2 / count), 2) if count > 0 else None

        sums = replace(self._sums)
        for beat in self._held:
            sums.add(beat, any(start <= beat.sample <= end for start, end in self._irregular.items()))
        if sums.irregular > sums.count:
            sums = _Sums()
        return {
            "sdnn_ms": root_mean(sums.deviations_ms2, sums.count - 1),
            "rmssd_ms": root_mean(sums.differences_ms2, sums.differences),
            "nn_intervals": sums.count,
        }
