"""The kernels as freestanding ARM objects, from the same source that runs on the host.

    stage (detector, baseline) -> lowering -> codegen -> check -> firmware, with c_source for its header

`compiler` runs the middle two in a process of their own, and `emulator` runs the result.
"""

import importlib
from typing import TYPE_CHECKING, Any

from firmware_sim.export.targets import ExportError

if TYPE_CHECKING:
    from firmware_sim.export.firmware import build_firmware

__all__ = ["ExportError", "build_firmware"]


def __getattr__(name: str) -> Any:
    # Loaded at first use, because --help lists the targets and may not wait for numba.
    if name == "build_firmware":
        return importlib.import_module(f"{__name__}.firmware").build_firmware
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
