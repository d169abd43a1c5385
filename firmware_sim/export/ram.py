"""Whether the state fits a microcontroller's memory, and what would."""

import math
from collections.abc import Iterator, Sequence

from firmware_sim.export.settings import EXPORTED_PRESETS, ChainSettings
from firmware_sim.export.stage import Stage
from firmware_sim.export.stages.pipeline import new_pipeline_stage
from firmware_sim.export.targets import ExportError

_KIB = 1024


def check_ram(ram_kib: float, stages: Sequence[Stage], fs: float, settings: ChainSettings) -> None:
    """Holds the chain's state against the limit, with its analysis. Without a chain, it is the detector's."""
    if not 0 < ram_kib < math.inf:
        raise ExportError(f"the RAM must be above 0 KiB, not {ram_kib:g}")
    kib = {stage.name: stage.state.nbytes / _KIB for stage in stages}
    needed_kib = kib.get("pipeline", kib["detector"]) + kib.get("analysis", 0) + kib.get("episodes", 0)
    if needed_kib <= ram_kib:
        return
    what, fitting = "the detector", []
    if "pipeline" in kib:
        what = f"{settings.preset} at {fs:g} Hz{' with its analysis' * ('analysis' in kib)}"
        sizes = {
            other.flags: new_pipeline_stage(fs, other).state.nbytes / _KIB for other in _others(settings)
        }
        fitting = [f"{flags} ({_rounded_up(size)} KiB)" for flags, size in sizes.items() if size <= ram_kib]
    if fitting:
        advice = f"These would fit{' without it' * ('analysis' in kib)}: {'; '.join(fitting)}"
    elif kib["detector"] <= ram_kib:
        advice = f"Only the detector would fit ({kib['detector']:g} KiB): leave out --ram, and call it alone"
    else:
        advice = f"Nothing would fit: the detector alone takes {kib['detector']:g} KiB"
    raise ExportError(f"{what} needs {_rounded_up(needed_kib)} KiB of state, not {ram_kib:g}. {advice}")


def _others(settings: ChainSettings) -> Iterator[ChainSettings]:
    """The nearest first."""
    yield settings
    yield ChainSettings.checked(settings.preset, settings.mains, {})
    if "templates" in settings.parameters:
        yield ChainSettings.checked(settings.preset, settings.mains, {"templates": 2})
    yield from (ChainSettings.checked(preset, settings.mains, {}) for preset in EXPORTED_PRESETS)


def _rounded_up(kib: float) -> float:
    return math.ceil(10 * kib) / 10
