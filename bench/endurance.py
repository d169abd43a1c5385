"""Replays a day of ECG with --out, and checks memory, accuracy, the stored files and the report.

    python -m bench.endurance RECORD [--hours 24]

The day is the first half hour of a labelled WFDB record, over and over, built in a temporary folder. So
its last half hour should give what its first gave. Memory is read from /proc, so this needs Linux.
"""

import argparse
import json
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import wfdb

from bench.scoring import TOLERANCE_S, f1_percent, match_beats, reference_beats

HALF_HOUR_S = 1800
ECGSTREAM = [sys.executable, "-m", "streaming"]
MOST_GROWTH_MIB = 16  # the recorder's and the printer's queues may fill at any time
MOST_F1_LOSS = 0.1  # in points: the seam between two half hours can cost a beat or two
MOST_PAGES = 7


def build_day(record, folder, copies):
    """Writes the record `day`, and returns its rate and the counts of one half hour."""
    source = wfdb.rdrecord(str(record), channels=[0], physical=False)
    counts = source.d_signal[: round(HALF_HOUR_S * source.fs), 0]
    if len(counts) < round(HALF_HOUR_S * source.fs) or np.abs(counts).max() >= 2**15:
        sys.exit(f"{record} must be half an hour long or more, with samples of 16 bits or fewer")
    with (folder / "day.dat").open("wb") as file:
        for _ in range(copies):
            file.write(counts.astype("<i2").tobytes())
    scale = f"{source.adc_gain[0]}({source.baseline[0]})/{source.units[0]}"
    (folder / "day.hea").write_text(
        f"day 1 {source.fs} {copies * len(counts)}\nday.dat 16 {scale} 16 0 0 0 0 ECG\n"
    )
    return source.fs, counts


def replay(folder):
    """Returns rows of (bytes stored, the most MiB resident so far)."""
    words = [*ECGSTREAM, "replay", folder / "day.hea", "--speed", "max"]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    subprocess.run([*words, "--duration", "1"], check=True, **quiet)  # compiling takes memory of its own
    readings, stored = [], folder / "run" / "raw.dat"
    with subprocess.Popen([*words, "--out", folder / "run"], stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            peak = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())
            if peak and stored.exists():
                readings.append((stored.stat().st_size, int(peak[1]) / 1024))
            time.sleep(0.05)
    if process.returncode:
        sys.exit("the replay failed")
    return np.array(readings)


def half_hour_f1(reference, beats, start, length, fs):
    expected = reference.samples[reference.samples < length]
    found = beats[(beats >= start) & (beats < start + length)] - start
    found = found[reference.scored(found)]
    return f1_percent(
        len(match_beats(expected, found, round(TOLERANCE_S * fs))[0]), len(expected), len(found)
    )


def checks(record, folder, copies):
    """Yields (what was found, whether it is as it should be)."""
    fs, counts = build_day(record, folder, copies)
    memory, run = replay(folder), folder / "run"
    length, total = len(counts), copies * len(counts)

    early_mib, last_mib = memory[memory[:, 0] >= memory[-1, 0] / 10][0, 1], memory[-1, 1]
    yield (
        f"peak memory: {early_mib:.0f} MiB after a tenth of the run, {last_mib:.0f} MiB at its end",
        last_mib - early_mib <= MOST_GROWTH_MIB,
    )

    beats, reference = wfdb.rdann(str(run / "raw"), "qrs").sample, reference_beats(record)
    first, last = (half_hour_f1(reference, beats, start, length, fs) for start in (0, total - length))
    yield f"F1: {first:.2f} % in the first half hour, {last:.2f} % in the last", last >= first - MOST_F1_LOSS

    summary = json.loads((run / "summary.json").read_text())
    table = np.loadtxt(run / "beats.csv", delimiter=",", skiprows=1, usecols=(0, 1))
    agree = np.array_equal(table[:, 0], beats) and np.allclose(table[:, 1], beats / fs, rtol=0, atol=1e-5)
    yield (
        f"{len(beats):,} beats, the same in raw.qrs, beats.csv and the summary",
        agree and summary["beats"] == len(beats),
    )

    ending = wfdb.rdrecord(str(run / "raw"), sampfrom=total - length, physical=False).d_signal[:, 0]
    whole = summary["samples"] == wfdb.rdheader(str(run / "clean")).sig_len == total
    yield (
        f"{total:,} samples stored, the last half hour equal to the input",
        whole and np.array_equal(ending, counts),
    )

    subprocess.run([*ECGSTREAM, "report", run], check=True, stdout=subprocess.DEVNULL)
    pdf = (run / "report.pdf").read_bytes()
    pages = len(re.findall(rb"/Type /Page\b", pdf))
    yield f"report: {pages} pages, {len(pdf) / 1024:.0f} KiB", 0 < pages <= MOST_PAGES


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("record", type=Path, help="a WFDB record with .atr labels, such as mitdb/100")
    parser.add_argument("--hours", type=int, default=24, help="the length of the day (default: %(default)s)")
    args = parser.parse_args()
    record = args.record.with_suffix("") if args.record.suffix == ".hea" else args.record
    with tempfile.TemporaryDirectory() as folder:
        results = list(checks(record, Path(folder), 2 * args.hours))
    for found, good in results:
        print("ok    " if good else "FAILED", found)
    return 0 if all(good for _, good in results) else 1


if __name__ == "__main__":
    sys.exit(main())
