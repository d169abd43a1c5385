"""Second-difference total variation denoising."""

import numpy as np

from bench.denoising import with_noise
from bench.papers.common import FS, print_table, read
from bench.papers.formulas import exact_tvd
from bench.timing import best_cpu_s
from streaming import clean, measures

# The paper's "ISNR" in dB and its correlation, by record.
PUBLISHED = {
    "101": (20.10, 0.9858), "103": (19.53, 0.9927), "105": (23.49, 0.9968), "109": (25.02, 0.9967),
    "112": (30.18, 0.9912), "117": (29.75, 0.9932), "119": (27.64, 0.9966), "124": (28.74, 0.9965),
    "201": (19.71, 0.9916), "208": (23.88, 0.9980), "212": (18.44, 0.9926), "215": (15.72, 0.9859),
    "219": (25.69, 0.9965), "228": (18.84, 0.9813), "232": (14.59, 0.9401), "234": (18.80, 0.9943),
}  # fmt: skip


def noisy_record(folder, name, duration_s=10):
    x = read(folder / "mitdb" / name, duration_s)
    return x, with_noise(x, np.random.default_rng(int(name)).normal(size=len(x)), 10)


def denoised(y, **settings):
    return clean(y, FS, "tvd", mains="off", **settings)


def table(folder, figures):
    """TVD on the first 10 s of 16 MIT-BIH records, with white noise at 10 dB"""
    rows = {}
    for name, (isnr_db, correlation) in PUBLISHED.items():
        x, y = noisy_record(folder, name)
        result = denoised(y)
        tuned = denoised(y, lam=2 * np.std(y - x))
        rows[name] = [
            *(correlation, measures.correlation(x, result)),
            *(isnr_db, 10 * np.log10(np.mean(x**2) / measures.mse(x, result))),
            *(measures.snr_gain_db(x, y, result), measures.snr_gain_db(x, y, tuned)),
            *(measures.peak_snr_db(x, result), measures.mse(x, result), measures.largest_error(x, result)),
        ]
        if name == "101":
            traces = {
                "Record 101 with white noise at 10 dB": y[:1080],
                "tvd (grey: the record)": result[:1080],
            }
            figures.draw("tvd", FS, traces, x[:1080])
    rows["mean"] = np.mean(list(rows.values()), axis=0)
    header = [
        "Record",
        "Correlation, paper",
        "ours",
        '"ISNR", paper',
        "SNR with the offset, ours",
        "SNR gain",
    ]
    header += ["with λ = 2σ", "Peak SNR", "MSE, mV²", "Largest error, mV"]
    formats = [".4f", ".4f", ".1f", ".1f", ".1f", ".1f", ".1f", ".4f", ".2f"]
    print_table(header, [[name, *map(format, row, formats)] for name, row in rows.items()])


def windowing(folder, _):
    """TVD beside the exact minimiser, on 2.5 s of record 103 with white noise"""
    y = noisy_record(folder, "103", 2.5)[1]
    exact = exact_tvd(y, 1.0)
    errors = {"80, the default": denoised(y) - exact, "2000": denoised(y, iterations=2000) - exact}
    rows = [[name, f"{1000 * np.std(e):.2f}", f"{1000 * abs(e).max():.1f}"] for name, e in errors.items()]
    print_table(["Iterations", "RMS error, µV", "Largest, µV"], rows)


def speed(folder, _):
    """TVD's speed at 360 Hz, with detection and mains"""
    y = noisy_record(folder, "100", 300)[1]
    (cpu_s,) = best_cpu_s(lambda: clean(y, FS, "tvd"), repeats=5)
    print(f"{len(y) / FS / cpu_s:.0f} times real time")
