"""Keeps the slow products of an export in the kernels' cache folder."""

import hashlib
import inspect
import os
import platform
from collections.abc import Callable
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

from firmware_sim.core.cache import cache_folder
from firmware_sim.export.stage import Stage

_DIGEST_BYTES = hashlib.sha256().digest_size


def stored(stage: Stage, suffix: str, key: object, make: Callable[[], bytes]) -> bytes:
    """What `make` gives. `key` is all that it depends on, apart from our source and the stage's kernels."""
    path = _path(stage, suffix, key)
    if path is None:
        return make()
    with suppress(OSError):
        saved = path.read_bytes()
        if hashlib.sha256(saved[_DIGEST_BYTES:]).digest() == saved[:_DIGEST_BYTES]:
            return saved[_DIGEST_BYTES:]
    contents, unfinished = make(), path.with_suffix(f".{os.getpid()}")
    with suppress(OSError):
        unfinished.write_bytes(hashlib.sha256(contents).digest() + contents)
        unfinished.replace(path)
    return contents


def _path(stage: Stage, suffix: str, key: object) -> Path | None:
    """None for kernels from outside the package, since nothing here would notice a change to them."""
    maker, arguments = getattr(stage.kernels, "func", stage.kernels), getattr(stage.kernels, "args", ())
    if not maker.__module__.startswith("firmware_sim.") or (folder := cache_folder()) is None:
        return None
    versions = version("numba"), version("llvmlite"), platform.machine(), platform.python_version()
    digest = hashlib.sha256(repr((maker.__module__, maker.__name__, arguments, versions, key)).encode())
    # The folder's name covers the rest of the package.
    for source in [Path(inspect.getfile(maker)), *sorted(Path(__file__).parent.glob("*.py"))]:
        digest.update(source.read_bytes())
    return folder / f"{stage.name}-{digest.hexdigest()[:16]}.{suffix}"
