"""Scores detected beats against a database's labels. It knows nothing of the detector."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

BEAT_SYMBOLS = frozenset("NLRBAaJSVrFejnE/fQ?")
TOLERANCE_S = 0.150


@dataclass(frozen=True)
class Reference:
    samples: np.ndarray
    symbols: np.ndarray
    unscored: np.ndarray  # rows of (first, last) sample: ventricular flutter, which has no beats to count

    def scored(self, samples):
        """Which of these samples lie outside the unscored stretches."""
        samples = np.asarray(samples)[:, None]
        return ~((samples >= self.unscored[:, 0]) & (samples <= self.unscored[:, 1])).any(axis=1)


def reference_beats(record, extension="atr"):
    """The labelled beats of a WFDB record, named without its extension."""
    import wfdb

    labels = wfdb.rdann(str(record), extension)
    symbols = np.array(labels.symbol)
    ends = np.append(labels.sample[symbols == "]"], np.iinfo(np.int64).max)
    starts = labels.sample[symbols == "["]
    unscored = np.column_stack([starts, ends[np.searchsorted(ends, starts)]])
    is_beat = np.isin(symbols, list(BEAT_SYMBOLS))
    is_beat &= Reference(labels.sample, symbols, unscored).scored(labels.sample)
    return Reference(labels.sample[is_beat], symbols[is_beat], unscored)


def labelled_records(folder, extension="atr"):
    """The records of a WFDB folder that have labels."""
    return [path.with_suffix("") for path in sorted(Path(folder).glob(f"*.{extension}"))]


def match_beats(reference, found, tolerance_samples):
    """Pairs sorted beats one to one, closest first. Returns the pairs' indices into each."""
    reference, found = np.asarray(reference, np.int64), np.asarray(found, np.int64)
    first = np.searchsorted(found, reference - tolerance_samples, side="left")
    near = np.searchsorted(found, reference + tolerance_samples, side="right") - first
    of_reference = np.repeat(np.arange(len(reference)), near)
    of_found = np.arange(near.sum()) + np.repeat(first - (np.cumsum(near) - near), near)
    alone = (near[of_reference] == 1) & (np.bincount(of_found, minlength=len(found))[of_found] == 1)
    kept, contested = alone.copy(), np.flatnonzero(~alone)
    distance = np.abs(reference[of_reference[contested]] - found[of_found[contested]])
    taken_reference, taken_found = set(), set()
    for pair in contested[np.argsort(distance, kind="stable")]:
        if of_reference[pair] not in taken_reference and of_found[pair] not in taken_found:
            taken_reference.add(of_reference[pair])
            taken_found.add(of_found[pair])
            kept[pair] = True
    return of_reference[kept], of_found[kept]


def f1_percent(matched, references, found):
    return 200 * matched / max(references + found, 1)
