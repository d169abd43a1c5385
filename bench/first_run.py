"""Times the wait for the first beat, with an empty cache of kernels: python -m bench.first_run"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from drivers.synthetic import synthetic_ecg
from firmware_sim.presets.table import DEFAULT_PRESET, PRESET_NAMES

FS = 360
PROGRAM = f"""
import sys, numpy
from streaming import Pipeline

beats = Pipeline({FS}, preset=sys.argv[2]).push(numpy.load(sys.argv[1])).beats
print('{{"type": "beat"}}' if len(beats) else '{{"type": "nothing"}}', flush=True)
"""


def first_beat_s(arguments, cache):
    """From the launch of a new Python to the first beat that it prints."""
    environment, start = {**os.environ, "ECGSTREAM_CACHE_DIR": cache}, time.perf_counter()
    with subprocess.Popen(
        [sys.executable, *arguments], env=environment, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as process:
        times_s = [
            time.perf_counter() - start for line in process.stdout if json.loads(line)["type"] == "beat"
        ]
    if not times_s:
        sys.exit(f"no beat came from {arguments}")
    return times_s[0]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    others = [name for name in PRESET_NAMES if name not in (DEFAULT_PRESET, "fetal")]
    parser.add_argument("--presets", nargs="*", default=others, help="to try after the default one")
    presets = parser.parse_args().presets
    with tempfile.TemporaryDirectory() as folder:
        recording = str(Path(folder, "ecg.npy"))
        np.save(recording, synthetic_ecg(10, FS)[0])
        replay = ["-m", "streaming", "replay", recording, "--fs", str(FS), "--speed", "max", "--jsonl"]
        for name, arguments in ("Pipeline", ["-c", PROGRAM, recording]), ("replay", [*replay, "--preset"]):
            cache = str(Path(folder, name))
            print(f"{name}: {first_beat_s([*arguments, DEFAULT_PRESET], cache):.1f} s", flush=True)
            for preset in presets:
                print(f"  then {preset}: {first_beat_s([*arguments, preset], cache):.1f} s", flush=True)


if __name__ == "__main__":
    main()
