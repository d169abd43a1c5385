"""Whether a computer keeps up, how late a beat is, and what the firmware costs on a microcontroller.

`profile` and `profile_target` each make a report, a dict that is ready for JSON, and `compare` takes two.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from streaming.profiler.comparison import compare
    from streaming.profiler.emulated import profile_target
    from streaming.profiler.host import profile

__all__ = ["compare", "profile", "profile_target"]

# Loaded at first use, so that the process whose start-up is timed imports no more than a user's would.
_HOMES = {"compare": "comparison", "profile": "host", "profile_target": "emulated"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
