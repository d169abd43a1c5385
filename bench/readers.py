"""How fast text is read, beside pandas, and whether memory grows with the file.

    python -m bench.readers [--rows N]

Our time includes working out the layout, reading the times and looking for gaps. pandas is told the layout,
and leaves clock times as text.
"""

import argparse
import tempfile
import tracemalloc
from datetime import datetime, timedelta
from pathlib import Path

import pandas as pd

from bench.timing import best_cpu_s
from drivers.files import open_recording
from drivers.synthetic import synthetic_ecg

FS = 250
START = datetime(2024, 1, 2)
COMMAS = {"sep": ","}


def clock(index):
    return (START + timedelta(seconds=index / FS)).isoformat(timespec="milliseconds")


# A header, a row from its index and its millivolts, and what pandas needs to be told.
LAYOUTS = {
    "one column": ("ecg", lambda i, mv: f"{mv:.3f}", COMMAS),
    "time and value": ("time,ecg", lambda i, mv: f"{i / FS:.3f},{mv:.3f}", COMMAS),
    "decimal commas, CR LF": (
        "Zeit;EKG\r",
        lambda i, mv: f"{i / FS:.3f};{mv:.3f}\r".replace(".", ","),
        {"sep": ";", "decimal": ","},
    ),
    "quoted cells": ('"time","ecg"', lambda i, mv: f'"{i / FS:.3f}","{mv:.3f}"', COMMAS),
    "1 % empty cells": ("time,ecg", lambda i, mv: f"{i / FS:.3f}," + f"{mv:.3f}" * (i % 100 > 0), COMMAS),
    "ISO times": ("time,ecg", lambda i, mv: f"{clock(i)},{mv:.3f}", COMMAS),
    "serial monitor": ("", lambda i, mv: f"{clock(i // 8 * 8)[11:]} -> {338 + 225 * mv:.0f}", {"sep": " "}),
    "counter, 8 channels, time": (
        "index," + "".join(f"ch{n}," for n in range(8)) + "time",
        lambda i, mv: f"{i % 256}," + f"{1000 * mv:.2f}," * 8 + f"{1704187800000 + 4 * i}",
        COMMAS,
    ),
}


def write(path, layout, rows):
    header, row, _ = LAYOUTS[layout]
    signal, _ = synthetic_ecg(rows / FS, FS, muscle_mv=0.02)
    with path.open("w", newline="") as file:
        print(header, file=file)
        file.writelines(f"{row(index, mv)}\n" for index, mv in enumerate(signal.tolist()))


def read(path, rows):
    with open_recording(path, fs=FS) as source:
        if sum(len(block.samples) for block in source.blocks()) != rows:
            raise AssertionError(f"{path} was misread")


def compare(path, layout, rows):
    write(path, layout, rows)
    ours_s, peer_s = best_cpu_s(
        lambda: read(path, rows), lambda: pd.read_csv(path, **LAYOUTS[layout][2]), repeats=3
    )
    print(f"| {layout} | {rows / ours_s / 1e6:.2f} | {rows / peer_s / 1e6:.2f} | {peer_s / ours_s:.2f} |")


def peak_mib(path, rows):
    write(path, "time and value", rows)
    tracemalloc.start()
    read(path, rows)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=2_000_000)
    rows = parser.parse_args().rows
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table"
        print("| Layout | Million rows a second | pandas.read_csv | Ratio |\n|---|---|---|---|")
        for layout in LAYOUTS:
            compare(path, layout, rows)
        print("\n| Rows | Peak allocation, MiB |\n|---|---|")
        for count in (rows // 10, rows):
            print(f"| {count:,} | {peak_mib(path, count):.1f} |")


if __name__ == "__main__":
    main()
