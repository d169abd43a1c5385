"""How far the mains canceller brings hum down."""

import numpy as np
from scipy import signal

from bench.denoising import reference_of
from bench.papers.common import FS, print_table, read
from bench.papers.formulas import wandering_hum
from streaming import clean

RECORDS = ("100", "103", "119", "208", "231")
# Peak in mV, seconds for one wander up and down, and the second and third harmonics' shares.
KINDS = {
    "Steady": (0.3, np.inf, ()),
    "Wandering in 60 s": (0.3, 60, ()),
    "in 10 s": (0.3, 10, ()),
    "in 5 s": (0.3, 5, ()),
    "in 30 s, with harmonics": (0.3, 30, (0.3, 0.2)),
    "in 60 s, only 0.1 mV": (0.1, 60, ()),
}


def fall_db(x, added, fs):
    left = clean(x + added, fs, "baseline") - clean(x, fs, "baseline", mains="off")
    return 10 * np.log10(added[10 * fs :].var() / left[10 * fs :].var())


def table(folder, _):
    """The fall in dB of 0.3 mV of hum at 50 / 60 Hz, ±0.5 Hz: the median of five MIT-BIH records"""
    records, rows = [reference_of(read(folder / "mitdb" / name, 70), FS) for name in RECORDS], []
    for fs in 100, 125, 128, 200, 250, 360, 1000:
        resampled = [signal.resample_poly(x, fs, FS, window=("kaiser", 12)) for x in records]
        rows.append([fs])
        for kind in KINDS.values():
            falls = [
                [fall_db(x, wandering_hum(len(x), fs, hz, *kind), fs) for x in resampled] for hz in (50, 60)
            ]
            rows[-1].append(" / ".join(f"{fall:.0f}" for fall in np.median(falls, axis=1)))
    print_table(["Rate, Hz", *KINDS], rows)
