"""Start-up time and memory, each measured in a new process that does nothing but run a pipeline."""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

FROM_NOTE = "warm plus the first compilation"
_SIGNAL_S = 10


def time_startup(fs: float, settings: dict[str, Any], *, cold: bool) -> dict[str, Any]:
    """Seconds from launching Python to the first block's output: warm, and cold, when it has to compile.

    Compiling is slow, so unless `cold` is asked for, its time is the one noted at the preset's first use.
    That leaves out the kernels which another preset had compiled before.
    """
    request = json.dumps([fs, settings])
    warm = _launch(request)
    cold_s = cold_from = None
    if cold:
        with tempfile.TemporaryDirectory() as empty:
            cold_s, cold_from = _launch(request, ECGSTREAM_CACHE_DIR=empty)["seconds"], "an empty cache"
    elif warm["compile_s"] is not None:
        cold_s, cold_from = round(warm["seconds"] + warm["compile_s"], 3), FROM_NOTE
    return {
        "cold_s": cold_s,
        "cold_from": cold_from,
        "warm_s": warm["seconds"],
        "resident_mib": warm["resident_mib"],
    }


def _launch(request: str, **environment: str) -> dict[str, Any]:
    launched_s = time.time()  # the one clock that every system shares between processes
    child = subprocess.run(
        [sys.executable, "-P", "-m", __name__, request],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)} | environment,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
        check=False,
    )
    if child.returncode != 0:
        complaint = child.stderr.strip().rpartition("\n")[2] or f"status {child.returncode}"
        raise ChildProcessError(f"the pipeline did not start: {complaint}")
    result: dict[str, Any] = json.loads(child.stdout)
    return result | {"seconds": round(result["running_s"] - launched_s, 3)}


def _run_pipeline(fs: float, settings: dict[str, Any]) -> dict[str, Any]:
    import numpy as np

    from streaming.compile_time import noted_compile_s
    from streaming.pipeline import Pipeline

    pipeline = Pipeline(fs, **settings)
    pipeline.push(np.zeros((1, settings["leads"])))
    running_s = time.time()
    for _ in range(_SIGNAL_S):  # memory counts as resident only once it has been used
        pipeline.push(np.zeros((round(fs), settings["leads"])))
    return {
        "running_s": running_s,
        "compile_s": noted_compile_s(settings["preset"] + "-firmware" * settings.get("firmware", False)),
        "resident_mib": _peak_resident_mib(),
    }


def _peak_resident_mib() -> float | None:
    with suppress(OSError):
        # On Linux, getrusage would include the process that this one was forked from.
        if peak := re.search(r"VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_text(encoding="utf-8")):
            return round(int(peak[1]) / 2**10, 1)
    if sys.platform == "darwin":
        import resource

        return round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20, 1)
    return None


if __name__ == "__main__":
    print(json.dumps(_run_pipeline(*json.loads(sys.argv[1]))))
