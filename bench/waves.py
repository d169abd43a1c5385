"""Scores the wave marks beside NeuroKit2's: python -m bench.waves DATA [--only ludb noise] [--plots FOLDER]

DATA holds the folders ludb, qtdb, nstdb and mitdb. A mark is paired with a cardiologist's within 150 ms, one
to one and closest first. The error's mean and SD are over all beats of all records.
"""

import argparse
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import wfdb
from scipy import signal

from bench.denoising import butterworth, with_noise
from bench.papers.common import print_table
from bench.scoring import TOLERANCE_S, match_beats
from bench.timing import best_cpu_s
from streaming import analyse, clean
from streaming.medians import MARKS

MARGIN_S = 10  # kept around the marks of a QT Database record
HELD_BACK = slice(2, None, 3)  # no constant was fitted to every third record
MOVING = ("pr_ms", "qrs_ms", "qt_ms")
NEUROKIT_NAMES = ("P_Onsets", "P_Peaks", "P_Offsets", "R_Onsets", "R_Offsets", "T_Peaks", "T_Offsets")


@dataclass(frozen=True)
class Marked:
    name: str
    x: np.ndarray
    fs: float
    marks: dict  # the cardiologists', as sample indices

    @property
    def span(self):
        marks = np.concatenate(list(self.marks.values()))
        return marks.min(), marks.max()


def read_marks(record, extension):
    """A wave is its peak's symbol, with the brackets that touch it. Any beat's symbol stands for a QRS."""
    notes, marks = wfdb.rdann(str(record), extension), {}
    symbols = notes.symbol
    for at, symbol in enumerate(symbols):
        if symbol not in "()u":
            wave = symbol if symbol in "pt" else "qrs"
            for mark, place, wanted in (("onset", at - 1, "("), ("peak", at, symbol), ("end", at + 1, ")")):
                if 0 <= place < len(symbols) and symbols[place] == wanted:
                    marks.setdefault(f"{wave}_{mark}", []).append(notes.sample[place])
    return {name: np.sort(np.array(marks.get(name, []), int)) for name in (*MARKS, "qrs_peak")}


def ludb(data, lead="ii"):
    records = []
    for header in sorted((data / "ludb").glob("*.hea"), key=lambda path: int(path.stem)):
        path = header.with_suffix("")
        record = wfdb.rdrecord(str(path), channel_names=[lead])
        records.append(Marked(path.name, record.p_signal[:, 0], record.fs, read_marks(path, lead)))
    return records


def qtdb(data):
    records = []
    for notes in sorted((data / "qtdb").glob("*.q1c")):
        path = notes.with_suffix("")
        record = wfdb.rdrecord(str(path), channels=[0])
        whole = Marked(path.name, record.p_signal[:, 0], record.fs, read_marks(path, "q1c"))
        (first, last), margin = whole.span, round(MARGIN_S * whole.fs)
        first = max(first - margin, 0)
        marks = {name: samples - first for name, samples in whole.marks.items()}
        records.append(Marked(whole.name, whole.x[first : last + margin], whole.fs, marks))
    return records


def ours(x, fs):
    beats = analyse(x, fs).beats
    return {name: beats[name][beats[name] >= 0] for name in MARKS}


def neurokit(x, fs):
    import neurokit2 as nk

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        trace = nk.ecg_clean(x, sampling_rate=fs)
        peaks = nk.ecg_peaks(trace, sampling_rate=fs)[1]["ECG_R_Peaks"]
        if len(peaks) < 2:  # its delineator would fail
            return {name: np.empty(0, int) for name in MARKS}
        found = nk.ecg_delineate(trace, peaks, sampling_rate=fs, method="prominence")[1]
    marks = (np.array(found[f"ECG_{name}"], float) for name in NEUROKIT_NAMES)
    return {name: np.sort(at[np.isfinite(at)]).astype(int) for name, at in zip(MARKS, marks, strict=True)}


def errors_ms(record, found, name):
    """Those of the paired marks, and how many others were found within the stretch that is marked."""
    marked, (first, last) = record.marks[name], record.span
    of_marked, of_found = match_beats(marked, found[name], int(TOLERANCE_S * record.fs))
    unpaired = np.delete(found[name], of_found)
    errors = (found[name][of_found] - marked[of_marked]) * 1000 / record.fs
    return errors, np.count_nonzero((first <= unpaired) & (unpaired <= last))


def score(records, founds, name):
    """Sensitivity and precision in per cent, and the error's mean and SD in ms."""
    each = [errors_ms(record, found, name) for record, found in zip(records, founds, strict=True)]
    errors, false = np.concatenate([errors for errors, _ in each]), sum(false for _, false in each)
    marked = sum(len(record.marks[name]) for record in records)
    return 100 * len(errors) / marked, 100 * len(errors) / (len(errors) + false), errors.mean(), errors.std()


def print_scores(records, every_beat_marked):
    def cell(*scored):
        sensitivity, precision, mean, sd = score(*scored)
        return f"{sensitivity:.1f}{f' ({precision:.1f})' if every_beat_marked else ''}, {mean:.1f} ± {sd:.1f}"

    mine, peer = ([method(record.x, record.fs) for record in records] for method in (ours, neurokit))
    columns = (records, mine), (records[HELD_BACK], mine[HELD_BACK]), (records, peer)
    rows = [[name, *(cell(*column, name) for column in columns)] for name in MARKS]
    print_table(["Mark", f"All {len(records)}", "Held back", "NeuroKit2, all"], rows)


