"""A stored run whose every finding is known, because it is written directly."""

import json

import numpy as np

FS = 250
EPISODES_S = [  # not in order of their start, as in a real run
    ("pause", 100, 104),
    ("tachycardia", 230, 250),
    ("irregular_rhythm", 200, 320),
    ("pause", 400, 405),
]
LABELS_S = {50: "V", 150: "S", 450: "V", 500: "Q"}


def beat_times_s(duration_s):
    pauses = [(start, end) for kind, start, end in EPISODES_S if kind == "pause"]
    return [t for t in range(1, duration_s) if not any(start < t < end for start, end in pauses)]


def write_run(folder, duration_s=600, names=("II", "V5"), episodes_s=EPISODES_S, labels_s=LABELS_S):
    """A beat each second: a pulse of 1 mV and 0.2 s in the clean lead, and of 2 mV in the raw ones."""
    folder.mkdir()
    length, times_s = duration_s * FS, beat_times_s(duration_s)
    pulses = np.zeros(length, "<i2")
    for time_s in times_s:
        pulses[time_s * FS : time_s * FS + FS // 5] = 200
    for record, counts in (("raw", np.column_stack([2 * pulses] * len(names))), ("clean", pulses[:, None])):
        counts.tofile(folder / f"{record}.dat")
        signals = "".join(f"{record}.dat 16 200(0)/mV 16 0 0 0 0 ch{n}\n" for n in range(counts.shape[1]))
        (folder / f"{record}.hea").write_bytes(
            f"{record} {counts.shape[1]} {FS} {length}\n{signals}".encode()
        )
    for name in ("raw.qrs", "raw.wave", "raw.label"):
        (folder / name).write_bytes(b"\x01\x04" * len(times_s) + b"\0\0")

    def table(name, rows):
        lines = [rows[0], *(row.values() for row in rows)]
        (folder / name).write_text("".join(",".join(map(str, line)) + "\n" for line in lines))

    beats, waves = [], []
    for before_s, time_s in zip([0, *times_s], times_s, strict=False):
        peak, label = time_s * FS, labels_s.get(time_s, "N")
        shape = {"good": 1, "morphology": int(label == "V"), "dominant": int(label != "V"), "novel": 0}
        beats.append({"sample": peak, "rr_ms": 1000 * (time_s - before_s), "heart_rate_bpm": 60, **shape})
        marks = {"p_onset": peak - 50, "p_peak": peak - 40, "p_end": peak - 25, "qrs_onset": peak - 10}
        marks |= {"qrs_end": peak + 15, "t_peak": "", "t_end": ""}
        measures = {"pr_ms": 160, "qrs_ms": 100} | dict.fromkeys(
            ["qt_ms", "qtc_ms", "st_mv", "p_ms", "p_mv"], ""
        )
        waves.append({"sample": peak, **marks, **measures, "label": label})
    table("beats.csv", beats)
    table("waves.csv", waves)
    events_s = [*episodes_s, ("good", 0, duration_s)]
    table("events.csv", [{"kind": k, "start": a * FS, "end": b * FS, "message": ""} for k, a, b in events_s])
    summary = {
        "format_version": 1,
        "samples": length,
        "duration_s": duration_s,
        "samples_lost": 0,
        "beats": len(beats),
        "analysed_beats": len(waves),
        "good_signal_fraction": 1.0,
        "channels": [{"name": name, "unit": "mV"} for name in names],
        "leads": [0],
        "ended": "finished",
    }
    (folder / "summary.json").write_text(json.dumps(summary))
    return folder
