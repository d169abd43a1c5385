"""The engine: blocks of samples go in, a clean trace and beats come out."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from firmware_sim.beats import SignalState
    from streaming.pipeline import Result, Pipeline, clean

__all__ = ["Result", "Pipeline", "SignalState", "clean"]

# Each name is loaded at first use, because numba takes longer to import than --help may take to run.
_HOMES = {
    "Result": "streaming.pipeline",
    "Pipeline": "streaming.pipeline",
    "SignalState": "firmware_sim.beats",
    "clean": "streaming.pipeline",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(_HOMES[name]), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