def moves_ms(records, changed):
    """How far each record's median PR, QRS and QT move. A median that is lost has moved infinitely far."""
    moves = np.full((len(records), len(MOVING)), np.nan)
    for index, record in enumerate(records):
        before, after = analyse(record.x, record.fs).medians, analyse(*changed(index, record)).medians
        for column, name in enumerate(MOVING):
            if before[name] is not None:
                moves[index, column] = np.inf if after[name] is None else after[name] - before[name]
    return moves


def print_moves(cases):
    rows = []
    for title, records, changed in cases:
        moves = moves_ms(records, changed)
        steady = ~(abs(moves) >= 10)
        medians = np.nanmedian(np.where(np.isinf(moves), np.nan, moves), axis=0)
        cells = [f"{share:.0%}, {move:+.0f} ms" for share, move in zip(steady.mean(0), medians, strict=True)]
        rows.append([title, *cells, f"{steady.all(axis=1).mean():.0%}"])
    print_table(["Change", "PR", "QRS", "QT", "All three"], rows)


def score_ludb(data):
    """LUDB, lead ii: sensitivity % (precision %), mean ± SD in ms"""
    print_scores(ludb(data), every_beat_marked=True)


def score_qtdb(data):
    """QT Database, channel 0: sensitivity %, mean ± SD in ms"""
    print_scores(qtdb(data), every_beat_marked=False)


def noise(data):
    """Muscle noise at 12 dB: the records whose median moves by under 10 ms, and the median move"""
    muscle = wfdb.rdrecord(str(data / "nstdb" / "ma"), channels=[0])
    at_rate = {fs: signal.resample_poly(muscle.p_signal[:, 0], fs, muscle.fs) for fs in (250, 500)}

    def noisy(index, record):
        whole, length = at_rate[record.fs], len(record.x)
        start = np.random.default_rng(index).integers(len(whole) - length)
        piece = whole[start : start + length]
        return with_noise(record.x, piece - piece.mean(), 12), record.fs

    print_moves([("LUDB", ludb(data), noisy), ("QT Database", qtdb(data), noisy)])


def front_ends(data):
    """LUDB through a filter, or at a lower rate: as for the noise"""
    records = ludb(data)

    def filtered(_, record):
        return butterworth(record.x - record.x[0], record.fs, zero_phase=False), record.fs

    def sampled_at(fs):
        return lambda _, record: (signal.resample_poly(record.x, fs, record.fs, padtype="line"), fs)

    rates = [(f"{fs} Hz", records, sampled_at(fs)) for fs in (250, 125, 100)]
    print_moves([("0.5 to 40 Hz, causal", records, filtered), *rates])
    levels = [[analyse(*xs).medians["st_mv"] for xs in ((r.x, r.fs), filtered(0, r))] for r in records]
    low, median, high = 1000 * np.nanpercentile(np.diff(np.array(levels, float)), [5, 50, 95])
    print(f"\nThe filter moves the ST level by {median:.0f} µV; by {low:.0f} to {high:.0f} in nine of ten.")


def speed(data):
    """Five minutes of MIT-BIH record 105"""
    record = wfdb.rdrecord(str(data / "mitdb" / "105"), sampto=300 * 360, channels=[0])
    x, fs = record.p_signal[:, 0].copy(), record.fs
    times_s = best_cpu_s(lambda: clean(x, fs), lambda: analyse(x, fs), lambda: neurokit(x, fs), repeats=15)
    names = "`clean`", "`analyse`", "NeuroKit2"
    rows = [
        [n, f"{1e9 * s / len(x):.0f}", f"{times_s[-1] / s:.1f}"] for n, s in zip(names, times_s, strict=True)
    ]
    print_table(["Method", "ns a sample", "Times as fast as NeuroKit2"], rows)


def plot_marks(records, path):
    """Twenty records, from the worst to the best. Lines are the cardiologists' bounds, and dots are ours."""
    from matplotlib.figure import Figure

    def badness(pair):
        record, found = pair
        scored = {name: errors_ms(record, found, name) for name in MARKS}
        wrong = sum(len(record.marks[name]) - len(errors) + false for name, (errors, false) in scored.items())
        return (150 * wrong + sum(abs(e).sum() for e, _ in scored.values())) / len(record.marks["qrs_peak"])

    ranked = sorted(((record, ours(record.x, record.fs)) for record in records), key=badness, reverse=True)
    shown = ranked[:10] + ranked[10 :: max(len(ranked[10:]) // 10, 1)][:10]
    figure = Figure(figsize=(18, 11), layout="constrained")
    for panel, (record, found) in zip(figure.subplots(5, 4).flat, shown, strict=False):
        trace, peak = clean(record.x, record.fs), record.marks["qrs_peak"][1]
        panel.plot(trace, "k", linewidth=0.8)
        for name in MARKS:
            colour = {"p": "g", "q": "r", "t": "b"}[name[0]]
            panel.plot(found[name], trace[found[name]], colour + ("x" if "peak" in name else "."))
            for mark in record.marks[name] if "peak" not in name else ():
                panel.axvline(mark, color=colour, linewidth=0.5)
        panel.set(xlim=(peak - 0.45 * record.fs, peak + 1.6 * record.fs), xticks=[], title=record.name)
    figure.savefig(path, dpi=90)


PARTS = {"ludb": score_ludb, "qtdb": score_qtdb, "noise": noise, "front-ends": front_ends, "speed": speed}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--only", nargs="*", choices=PARTS, default=list(PARTS))
    parser.add_argument("--plots", type=Path, help="draw the marks on twenty LUDB records in this folder")
    args = parser.parse_args()
    for name in args.only:
        print(f"\n{PARTS[name].__doc__}\n")
        PARTS[name](args.data)
    if args.plots:
        args.plots.mkdir(parents=True, exist_ok=True)
        plot_marks(ludb(args.data), args.plots / "ludb-marks.png")


if __name__ == "__main__":
    main()
