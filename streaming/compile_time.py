"""How long each preset took to compile, kept with its code so that nobody waits twice to learn it."""

import math
import platform
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from firmware_sim.core.cache import cache_folder
from firmware_sim.core.jit import on_first_compile


@contextmanager
def noting_compile_time(preset: str) -> Iterator[None]:
    """Notes how long this context took from its first compilation on, if it compiled anything.

    The first note stands: a later use, as with the analysis added, compiles only what it adds.
    """
    started_s: list[float] = []
    with on_first_compile(lambda: started_s.append(time.perf_counter())):
        yield
    if started_s and noted_compile_s(preset) is None and (note := _note(preset)):
        with suppress(OSError):
            note.write_text(f"{time.perf_counter() - started_s[0]:.3f}", encoding="ascii")


def noted_compile_s(preset: str) -> float | None:
    with suppress(OSError, ValueError):
        if (note := _note(preset)) and math.isfinite(seconds := float(note.read_text(encoding="ascii"))):
            return seconds
    return None


def _note(preset: str) -> Path | None:
    folder = cache_folder()
    return folder / f"{preset}-{platform.machine()}.seconds" if folder else None
