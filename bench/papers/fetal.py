"""Fetal beats from the abdominal leads of the Abdominal and Direct Fetal ECG Database."""

import edfio
import numpy as np
import wfdb
from scipy import signal

from bench.papers.common import FS, print_table, read
from bench.scoring import f1_percent, match_beats
from streaming import Pipeline, clean

TOLERANCE_S = 0.05


def read_abdominal(path):
    """The abdominal leads in mV, their rate, and the labelled fetal beats. The scalp lead is left out."""
    leads = [lead for lead in edfio.read_edf(path).signals if lead.label.startswith("Abdomen")]
    x = np.column_stack([lead.data for lead in leads]) / 1000
    return x, round(leads[0].sampling_frequency), wfdb.rdann(str(path), "qrs").sample


def separated(x, fs):
    pipeline = Pipeline(fs, preset="fetal", leads=x.shape[1])
    trace, beats, _ = map(np.concatenate, zip(pipeline.push(x), pipeline.flush(), strict=True))
    return trace, beats["sample"]


def recorded_noise(path, x, fs):
    """A different stretch or channel of a noise record for each lead, at unit RMS."""
    duration_s = len(x) / fs
    leads = [read(path, duration_s, k // 2 * duration_s, k % 2) for k in range(x.shape[1])]
    noise = signal.resample_poly(np.column_stack(leads), fs, FS, padtype="line")[: len(x)]
    return noise / noise.std(axis=0)


def table(folder, figures):
    """Fetal beats: F1 in percent, matched within 50 ms"""
    paths, rows = sorted((folder / "adfecgdb").glob("*.edf")), []
    if not paths:
        raise FileNotFoundError(f"{folder / 'adfecgdb'} holds no EDF file")
    for path in paths:
        x, fs, reference = read_abdominal(path)
        inputs = {
            "Four leads": x,
            **{f"Lead {k + 1}": x[:, [k]] for k in range(x.shape[1])},
            "With 30 µV of `ma`": x + 0.03 * recorded_noise(folder / "nstdb" / "ma", x, fs),
            "50 µV of `em`": x + 0.05 * recorded_noise(folder / "nstdb" / "em", x, fs),
            "25 µV of white noise": x + np.random.default_rng(0).normal(0, 0.025, x.shape),
        }
        rows.append([path.stem])
        for leads in inputs.values():
            found = separated(leads, fs)[1]
            matched = len(match_beats(reference, found, TOLERANCE_S * fs)[0])
            rows[-1].append(f"{f1_percent(matched, len(reference), len(found)):.1f}")
    print_table(["Record", *inputs], rows)

    (trace, found), start, end = separated(x, fs), 20 * fs, 25 * fs
    before = clean(x[:, -1], fs, "baseline")[start:end]
    traces = {f"{path.stem}, lead 4": 1000 * before, "fetal, with its beats": 1000 * trace[start:end, -1]}
    figures.draw("fetal", fs, traces, marks=found[(found >= start) & (found < end)] - start, unit="µV")
