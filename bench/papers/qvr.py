"""Quadratic variation reduction: noisy P waves, and record 118 with mixed noise."""

import itertools

import numpy as np
from scipy import signal

from bench.denoising import RECORDS, reference_of, with_noise
from bench.papers.common import FS, print_table, read
from bench.papers.formulas import published_qvr, rows_near
from bench.waves import ludb
from drivers.synthetic import synthetic_ecg
from streaming import clean, measures
from streaming.detection import detect_beats
from streaming.waves import PWaves, smooth_wave

P_FS, P_TONES_HZ, P_TRIALS = 2048, (60, 80, 120), 100
TONES_HZ, TONES_WIDTH_HZ = (30, 50), 6


def at_ratio(noise, wave, ratio_db):
    return noise * np.sqrt(np.sum(wave**2) / np.sum(noise**2) / 10 ** (ratio_db / 10))


def p_waves(_, figures):
    """SNR gain in dB on a synthetic P wave, with white noise at 2 dB and three tones at 1.5 dB"""
    ecg, peaks = synthetic_ecg(5, P_FS)
    before_qrs = ecg[peaks[2] - round(0.3 * P_FS) : peaks[2] - round(0.1 * P_FS)]
    crest = peaks[2] - round(0.3 * P_FS) + before_qrs.argmax()
    wave = ecg[crest - 205 : crest + 205] - ecg[crest - 205]
    time_s, random, gains = np.arange(len(wave)) / P_FS, np.random.default_rng(0), []

    def error(estimate):
        return measures.mse(wave, estimate)

    for trial in range(P_TRIALS):
        tones = np.sin(2 * np.pi * (np.outer(time_s, P_TONES_HZ) + random.random(3))) @ [1, 1, 0.5]
        noisy = wave + at_ratio(random.normal(size=len(wave)), wave, 2) + at_ratio(tones, wave, 1.5)
        lams = np.geomspace(30, 3000, 21)
        tuned = min((smooth_wave(noisy, P_FS, lam=lam) for lam in lams), key=error)
        joint = (
            smooth_wave(noisy, P_FS, lam=lam, reject_hz=P_TONES_HZ, nu=nu)
            for lam, nu in itertools.product(lams, [40, 1e4])
        )
        results = [
            smooth_wave(noisy, P_FS),
            tuned,
            min(joint, key=error),
            wave * (wave @ noisy) / (wave @ wave),
        ]
        gains.append([10 * np.log10(error(noisy) / error(result)) for result in results])
        if trial == 0:
            traces = {"A noisy P wave": noisy, "λ alone (grey: the true wave)": tuned, "λ and ν": results[2]}
            figures.draw("p-wave", P_FS, traces, wave)

    methods = ["λ = 524", "The best λ for each trial", "The best λ and ν", "The true shape, fitted in height"]
    low, median, high = np.percentile(gains, [5, 50, 95], axis=0)
    rows = [
        [method, published, f"{median[k]:.1f}", f"{low[k]:.1f} to {high[k]:.1f}"]
        for k, (method, published) in enumerate(zip(methods, [20.7, 20.7, 44.3, ""], strict=True))
    ]
    print_table(["Method", "Paper, one trial", f"Ours, median of {P_TRIALS}", "5th to 95th percentile"], rows)


def noisy_118(folder, duration_s):
    """The record, and the same with bw and ma as recorded and two fluttering tones of 0.1 mV RMS each."""
    x = read(folder / "mitdb" / "118", duration_s)
    noisy = x + read(folder / "nstdb" / "bw", duration_s) + read(folder / "nstdb" / "ma", duration_s)
    for hz in TONES_HZ:
        white = np.random.default_rng(hz).normal(size=len(x) + 4 * FS)
        flutter = signal.sosfilt(signal.butter(6, 2, fs=FS, output="sos"), white)[4 * FS :]
        tone = flutter * np.sin(2 * np.pi * hz * np.arange(len(x)) / FS)
        noisy += 0.1 * tone / tone.std()
    return x, noisy


