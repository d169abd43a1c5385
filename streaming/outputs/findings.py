"""The labels and episodes of a run so far."""

from collections import Counter

from firmware_sim.core.events import LABELS, ONGOING
from firmware_sim.core.structs import Records
from streaming.outputs.run_events import Event, Summary
from streaming.outputs.wording import EPISODES


def episode_events(episodes: Records) -> list[Event]:
    return [Event(kind, start, None if end == ONGOING else end) for kind, start, end in episodes.tolist()]


class Findings:
    def __init__(self) -> None:
        self.present: tuple[Event, ...] = ()  # the episodes that are going on; any thread may read it
        self._labels: Counter[str] = Counter()
        self._episodes: Counter[str] = Counter()
        self._samples: Counter[str] = Counter()

    def add(self, waves: Records, episodes: list[Event]) -> None:
        self._labels.update(waves["label"].tolist())
        for episode in episodes:
            others = tuple(event for event in self.present if event.kind != episode.kind)
            self.present = (*others, episode) if episode.end is None else others
            self._episodes[episode.kind] += episode.end is not None
            self._samples[episode.kind] += episode.length

    def figures(self, fs: float) -> Summary:
        """For summary.json. An episode counts once it has ended."""
        return {
            "labels": {label: self._labels[label] for label in LABELS},
            "episodes": {
                kind: {"count": self._episodes[kind], "duration_s": round(self._samples[kind] / fs, 3)}
                for kind in EPISODES
            },
        }
