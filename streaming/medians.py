"""What many beats' records have in common: the median of each measure, and the median beat."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from firmware_sim.core.events import NO_MARK
from firmware_sim.core.structs import Records, Samples

MARKS = ("p_onset", "p_peak", "p_end", "qrs_onset", "qrs_end", "t_peak", "t_end")
INTERVALS = {"pr_ms": "PR", "qrs_ms": "QRS", "qt_ms": "QT", "qtc_ms": "QTc"}
LEVELS = ("st_mv", "p_mv")
MEASURES = (*INTERVALS, "st_mv", "p_ms", "p_mv")

# Of the beats. In atrial fibrillation a few have what looks like a P wave, and those give no PR interval.
LEAST_SHARE = 1 / 3
BEFORE_R_S, AFTER_R_S = 0.44, 0.66


class Medians:
    """The median of each measure, to three digits, in memory that does not grow with the run."""

    def __init__(self) -> None:
        self.beats = 0
        self._counts: dict[str, Counter[float]] = {name: Counter() for name in MEASURES}

    def add(self, records: Records) -> None:
        self.beats += len(records)
        for name, counts in self._counts.items():
            counts.update(float(f"{value:.3g}") for value in records[name].tolist() if math.isfinite(value))

    def figures(self) -> dict[str, float | None]:
        """None for a measure that too few beats have."""
        return {name: self._median(counts) for name, counts in self._counts.items()}

    def _median(self, counts: Counter[float]) -> float | None:
        total = counts.total()
        if not total or total < LEAST_SHARE * self.beats:
            return None
        values = sorted(counts)
        middle = np.searchsorted(np.cumsum([counts[value] for value in values]), [total / 2, (total + 1) / 2])
        return float(f"{(values[middle[0]] + values[middle[1]]) / 2:.4g}")


def medians_of(records: Records) -> dict[str, float | None]:
    medians = Medians()
    medians.add(records)
    return medians.figures()


class MedianBeat(NamedTuple):
    samples: Samples
    marks_s: dict[str, float]  # from its first sample; a mark that too few beats have is left out
    measures: dict[str, float | None]
    beats: int


def beat_window(sample: int, fs: float) -> tuple[int, int]:
    """The first sample and the end of the stretch around an R peak that a median beat covers."""
    return sample - round(BEFORE_R_S * fs), sample + round(AFTER_R_S * fs)


def median_beat(windows: list[Samples], records: Records, fs: float) -> MedianBeat | None:
    """Of the beats whose window is whole, or None if there are none. Each record has its `beat_window`."""
    whole = [index for index, window in enumerate(windows) if np.isfinite(window).all()]
    if not whole:
        return None
    records, marks_s = records[whole], {}
    for name in MARKS:
        marked = records[records[name] != NO_MARK]
        if len(marked) >= LEAST_SHARE * len(records):
            marks_s[name] = float(np.median(marked[name] - marked["sample"]) - beat_window(0, fs)[0]) / fs
    samples = np.median([windows[index] for index in whole], axis=0)
    return MedianBeat(samples, marks_s, medians_of(records), len(records))
