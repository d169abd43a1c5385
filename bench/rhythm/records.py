"""Labelled recordings, and which of them may be tuned on."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import wfdb
from scipy.io import loadmat

from bench.scoring import reference_beats

# The division of MIT-BIH by de Chazal, O'Dwyer and Reilly (2004). Nothing is tuned on DS2.
DS1 = (
    101, 106, 108, 109, 112, 114, 115, 116, 118, 119, 122,
    124, 201, 203, 205, 207, 208, 209, 215, 220, 223, 230,
)  # fmt: skip
DS2 = (
    100, 103, 105, 111, 113, 117, 121, 123, 200, 202, 210,
    212, 213, 214, 219, 221, 222, 228, 231, 232, 233, 234,
)  # fmt: skip
AAMI = dict.fromkeys("NLRejB", "N") | dict.fromkeys("AaJSn", "S") | dict.fromkeys("VEr", "V")
OTHER = "F"  # a fusion, paced or unreadable beat
NO_SPANS = np.empty((0, 2), int)


@dataclass(frozen=True)
class Recording:
    name: str
    x: np.ndarray  # (n, leads)
    fs: float
    beats: np.ndarray | None = None
    classes: np.ndarray | None = None  # of the beats: N, S, V or OTHER
    fibrillation: np.ndarray = field(default_factory=lambda: NO_SPANS)  # rows of (start, end)
    flutter: np.ndarray = field(default_factory=lambda: NO_SPANS)  # atrial
    unscored: np.ndarray = field(default_factory=lambda: NO_SPANS)  # ventricular flutter
    verdict: str = ""  # of a handheld recording: N, A, O or ~


def within(spans, samples):
    samples = np.asarray(samples)[:, None]
    return ((samples >= spans[:, 0]) & (samples <= spans[:, 1])).any(axis=1)


def annotated(path):
    record, notes, beats = wfdb.rdrecord(str(path)), wfdb.rdann(str(path), "atr"), reference_beats(path)
    changes = [(at, note) for at, note in zip(notes.sample, notes.aux_note, strict=True) if note[:1] == "("]
    ends = [at for at, _ in changes[1:]] + [record.sig_len]

    def spans(rhythm):
        found = [(at, end) for (at, note), end in zip(changes, ends, strict=False) if note.startswith(rhythm)]
        return np.array(found, int).reshape(-1, 2)

    classes = np.array([AAMI.get(symbol, OTHER) for symbol in beats.symbols])
    rhythms = spans("(AFIB"), spans("(AFL"), beats.unscored
    return Recording(Path(path).name, record.p_signal, record.fs, beats.samples, classes, *rhythms)


def handheld(folder):
    """The recordings of the PhysioNet/CinC Challenge 2017 that are in the folder."""
    for line in (folder / "REFERENCE.csv").read_text().split():
        name, verdict = line.split(",")
        if (folder / f"{name}.mat").exists():
            x = loadmat(folder / f"{name}.mat")["val"].T / 1000  # wfdb refuses the dates in their headers
            spans = np.array([[0, len(x)]]) if verdict == "A" else NO_SPANS
            yield Recording(name, x, 300, fibrillation=spans, verdict=verdict)
