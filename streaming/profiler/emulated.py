"""The cost of the exported firmware, counted in an emulator. It yields instructions, never times."""

from collections.abc import Callable
from importlib.metadata import version
from os import PathLike
from typing import Any, cast

import numpy as np

from drivers.source import Samples
from firmware_sim.export.build import Firmware, build_firmware
from firmware_sim.export.check import identical
from firmware_sim.export.emulator import EmulatedRunner, require_emulator
from firmware_sim.export.host import HostRunner
from firmware_sim.export.stage import Stage, joined, run_to_end
from firmware_sim.export.targets import TARGETS, ExportError
from streaming.profiler.statistics import FORMAT_VERSION, Report, rounded
from streaming.profiler.workload import Workload, load_workload


def profile_target(
    target: str,
    path: str | PathLike[str] | None = None,
    *,
    fs: float | None = None,
    block_samples: int = 8,
    duration_s: float = 60,
    notify: Callable[[str], None] = lambda _: None,
    **settings: Any,
) -> Report:
    """Builds the firmware with these settings, and runs it on a recording or on the built-in ECG."""
    if target not in TARGETS:
        raise ExportError(f"target must be one of {', '.join(TARGETS)}, not {target!r}")
    require_emulator()
    workload = load_workload(path, fs, 1, duration_s)
    workload.check_blocks((block_samples,))
    firmware = cast(Firmware, build_firmware(target, workload.fs, notify=notify, **settings))
    notify("Counting instructions in the emulator.")
    return profile_firmware(firmware, workload, block_samples)


def profile_firmware(firmware: Firmware, workload: Workload, block_samples: int) -> Report:
    stages = {
        stage.name: _count(firmware, stage, workload.signal, block_samples) for stage in firmware.stages
    }
    rates = {name: stage["instructions_per_sample"] * workload.fs for name, stage in stages.items()}
    per_second = rates["detector"] + rates.get("baseline", 0)
    cost = f"{per_second / 1e6:.2f} million instructions for each second of signal"
    if "pipeline" in rates:
        cost += (
            f" in the detector and baseline stages, or {rates['pipeline'] / 1e6:.2f} million in the pipeline"
        )
    return {
        "format_version": FORMAT_VERSION,
        "target": firmware.target.name,
        "emulated": True,
        **workload.describe(),
        "block_samples": block_samples,
        "stages": stages,
        "instructions_per_second": round(per_second),
        "numba": version("numba"),
        "verdict": f"Emulated: {cost}. These are not cycles, and not a board's latency.",
    }


def _count(firmware: Firmware, stage: Stage, signal: Samples, block_samples: int) -> Report:
    samples = signal[: len(signal) // block_samples * block_samples, 0]
    runner = EmulatedRunner(firmware.code, firmware.target, stage)
    runner.processor.count_instructions()
    calls, outputs, totals = list(stage.feed(samples, block_samples)), [], [0]
    for inputs in calls:
        outputs.append(runner.process(*inputs))
        totals.append(runner.processor.instructions)
    if not identical(joined([*outputs, runner.flush()]), run_to_end(HostRunner(stage), calls)):
        raise ExportError(f"on this signal the emulated {stage.name} differs from the host's; do not use it")
    per_block = np.diff(totals)
    return {
        "instructions_per_sample": rounded(totals[-1] / len(samples)),
        "mean_block_instructions": rounded(per_block.mean()),
        "worst_block_instructions": int(per_block.max()),
        "code_bytes": firmware.code_bytes(stage),
        "state_bytes": stage.state.nbytes,
        "stack_bytes": runner.processor.stack_bytes,
    }
