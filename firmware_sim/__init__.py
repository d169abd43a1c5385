"""The firmware: numba kernels over caller-owned state, and their export to C and to ARM objects."""

import importlib
from typing import TYPE_CHECKING, Any

from firmware_sim.export.targets import ExportError

if TYPE_CHECKING:
    from firmware_sim.export.build import build_firmware

__all__ = ["ExportError", "build_firmware"]


def __getattr__(name: str) -> Any:
    # Loaded at first use, because --help lists the targets and may not wait for numba.
    if name == "build_firmware":
        return importlib.import_module("firmware_sim.export.build").build_firmware
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