def mixed_noise(folder, figures):
    """QVR on 120 s of record 118, with wander, muscle noise, and tones at 30 and 50 Hz"""
    x, noisy = noisy_118(folder, 120)
    reference = clean(x, FS, "baseline", corner_hz=0.955, mains="off")
    results = {
        "The noisy record": noisy,
        "Baseline removed": clean(noisy, FS, "baseline", corner_hz=0.955, mains="off"),
        "and smoothed by segment": clean(noisy, FS, "qvr", mains="off"),
        "jointly with ν = 40": clean(
            noisy, FS, "qvr", mains="off", reject_hz=TONES_HZ, reject_width_hz=TONES_WIDTH_HZ
        ),
    }
    rows = [
        [name, f"{measures.snr_db(reference, y):.1f}", f"{measures.correlation(reference, y):.3f}"]
        for name, y in results.items()
    ]
    print_table(["Step", "SNR, dB", "Correlation"], rows)
    shown = slice(20 * FS, 25 * FS)
    traces = {
        "Record 118 with mixed noise": noisy[shown],
        "qvr (grey: the record, less its baseline)": results["jointly with ν = 40"][shown],
    }
    figures.draw("qvr", FS, traces, reference[shown])


def found_segments(folder, _):
    """SNR in dB of `qvr` with fixed and with found segments: the median over 60 s of twelve records"""
    muscle, rows = read(folder / "nstdb" / "ma", 60), []
    white = np.random.default_rng(0).normal(size=len(muscle))
    records = [reference_of(read(folder / "mitdb" / name, 60), FS) for name in RECORDS]
    references = [clean(x, FS, "baseline", corner_hz=0.955, mains="off") for x in records]
    for title, noise, ratio_db in (
        ("None", white, np.inf),
        ("White, 10 dB", white, 10),
        ("`ma`, 12 dB", muscle, 12),
    ):
        for scale in (1, 5):
            lams = {"lam_iso": 3 * scale, "lam_p": scale, "lam_t": scale, "mains": "off"}
            snrs = [
                [
                    measures.snr_db(
                        true, clean(with_noise(x, noise, ratio_db), FS, "qvr", segments=kind, **lams)
                    )
                    for kind in ("fixed", "found")
                ]
                for x, true in zip(records, references, strict=True)
            ]
            gains = np.diff(snrs).ravel()
            medians = [f"{snr:.1f}" for snr in np.median(snrs, axis=0)]
            rows.append([title, f"× {scale}", *medians, f"{gains.min():+.1f} to {gains.max():+.1f}"])
    print_table(["Noise", "The paper's λ", "Fixed", "Found", "Gain, record by record"], rows)


def found_p_waves(folder, _):
    """`PWaves` on LUDB's lead ii, beside the cardiologists' P waves"""
    records, rows = ludb(folder), []
    for kind in ("fixed", "found"):
        overlaps, empty = [], 0
        for record in records:
            stream, (first, last) = PWaves(record.fs, segments=kind), record.span
            onsets, peaks, ends = (record.marks[f"p_{mark}"] for mark in ("onset", "peak", "end"))
            for _, start, samples in stream.push(record.x) + stream.flush():
                end = start + len(samples)
                if not ((start <= peaks) & (peaks < end)).any():
                    empty += first <= start and end <= last
                elif len(onsets) == len(ends):
                    shared = np.minimum(ends, end) - np.maximum(onsets, start)
                    overlaps.append((shared / (np.maximum(ends, end) - np.minimum(onsets, start))).max())
        marked = sum(len(record.marks["p_peak"]) for record in records)
        shares = len(overlaps) / marked, empty / (empty + len(overlaps)), np.mean(overlaps)
        rows.append([kind, *(f"{share:.0%}" for share in shares)])
    print_table(["Segments", "P waves caught", "Segments without one", "Overlap, over the union"], rows)


def windowing(folder, _):
    """Streaming QVR beside a dense solve of 12 s of that noisy record"""
    noisy = noisy_118(folder, 12)[1]
    peaks, inner, rows = detect_beats(noisy, FS), slice(2 * FS, -2 * FS), []
    for name, tones_hz in ("Smoothing by segment", ()), ("Jointly with ν = 40", TONES_HZ):
        exact = published_qvr(noisy, FS, peaks, 40, rows_near(len(noisy), FS, tones_hz, TONES_WIDTH_HZ))
        settings = {"mains": "off", "reject_hz": tones_hz, "reject_width_hz": TONES_WIDTH_HZ}
        error = (clean(noisy, FS, "qvr", beats=peaks, **settings) - exact)[inner]
        rows.append([name, f"{1000 * np.std(error):.2f}", f"{1000 * abs(error).max():.1f}"])
    print_table(["Solve", "RMS error, µV", "Largest, µV"], rows)
