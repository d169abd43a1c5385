"""What a run holds that is worth a look, in plain words. These are notes for review, never a diagnosis."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streaming.outputs.wording import BAD_KINDS, EPISODES, LABELS, clock, counted, lasting, percent

CAUTION = "Notes for review, made by a program. They can be wrong or incomplete, and are no diagnosis."
NOT_LABELLED = "This run holds no beat labels or episodes, so nothing can be said of its rhythm."
OTHER_SHAPE = "other_shape"  # a good beat that is not of the dominant class: all that an unlabelled run tells
NAMES = {
    **EPISODES,
    "V": "Ventricular beats (V)",
    "S": "Supraventricular beats (S)",
    OTHER_SHAPE: "Beats of an uncommon shape",
    "Q": "Unclassified beats (Q)",
    **BAD_KINDS,
}
MEANINGS = {
    "irregular_rhythm": "Beats at uneven times.",
    "pause": "A long wait for a beat.",
    "ventricular_run": "Ventricular beats in a row.",
    "bigeminy": "Every other beat is ventricular.",
    "V": "Such a beat starts in the heart's lower chambers.",
    "S": "Such a beat is early, and starts above the heart's lower chambers.",
}
COLOURS = {
    "irregular_rhythm": "#7a3fb0",
    "pause": "#b5236b",
    "bradycardia": "#0b7c86",
    "tachycardia": "#9a6a00",
    "ventricular_run": "#8f3300",
    "bigeminy": "#5b7a12",
    "N": "#1f6fb5",
    "S": "#17803d",
    "V": "#c2560c",
    "Q": "#55606e",
    OTHER_SHAPE: "#c2560c",
    "noisy": "#e8a317",
    "clipping": "#d1495b",
    "flat": "#5f8fb4",
    "lead_off": "#8e6bbf",
    "gap": "#555555",
}
# With less good signal than either of these, to find nothing says little.
LEAST_JUDGED_SHARE, LEAST_JUDGED_S = 0.5, 20.0


class Finding(NamedTuple):
    kind: str  # a key of NAMES
    name: str
    text: str  # how often, how long and when
    meaning: str  # of the name, if that is not plain


@dataclass
class _Count:
    number: int = 0
    samples: int = 0
    longest: int = 0
    longest_start: int = 0


class Tally:
    """Counts episodes, labels and bad stretches, in fixed memory."""

    def __init__(self, fs: float, length: int) -> None:
        self._fs, self._length = fs, max(length, 1)
        self._counts: dict[str, _Count] = {}

    def add(self, kind: str, starts: NDArray[Any], ends: NDArray[Any]) -> None:
        """A beat lasts one sample."""
        if len(starts):
            count, lengths = self._counts.setdefault(kind, _Count()), ends - starts
            count.number += len(starts)
            count.samples += int(lengths.sum())
            if lengths.max() > count.longest:
                count.longest, count.longest_start = int(lengths.max()), int(starts[np.argmax(lengths)])

    @property
    def labelled_beats(self) -> int:
        return sum(self._counts[label].number for label in LABELS if label in self._counts)

    def findings(self) -> list[Finding]:
        """The episodes first, then the beats, then the bad stretches."""
        kinds = [kind for kind in NAMES if kind in self._counts]
        kinds = [kind for kind in kinds if kind != OTHER_SHAPE or not self.labelled_beats]
        return [Finding(kind, NAMES[kind], self._text(kind), MEANINGS.get(kind, "")) for kind in kinds]

    def remark(self, good_signal_fraction: float | None, whole: bool) -> str:
        """What the findings leave unsaid: that there were none, or why some may be missing."""
        if good_signal_fraction == 0:
            return "The signal was never good enough to judge the rhythm."
        if not self.labelled_beats:
            return NOT_LABELLED
        if not whole or good_signal_fraction is None:
            return "The run is not stored whole, so findings may be missing."
        good = percent(good_signal_fraction)
        if good_signal_fraction < LEAST_JUDGED_SHARE:
            return f"The signal was good for only {good} of the time, so findings may be missing."
        if (good_s := good_signal_fraction * self._length / self._fs) < LEAST_JUDGED_S:
            return f"There is only {lasting(good_s)} of good signal, which is too little to judge the rhythm."
        if EPISODES.keys() & self._counts.keys():
            return f"The signal was good for {good} of the time."
        nothing = "episode" if {"S", "V"} & self._counts.keys() else "episode and no S or V beat"
        return f"No {nothing} was found. The signal was good for {good} of the time."

    def _text(self, kind: str) -> str:
        count = self._counts[kind]
        if kind == OTHER_SHAPE:
            return f"{counted(count.number, 'beat')}."
        if kind in LABELS:
            share = percent(count.number / self.labelled_beats, 1)
            return f"{counted(count.number, 'beat')}, {share} of all."
        longest = f"{lasting(count.longest / self._fs)}, at {clock(count.longest_start / self._fs)}"
        if count.number == 1:
            return f"Once, for {longest}."
        if kind in ("pause", "ventricular_run"):
            return f"{count.number:,} times. The longest lasts {longest}."
        total, share = lasting(count.samples / self._fs), percent(count.samples / self._length)
        return f"{count.number:,} times, {total} in all ({share} of the run). The longest lasts {longest}."
