"""Scores labels and episodes against a recording's annotations. Counts add up over recordings."""

from collections import Counter

import numpy as np

from bench.rhythm.records import OTHER, within
from bench.scoring import TOLERANCE_S, match_beats


def label_counts(recording, samples, labels):
    """A missed or false beat is an error. A V on a fusion or paced beat is none."""
    scored = ~within(recording.unscored, samples)
    samples, labels = samples[scored], labels[scored]
    true, found = match_beats(recording.beats, samples, round(TOLERANCE_S * recording.fs))
    truth = np.full(len(samples), "")
    truth[found] = recording.classes[true]
    counts = Counter({"beats": len(samples), "Q": int((labels == "Q").sum())})
    for label in "SV":
        given = (labels == label) & ((truth != OTHER) | (label != "V"))
        counts[label, "true"] = int((recording.classes == label).sum())
        counts[label, "given"] = int(given.sum())
        counts[label, "right"] = int((given & (truth == label)).sum())
    return counts


def spans_of(episodes, kind):
    chosen = episodes[episodes["kind"] == kind]
    return np.column_stack([chosen["start"], chosen["end"]])


def irregular_counts(recording, episodes):
    """In seconds. Atrial flutter that is called irregular counts as an error."""
    seconds = np.arange(0, len(recording.x), recording.fs)
    true, given = (
        within(recording.fibrillation, seconds),
        within(spans_of(episodes, "irregular_rhythm"), seconds),
    )
    parts = {"true": true, "given": given, "right": true & given}
    return Counter({("irregular", name): int(part.sum()) for name, part in parts.items()})


def pause_counts(recording, episodes, pause_s=3.0):
    """A pause is right if both its beats are annotated, with none between."""
    beats, tolerance = recording.beats, TOLERANCE_S * recording.fs
    intervals = np.column_stack([beats[:-1], beats[1:]])
    intervals = intervals[~within(recording.unscored, intervals.mean(axis=1))]
    true, given = intervals[np.diff(intervals)[:, 0] > pause_s * recording.fs], spans_of(episodes, "pause")

    def is_among(span, spans):
        return bool((np.abs(spans - span) <= tolerance).all(axis=1).any())

    found, real = (
        sum(is_among(span, given) for span in true),
        sum(is_among(span, intervals) for span in given),
    )
    return Counter(
        {("pause", "true"): len(true), ("pause", "found"): found, ("pause", "invented"): len(given) - real}
    )


def figures(counts, name):
    """Sensitivity, precision and F1, in per cent."""
    true, given, right = (counts[name, part] for part in ("true", "given", "right"))
    shares = right / max(true, 1), right / max(given, 1), 2 * right / max(true + given, 1)
    return "{} {:5.1f} /{:5.1f}  F1 {:4.1f}".format(name, *(100 * share for share in shares))
