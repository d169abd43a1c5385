"""Scores the presets beside Butterworth filters: python -m bench.denoising MITDB_FOLDER NSTDB_FOLDER

Noise is added to a filtered record, and the figure is the gain in SNR against that record, in dB: the median
over the records. With no noise added it is the SNR itself.

With --all SVDB_FOLDER it scores every set of records in the manual's table, on both channels.
"""

import argparse
import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import wfdb
from scipy import signal

from bench.papers.common import Figures
from firmware_sim.presets.table import PRESET_NAMES
from streaming import clean

RECORDS = ("100", "101", "103", "112", "115", "117", "119", "123", "208", "212", "219", "231")
NOISE_SNR_DB = {"none": 0, "bw": 0, "ma": 6, "em": 6, "white": 10}
LENGTH_S, SCORED_S = 120, (15, 115)

Denoiser = Callable[[np.ndarray, float], np.ndarray]


def read_channel(path: Path, start_s: float = 0, channel: int = 0) -> tuple[np.ndarray, float]:
    fs = wfdb.rdheader(str(path)).fs
    first, end = round(start_s * fs), round((start_s + LENGTH_S) * fs)
    return wfdb.rdrecord(str(path), first, end, [channel]).p_signal[:, 0], fs


def reference_of(x: np.ndarray, fs: float) -> np.ndarray:
    band = signal.butter(2, [0.5, min(70, 0.45 * fs)], "bandpass", fs=fs, output="sos")
    x = signal.sosfiltfilt(band, x)
    return signal.filtfilt(*signal.iirnotch(60, 30, fs), x) if fs > 120 else x


def butterworth(x: np.ndarray, fs: float, zero_phase: bool) -> np.ndarray:
    band = signal.butter(2, [0.5, 40], "bandpass", fs=fs, output="sos")
    return signal.sosfiltfilt(band, x) if zero_phase else signal.sosfilt(band, x)


YARDSTICKS: dict[str, Denoiser] = {
    "causal Butterworth": partial(butterworth, zero_phase=False),
    "zero-phase Butterworth": partial(butterworth, zero_phase=True),
}


def with_noise(reference: np.ndarray, noise: np.ndarray, snr_db: float) -> np.ndarray:
    return reference + noise * np.sqrt(reference.var() / noise.var() / 10 ** (snr_db / 10))


def cases(
    records: Sequence[Path], noise_folder: Path, start_s: float = 0, channel: int = 0
) -> Iterator[tuple[str, np.ndarray, np.ndarray, float]]:
    """The kind of noise, the reference, the noisy signal and the rate, for each record and kind."""
    recorded = {kind: read_channel(noise_folder / kind, start_s, channel) for kind in ("bw", "ma", "em")}
    for seed, record in enumerate(records):
        x, fs = read_channel(record, start_s, channel)
        reference = reference_of(x, fs)
        noises = {"white": np.random.default_rng(seed).normal(size=len(x))}
        for kind, (noise, noise_fs) in recorded.items():
            noises[kind] = signal.resample_poly(noise, round(fs), round(noise_fs), padtype="line")[: len(x)]
        for kind, snr_db in NOISE_SNR_DB.items():
            noisy = with_noise(reference, noises[kind], snr_db) if kind in noises else reference
            yield kind, reference, noisy, fs


def snr_db(output: np.ndarray, reference: np.ndarray, fs: float) -> float:
    scored = slice(*(round(time_s * fs) for time_s in SCORED_S))
    return float(10 * np.log10(reference[scored].var() / (output - reference)[scored].var()))


def median_gains_db(denoise: Denoiser, all_cases: Sequence[tuple]) -> dict[str, float]:
    gains: dict[str, list[float]] = {kind: [] for kind in NOISE_SNR_DB}
    for kind, reference, noisy, fs in all_cases:
        gains[kind].append(snr_db(denoise(noisy, fs), reference, fs) - NOISE_SNR_DB[kind])
    return {kind: float(np.median(values)) for kind, values in gains.items()}


