"""Segmented-beat modulation under electrode motion."""

import numpy as np
from scipy import signal

from bench.papers.common import FS, print_table, read
from bench.scoring import reference_beats
from streaming import clean, measures

START_S, NOISY_FROM_S, END_S = 240, 300, 420  # the record's first noisy stretch, after a minute to learn in


def motion_artefact(folder, figures):
    """SBMM on the first noisy stretch of 118e12, against record 118"""
    band = signal.butter(2, [0.5, 45], "bandpass", fs=FS, output="sos")  # the paper's first step
    reference, noisy = (
        signal.sosfiltfilt(band, read(folder / name, END_S - START_S, START_S))
        for name in ("mitdb/118", "nstdb/118e12")
    )
    labels = reference_beats(folder / "nstdb" / "118e12").samples - START_S * FS
    results = {
        "Band-pass alone": noisy,
        "`sbmm`, given the labelled R peaks": clean(
            noisy, FS, "sbmm", beats=labels[(labels >= 0) & (labels < len(noisy))]
        ),
        "`sbmm`, finding its own": clean(noisy, FS, "sbmm"),
        "`diagnostic`": clean(noisy, FS),
    }
    scored = np.arange((NOISY_FROM_S - START_S) * FS, len(noisy) - 2 * FS)
    rows = [
        [
            name,
            *(
                format(measure(reference[scored], y[scored]), digits)
                for measure, digits in ((measures.snr_db, ".1f"), (measures.correlation, ".3f"))
            ),
        ]
        for name, y in results.items()
    ]
    print_table(["Method", "SNR, dB", "Correlation"], rows)
    shown = scored[20 * FS : 26 * FS]
    traces = {
        "118e12, band-passed": noisy[shown],
        "sbmm (grey: record 118)": results["`sbmm`, given the labelled R peaks"][shown],
    }
    figures.draw("sbmm", FS, traces, reference[shown])
