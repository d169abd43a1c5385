"""The time and memory of converting a day of ECG, and the speed of each writer beside a peer.

    python -m bench.conversion RECORD [--hours 24]

The day is the first half hour of a WFDB record, over and over, built in a temporary folder. It is stored
as a run. Each conversion is a whole command, with its start. The memory figure needs Linux.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import edfio
import numpy as np
import pandas as pd
import wfdb

from bench.endurance import ECGSTREAM, build_day
from bench.timing import best_cpu_s
from streaming import convert

MOST_S, MOST_MIB = 60, 300
# A child's peak memory starts at its parent's, so the parent is a bare Python.
MEASURED = """import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)"""
CASES = [
    ("run", ".csv"),
    ("run", ".csv", "--clean"),
    ("run", ".edf"),
    ("run", ".edf", "--clean"),
    ("run", ".hea"),
    ("day.hea", ".edf", "--clean"),
]


def measure(*words):
    """The seconds on the clock and on the processor, and the peak MiB, of one command."""
    started_s = time.perf_counter()
    printed = subprocess.check_output([sys.executable, "-c", MEASURED, *ECGSTREAM, *words])
    return time.perf_counter() - started_s, *map(float, printed.split())


def convert_a_day(folder):
    measure("replay", folder / "day.hea", "--speed", "max", "--out", folder / "run")
    measure("convert", folder / "day.hea", folder / "warm.edf", "--to", "1")  # so that nothing compiles later
    print("| Source | To | Clock, s | Processor, s | Peak, MiB |\n|---|---|--:|--:|--:|")
    is_within = True
    for source, suffix, *flags in CASES:
        with tempfile.TemporaryDirectory() as out:
            clock_s, cpu_s, mib = measure("convert", folder / source, Path(out) / f"out{suffix}", *flags)
        print(
            f"| {source} | {' '.join([suffix, *flags])} | {clock_s:.1f} | {cpu_s:.1f} | {mib:.0f} |",
            flush=True,
        )
        is_within &= clock_s < MOST_S and mib < MOST_MIB
    return is_within


def compare_with_peers(folder):
    """Half an hour. A peer reads the same files, with `wfdb` and pandas, and writes the same content."""
    measure("replay", folder / "day.hea", "--speed", "max", "--duration", "1800", "--out", folder / "half")

    def with_pandas(path):
        record = wfdb.rdrecord(str(folder / "half" / "raw"))
        table = {"time_s": (np.arange(record.sig_len) / record.fs).round(6), "ECG": record.p_signal[:, 0]}
        pd.DataFrame(table).to_csv(path, index=False)

    def with_edfio(path):
        record, beats = (
            wfdb.rdrecord(str(folder / "half" / "raw")),
            pd.read_csv(folder / "half" / "beats.csv"),
        )
        marks = [edfio.EdfAnnotation(time_s, None, "beat") for time_s in beats["time_s"]]
        edfio.Edf([edfio.EdfSignal(record.p_signal[:, 0], record.fs)], annotations=marks).write(path)

    def ours(path):
        convert(folder / "half", path)
        path.unlink()

    for name, peer in ("a.csv", with_pandas), ("a.edf", with_edfio):
        paths = folder / name, folder / f"peer-{name}"
        ours_s, peer_s = best_cpu_s(partial(ours, paths[0]), partial(peer, paths[1]), repeats=3)
        print(f"{name}: {ours_s:.2f} s, {peer.__name__} {peer_s:.2f} s, {peer_s / ours_s:.1f} times as fast")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("record", type=Path)
    parser.add_argument("--hours", type=float, default=24)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        build_day(args.record, folder := Path(name), round(2 * args.hours))
        is_within = convert_a_day(folder)
        compare_with_peers(folder)
    if not is_within:
        sys.exit(f"a conversion took over {MOST_S} s or {MOST_MIB} MiB")


if __name__ == "__main__":
    main()
