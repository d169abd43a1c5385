"""The whole profile of this computer."""

import math
from collections.abc import Callable, Sequence
from os import PathLike
from typing import Any

from streaming.pipeline import Pipeline
from streaming.profiler.board import TimedBoard
from streaming.profiler.compute import algorithm_delay, time_blocks
from streaming.profiler.paced import time_paced
from streaming.profiler.startup import time_startup
from streaming.profiler.statistics import FORMAT_VERSION, Report
from streaming.profiler.system import describe_system
from streaming.profiler.text import duration
from streaming.profiler.workload import load_workload

_LONGEST_PACED_S = 3600


def profile(
    path: str | PathLike[str] | None = None,
    *,
    fs: float | None = None,
    leads: int = 1,
    block_sizes: Sequence[int] = (8, 1, 64),
    duration_s: float = 120,
    paced_s: float = 5,
    cold: bool = False,
    notify: Callable[[str], None] = lambda _: None,
    **settings: Any,
) -> Report:
    """Measures a Pipeline with these settings, on a recording or on the built-in ECG.

    The headline figures and the paced run are for the first block size.
    """
    if not 0 <= paced_s <= _LONGEST_PACED_S:
        raise ValueError(f"the paced run must last from 0 to {_LONGEST_PACED_S} s, not {paced_s:g}")
    workload = load_workload(path, fs, leads, duration_s)
    workload.check_blocks(tuple(block_sizes))
    pipeline = Pipeline(workload.fs, leads=leads, **settings)

    notify("Timing start-up, with a whole compilation." if cold else "Timing start-up.")
    startup = time_startup(workload.fs, pipeline.settings, cold=cold)
    notify("Timing blocks and stages.")
    sizes = [time_blocks(pipeline, workload.signal, size) for size in dict.fromkeys(block_sizes)]
    system = describe_system()  # while the processor is still warm from its work
    paced = None
    if paced_s:
        notify(f"Running {paced_s:g} s in real time through a simulated board.")
        size = block_sizes[0]
        board = TimedBoard(workload.signal, workload.fs, size, math.ceil(paced_s * workload.fs / size))
        paced = time_paced(pipeline, board, size)

    report = {
        "format_version": FORMAT_VERSION,
        **workload.describe(),
        "settings": pipeline.settings,
        **{key: sizes[0][key] for key in ("block_samples", "block_us", "realtime_factor", "stages")},
        "block_sizes": sizes,
        "paced": paced,
        "delay": algorithm_delay(pipeline, workload.signal),
        "memory": {"resident_mib": startup.pop("resident_mib"), "state_bytes": pipeline.state_bytes},
        "startup": startup,
        "system": system,
    }
    return report | {"verdict": verdict(sizes[0], paced, emulated=system["emulated"])}


def verdict(blocks: Report, paced: Report | None, *, emulated: bool) -> str:
    """One line: whether this computer keeps up, and by how much."""
    if emulated:
        return "No verdict: this processor is emulated, and its times say nothing about a real board."
    factor, period_us, slowest_us = blocks["realtime_factor"], blocks["period_us"], blocks["block_us"]["max"]
    if factor < 1:
        return f"Too slow: {factor:.2f} times real time. Try larger blocks, fewer leads or a lighter preset."
    missed = paced["missed_deadlines"] if paced else 0
    lead = "Keeps up, but late at times" if missed or slowest_us > period_us else "Keeps up"
    speed = f"{factor:,.0f}" if factor >= 10 else f"{factor:.1f}"
    line = f"{lead}: {speed} times real time; slowest block {duration(slowest_us)} of {duration(period_us)}"
    if slowest_us <= period_us:
        line += f" ({int(100 * (1 - slowest_us / period_us))} % headroom)"
    return f"{line}; {missed} of {paced['blocks']} deadlines missed." if paced else f"{line}."
