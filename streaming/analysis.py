"""The analysis of a whole recording."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from firmware_sim.core.structs import Records
from firmware_sim.presets.table import DEFAULT_PRESET
from streaming.medians import medians_of
from streaming.pipeline import whole_recording


@dataclass(frozen=True)
class Analysis:
    """What a recording holds."""

    fs: float
    beats: Records  # one record for each beat: its waves' marks, its intervals and its levels

    @property
    def medians(self) -> dict[str, float | None]:
        """Of each interval and level, by its field's name. None for one that too few beats have."""
        return medians_of(self.beats)


def analyse(
    x: ArrayLike, fs: float, preset: str = DEFAULT_PRESET, *, beats: ArrayLike | None = None, **settings: Any
) -> Analysis:
    """Finds the beats of a recording, of shape (n,) or (n, leads), and each one's P wave, QRS and T wave.

    The keywords are Pipeline's. `beats` are R-peak indices to use in place of the detector's.
    """
    results = whole_recording(x, fs, beats, {**settings, "preset": preset, "analysis": True})
    return Analysis(float(fs), np.concatenate([result.waves for result in results]))