def draw_example(folder: Path, noise_folder: Path, figures: Figures) -> None:
    x, fs = read_channel(folder / "119")
    reference = reference_of(x, fs)
    noisy = reference.copy()
    for kind in "bw", "ma":
        noisy += with_noise(reference, read_channel(noise_folder / kind)[0], NOISE_SNR_DB[kind]) - reference
    traces = {
        "Record 119 with wander and muscle noise": noisy,
        "Zero-phase Butterworth, 0.5 to 40 Hz (grey: before the noise was added)": butterworth(
            noisy, fs, True
        ),
        "diagnostic": clean(noisy, fs),
    }
    shown = slice(round(78 * fs), round(84 * fs))
    figures.draw("denoising", fs, {title: trace[shown] for title, trace in traces.items()}, reference[shown])


class RecordSet(NamedTuple):
    title: str
    records: list[Path]
    start_s: float = 0


def other_records(folder: Path) -> list[Path]:
    return sorted(path.with_suffix("") for path in folder.glob("*.hea") if path.stem not in RECORDS)


def all_sets(folder: Path, supraventricular_folder: Path) -> list[RecordSet]:
    others = other_records(folder)
    return [
        RecordSet("The twelve", [folder / name for name in RECORDS]),
        *(RecordSet("The other 36", others, start_s) for start_s in (0, 1300, 1500)),
        RecordSet("Supraventricular", [supraventricular_folder / str(n) for n in range(800, 806)], 1000),
    ]


def print_rows(title: str, all_cases: Sequence[tuple], methods: dict[str, Denoiser]) -> None:
    for name, denoise in methods.items():
        gains = " | ".join(f"{gain:.1f}" for gain in median_gains_db(denoise, all_cases).values())
        print(f"| {title} | {name} | {gains} |", flush=True)
        title = ""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="WFDB records")
    parser.add_argument("noise_folder", type=Path, help="the noise records bw, ma and em")
    parser.add_argument(
        "--records", nargs="+", default=RECORDS, help="names, or 'others' for all but the usual"
    )
    parser.add_argument("--presets", nargs="+", help="by default all but fetal, or with --all diagnostic")
    parser.add_argument("--start", type=float, default=0, help="seconds into the records and the noise")
    parser.add_argument("--channel", type=int, default=0, help="of the records and the noise")
    parser.add_argument(
        "--all", type=Path, metavar="SVDB_FOLDER", help="in place of --records, --start and --channel"
    )
    parser.add_argument("--plots", type=Path, help="a folder for a before-and-after plot of record 119")
    args = parser.parse_args()
    if args.plots:
        draw_example(args.folder, args.noise_folder, Figures(args.plots))

    methods = dict(YARDSTICKS)
    if args.all:
        sets, channels, presets = all_sets(args.folder, args.all), [0, 1], ["diagnostic"]
        del methods["causal Butterworth"]
    else:
        named = [args.folder / name for name in args.records]
        records = other_records(args.folder) if args.records == ["others"] else named
        sets, channels = [RecordSet(f"{len(records)} records", records, args.start)], [args.channel]
        presets = [name for name in PRESET_NAMES if name != "fetal"]
    if not all(each.records for each in sets):
        parser.error(f"{args.folder} holds no WFDB record")
    methods |= {f"`{name}`": partial(clean, preset=name) for name in args.presets or presets}

    columns = ["no noise", *(f"{kind} at {snr} dB" for kind, snr in NOISE_SNR_DB.items() if kind != "none")]
    print(f"| Records | Method | {' | '.join(columns)} |\n{'|---' * (len(columns) + 2)}|")
    for channel, (title, records, start_s) in itertools.product(channels, sets):
        try:
            all_cases = list(cases(records, args.noise_folder, start_s, channel))
        except (OSError, ValueError) as error:
            parser.error(f"cannot read the records: {error}")
        print_rows(f"{title} from {start_s:g} s, channel {channel}", all_cases, methods)


if __name__ == "__main__":
    main()
