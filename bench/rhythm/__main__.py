"""python -m bench.rhythm {score,train} DATA, where DATA holds mitdb, svdb, nstdb and cinc2017."""

import argparse
import json
from collections import Counter
from pathlib import Path

import numpy as np

from bench.rhythm.records import DS1, DS2, annotated, handheld
from bench.rhythm.scores import figures, irregular_counts, label_counts, pause_counts
from bench.scoring import labelled_records
from streaming import analyse

VERDICTS = {"A": "fibrillation", "N": "normal", "O": "other", "~": "noisy"}


def _counts(path, settings):
    recording = annotated(path)
    found = analyse(recording.x, recording.fs, **settings)
    counts = label_counts(recording, found.beats["sample"], found.beats["label"])
    counts += irregular_counts(recording, found.episodes) + pause_counts(recording, found.episodes)
    return counts + Counter(found.episodes["kind"].tolist())


def _line(name, counts):
    pauses = "pauses {} of {}, {} invented".format(
        *(counts["pause", n] for n in ("found", "true", "invented"))
    )
    scores = " | ".join(figures(counts, kind) for kind in ("V", "S", "irregular"))
    return f"{name:<20}{scores} | Q {100 * counts['Q'] / counts['beats']:4.1f} | {pauses}"


def score(data, settings, each):
    print("Sensitivity / precision, in per cent")
    mitdb = {path.name: _counts(path, settings) for path in labelled_records(data / "mitdb")}
    svdb = {path.name: _counts(path, settings) for path in labelled_records(data / "svdb")}
    nstdb = {
        path.name: _counts(path, settings)
        for path in labelled_records(data / "nstdb")
        if "e" in path.name[1:]
    }
    groups = {
        "DS1 (tuned on)": [mitdb[str(name)] for name in DS1],
        "DS2": [mitdb[str(name)] for name in DS2],
        "MIT-BIH": mitdb.values(),
        "svdb (tuned on)": svdb.values(),
        "nstdb, 6 dB or more": [counts for name, counts in nstdb.items() if name[-2:] not in ("00", "_6")],
    }
    for name, counts in groups.items():
        print(_line(name, sum(counts, Counter())))
    for name, counts in (mitdb | svdb | nstdb).items() if each else ():
        print(_line(name, counts), f"| ventricular runs {counts['ventricular_run']}")
    flagged = {verdict: [] for verdict in VERDICTS}
    for recording in handheld(data / "cinc2017"):
        kinds = analyse(recording.x, recording.fs, **settings).episodes["kind"]
        flagged[recording.verdict].append("irregular_rhythm" in kinds)
    for verdict, flags in flagged.items():
        print(f"cinc2017 (tuned on), {VERDICTS[verdict]}: irregular in {sum(flags)} of {len(flags)}")


def train(data):
    from bench.rhythm.examples import cleaned, examples, lessons

    store_weights([examples(*cleaned(lesson)) for lesson in lessons(data)])


def store_weights(examples):
    from bench.rhythm.training import label_network, rhythm_network
    from firmware_sim.analysis.labels.network import WEIGHTS_FILE

    networks = {"rhythm": rhythm_network(examples), "label": label_network(examples)}
    weights = {
        name: np.concatenate([layer.ravel() for layer in layers]).astype(float).round(4).tolist()
        for name, layers in networks.items()
    }
    WEIGHTS_FILE.write_text(json.dumps(weights) + "\n", encoding="utf-8")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=("score", "train"))
    parser.add_argument("data", type=Path)
    parser.add_argument("--one-lead", action="store_true", help="find the beats in the first lead alone")
    parser.add_argument("--each", action="store_true", help="print a line for each record")
    args = parser.parse_args()
    if args.action == "train":
        train(args.data)
    else:
        score(args.data, {"beat_lead": 0} if args.one_lead else {}, args.each)


if __name__ == "__main__":
    main()
