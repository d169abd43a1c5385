"""Times ecgstream beside sleepecg, NeuroKit2 and SciPy in one run: python -m bench.speed [RECORD]"""

import argparse
import os
import platform
import subprocess
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy.linalg import solveh_banded
from scipy.signal import butter, resample_poly, sosfilt

from bench.timing import best_cpu_s
from drivers.synthetic import synthetic_ecg
from firmware_sim.core.jit import kernel
from firmware_sim.filters.qvr import baseline_init, lam_for, qvr_process
from streaming import Pipeline, clean, detect_beats

BLOCK = 8
CORNER_HZ = 0.4
# glibc then keeps large buffers, and does not fetch fresh pages for them. That is the peers' best case.
KEPT_BUFFERS = dict.fromkeys(["MALLOC_MMAP_THRESHOLD_", "MALLOC_TRIM_THRESHOLD_"], str(10**9))


@kernel
def qvr_kernel(leads, work, x, highpass):
    return qvr_process(leads[0], work, x, None, None, highpass)


def load(record):
    if record is None:
        return synthetic_ecg(1800, 360, wander_mv=0.2, muscle_mv=0.02)[0], 360
    import wfdb

    signals = wfdb.rdrecord(record.removesuffix(".hea"), channels=[0])
    return np.ascontiguousarray(signals.p_signal[:, 0]), signals.fs


def compare(name, ours, peer_name, theirs, count, unit="sample", repeats=9):
    ours_ns, theirs_ns = (1e9 * seconds / count for seconds in best_cpu_s(ours, theirs, repeats=repeats))
    ours_text, theirs_text = f"{ours_ns:>9.1f} ns a {unit:<8}", f"{theirs_ns:>9.1f} ns"
    print(f"{name:<18}{ours_text}{peer_name:<33}{theirs_text}{theirs_ns / ours_ns:>7.2f} x")


def against_whole_record_peers(x, fs):
    import neurokit2
    import sleepecg

    def neurokit():
        neurokit2.ecg_peaks(neurokit2.ecg_clean(x, sampling_rate=fs), sampling_rate=fs)

    def sleep():
        sleepecg.detect_heartbeats(x, fs, backend="c")

    compare("detect_beats", lambda: detect_beats(x, fs), "sleepecg, C", sleep, len(x), repeats=21)
    compare("clean", lambda: clean(x, fs), "NeuroKit2 ecg_clean + ecg_peaks", neurokit, len(x))


def against_banded_solve(x, fs):
    leads, work = baseline_init(fs, CORNER_HZ)
    lam, highpass = lam_for(CORNER_HZ, fs), np.empty(len(x) + round(fs))
    bands = np.array([np.full(len(x), -lam), np.full(len(x), 1 + 2 * lam)])
    bands[1, [0, -1]] -= lam

    def scipy():
        solveh_banded(bands, x, check_finite=False)

    compare(
        "QVR kernel",
        lambda: qvr_kernel(leads, work[0], x, highpass),
        "solveh_banded",
        scipy,
        len(x),
        repeats=21,
    )


def small_blocks(x, fs):
    blocks = list(x[: round(120 * fs) // BLOCK * BLOCK].reshape(-1, BLOCK))
    sections = butter(3, [0.5, 40], "bandpass", fs=fs, output="sos")
    pipeline = Pipeline(fs)

    def push():
        for block in blocks:
            pipeline.push(block)

    def filter_():
        state = np.zeros((len(sections), 2))
        for block in blocks:
            _, state = sosfilt(sections, block, zi=state)

    compare(f"push, {BLOCK} samples", push, "sosfilt, three biquads", filter_, len(blocks), "block")

    # Each block's best of three passes, so that the worst is ours and not the scheduler's.
    times_ns = np.zeros((3, len(x) // BLOCK))
    for pass_ns in times_ns:
        pipeline.reset()
        for index in range(len(pass_ns)):
            block, start = x[index * BLOCK : (index + 1) * BLOCK], time.perf_counter_ns()
            pipeline.push(block)
            pass_ns[index] = time.perf_counter_ns() - start
    best_ns = times_ns.min(axis=0)
    print(f"worst block: {best_ns.max() / 1e3:.0f} us; in any pass, {times_ns.max() / 1e3:.0f} us")
    print(
        f"one core holds {BLOCK / fs / (times_ns.mean() / 1e9):.0f} live streams at {fs:g} Hz, in such blocks"
    )


def stream_cost_ns(x, fs, leads, duration_s):
    """CPU time a sample and lead, pushing the recording round and round, ten seconds at a time."""
    block = round(10 * fs)
    blocks = [
        np.repeat(piece[:, None], leads, axis=1) for piece in x[: len(x) // block * block].reshape(-1, block)
    ]
    pipeline, pushes = Pipeline(fs, leads=leads), round(duration_s / 10)

    def run():
        pipeline.reset()
        for index in range(pushes):
            pipeline.push(blocks[index % len(blocks)])

    return 1e9 * best_cpu_s(run, repeats=3)[0] / (pushes * block * leads)


def twelve_leads(x, fs):
    one = x[: round(600 * fs)]
    twelve = np.stack([np.roll(one, lead) * (1 - lead / 24) for lead in range(12)], axis=1)
    one_s, twelve_s = best_cpu_s(lambda: clean(one, fs), lambda: clean(twelve, fs))
    print(f"twelve leads cost {twelve_s / one_s:.1f} times one")


def scaling(x, fs):
    print("\nleads     Hz  hours   ns a sample and lead")
    for leads, rate, hours in (1, 250, 2.4), (12, 250, 2.4), (1, 2500, 2.4), (12, 2500, 0.24), (1, 250, 24):
        signal = resample_poly(x[: round(600 * fs)], rate, round(fs))
        print(f"{leads:>5}{rate:>7}{hours:>7}{stream_cost_ns(signal, rate, leads, 3600 * hours):>10.1f}")


def two_threads(x, fs):
    long = np.tile(x, 4)

    def wall_s(threads):
        with ThreadPoolExecutor(threads) as pool:
            start = time.perf_counter()
            list(pool.map(lambda _: clean(long, fs), range(2)))
            return time.perf_counter() - start

    one, two = np.min([(wall_s(1), wall_s(2)) for _ in range(5)], axis=0)
    print(f"\ntwo streams on two threads: {one / two:.2f} times as fast as on one")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("record", nargs="?", help="a WFDB record; default: 30 minutes of the synthetic ECG")
    record = parser.parse_args().record
    if not KEPT_BUFFERS.keys() <= os.environ.keys():
        sys.exit(subprocess.call([sys.executable, *sys.orig_argv[1:]], env=KEPT_BUFFERS | os.environ))
    x, fs = load(record)
    warnings.simplefilter("ignore")
    print(f"{len(x)} samples at {fs:g} Hz; {platform.machine()}, Python {platform.python_version()}\n")
    for measure in (
        against_whole_record_peers,
        against_banded_solve,
        small_blocks,
        twelve_leads,
        scaling,
        two_threads,
    ):
        measure(x, fs)


if __name__ == "__main__":
    main()
