"""The analysis of a whole recording."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from firmware_sim.core.events import NO_EPISODES, NO_WAVES, ONGOING
from firmware_sim.core.structs import Records
from firmware_sim.presets.table import DEFAULT_PRESET
from streaming.medians import medians_of
from streaming.pipeline import whole_recording


@dataclass(frozen=True)
class Analysis:
    """What a recording holds."""

    fs: float
    beats: Records  # one record for each beat: its waves' marks, its intervals, its levels and its label
    episodes: Records  # "kind", and the R peaks at its "start" and "end"; in order of their start

    @property
    def medians(self) -> dict[str, float | None]:
        """Of each interval and level, by its field's name. None for one that too few beats have."""
        return medians_of(self.beats)


def analyse(
    x: ArrayLike, fs: float, preset: str = DEFAULT_PRESET, *, beats: ArrayLike | None = None, **settings: Any
) -> Analysis:
    """Finds the beats of a recording, of shape (n,) or (n, leads), their waves and labels, and its episodes.

    The keywords are Pipeline's, but `beat_lead` is "all" unless given.
    `beats` are R-peak indices to use in place of the detector's.
    """
    results = whole_recording(
        x, fs, beats, {"beat_lead": "all", **settings, "preset": preset, "analysis": True}
    )
    waves, told = [NO_WAVES], [NO_EPISODES]
    for result in results:
        waves.append(result.waves)
        if len(result.episodes):
            told.append(result.episodes)
    episodes = np.concatenate(told)
    episodes = np.sort(episodes[episodes["end"] != ONGOING], order=["start", "end"])
    # As bytes, which is many times as fast as field by field.
    records = np.concatenate([part.view(np.uint8) for part in waves]).view(NO_WAVES.dtype)
    return Analysis(float(fs), records, episodes)
