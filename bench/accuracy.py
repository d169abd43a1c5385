"""Scores the detector on the labelled records of a WFDB folder: python -m bench.accuracy FOLDER [--peers]"""

import argparse
import warnings
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from bench.scoring import TOLERANCE_S, f1_percent, labelled_records, match_beats, reference_beats
from streaming import Pipeline

PROMPT_S = 0.300


@dataclass
class Score:
    """Counts that add up over records, so every figure is a gross one."""

    counts: Counter = field(default_factory=Counter)
    errors_ms: list = field(default_factory=list)

    def __add__(self, other):
        return Score(self.counts + other.counts, self.errors_ms + other.errors_ms)

    def percent(self, part, whole):
        return 100 * self.counts[part] / max(self.counts[whole], 1)

    @property
    def f1(self):
        return f1_percent(self.counts["matched"], self.counts["labelled"], self.counts["found"])

    @property
    def ventricular_f1(self):
        return f1_percent(self.counts["v_matched"], self.counts["v_labelled"], self.counts["v_found"])

    @property
    def timing_p95_ms(self):
        return float(np.percentile(np.abs(self.errors_ms), 95)) if self.errors_ms else float("nan")

    def line(self, name):
        missed, false = (self.counts[key] - self.counts["matched"] for key in ("labelled", "found"))
        counts = f"{self.counts['labelled']:>8}{missed:>8}{false:>8}"
        shares = f"{self.percent('matched', 'labelled'):>8.2f}{self.percent('matched', 'found'):>8.2f}"
        return f"{name:<28}{counts}{shares}{self.f1:>9.3f}{self.timing_p95_ms:>8.1f}"


HEADING = f"{'':<28}{'beats':>8}{'missed':>8}{'false':>8}{'Se %':>8}{'+P %':>8}{'F1 %':>9}{'p95 ms':>8}"


def score_peaks(reference, peaks, fs):
    """The score of R peaks from any detector, and the matched indices into the labels and the peaks."""
    labels, found = match_beats(reference.samples, peaks, int(TOLERANCE_S * fs))
    counts = Counter(labelled=len(reference.samples), found=len(peaks), matched=len(found))
    return Score(counts, list(1000 * (peaks[found] - reference.samples[labels]) / fs)), labels, found


def score_beats(reference, beats, fs):
    """Also how soon our beats came, and how right their quality and their classes were."""
    beats = beats[reference.scored(beats["sample"])]
    score, labels, found = score_peaks(reference, beats["sample"], fs)
    symbols = np.full(len(beats), "")
    symbols[found] = reference.symbols[labels]
    score.counts.update(
        prompt=int((beats["reported"][found] - reference.samples[labels] <= PROMPT_S * fs).sum()),
        good=int(beats["good"].sum()),
        good_matched=int(beats["good"][found].sum()),
        v_labelled=int((reference.symbols == "V").sum()),
    )
    for number in np.unique(beats["morphology"]):
        members = symbols[beats["morphology"] == number]
        for symbol, count in Counter(members[members != ""]).most_common(1):
            if symbol == "V":
                score.counts.update(v_found=len(members), v_matched=count)
    return score


def live_beats(x, fs):
    """The beats of the streaming engine, fed ten seconds at a time."""
    pipeline = Pipeline(fs, preset="baseline", leads=x.shape[1] if x.ndim > 1 else 1, beat_lead="all")
    blocks = np.split(x, range(0, len(x), round(10 * fs)))
    return np.concatenate([*(pipeline.push(block).beats for block in blocks), pipeline.flush().beats])


def read_records(folder, lead=0, names=()):
    """Yields each labelled record's name, one lead or "all", its rate and its labels."""
    import wfdb

    for record in labelled_records(folder):
        if not names or record.name in names:
            signals = wfdb.rdrecord(str(record))
            x = signals.p_signal if lead == "all" else signals.p_signal[:, int(lead)].copy()
            yield record.name, x, signals.fs, reference_beats(record)


def peers():
    import neurokit2
    import sleepecg

    def neurokit(method):
        def find(x, fs):
            cleaned = neurokit2.ecg_clean(x, sampling_rate=fs, method=method)
            return neurokit2.ecg_peaks(cleaned, sampling_rate=fs, method=method)[1]["ECG_R_Peaks"]

        return find

    return {
        "sleepecg": sleepecg.detect_heartbeats,
        "NeuroKit2": neurokit("neurokit"),
        "NeuroKit2 pantompkins1985": neurokit("pantompkins1985"),
    }


def xqrs(x, fs):
    from wfdb import processing

    return processing.xqrs_detect(x, fs, verbose=False)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", help="WFDB records with .atr labels")
    parser.add_argument("records", nargs="*", help="only these")
    parser.add_argument("--lead", default=0, help="an index, or all")
    parser.add_argument("--peers", action="store_true", help="score sleepecg and NeuroKit2 too")
    parser.add_argument(
        "--xqrs", action="store_true", help="score wfdb's xqrs too; it takes seconds a record"
    )
    args = parser.parse_args()
    others = (peers() if args.peers else {}) | ({"wfdb xqrs": xqrs} if args.xqrs else {})
    if others and args.lead == "all":
        parser.error("the peers take one lead")
    warnings.simplefilter("ignore")

    total, their_totals = Score(), dict.fromkeys(others, Score())
    print(HEADING)
    for name, x, fs, reference in read_records(args.folder, args.lead, args.records):
        score = score_beats(reference, live_beats(x, fs), fs)
        print(score.line(name), flush=True)
        total += score
        for peer, find in others.items():
            peaks = np.asarray(find(np.nan_to_num(x), fs), np.int64)
            their_totals[peer] += score_peaks(reference, peaks[reference.scored(peaks)], fs)[0]
    if not total.counts:
        parser.error(f"{args.folder} has no such WFDB record with an .atr file")

    print(f"\n{HEADING}\n{total.line('ecgstream')}")
    for peer, score in their_totals.items():
        print(score.line(peer))
    print(
        f"\nreported within {1000 * PROMPT_S:.0f} ms of the label  {total.percent('prompt', 'matched'):.2f} %"
    )
    print(f"labelled beats marked good          {total.percent('good_matched', 'labelled'):.2f} %")
    print(f"good beats that are true            {total.percent('good_matched', 'good'):.2f} %")
    print(f"F1 of V beats, by class             {total.ventricular_f1:.2f} %")


if __name__ == "__main__":
    main()
