"""Where compiled kernels are kept.

numba misses a change to a callee in another file and would run the old code, so the folder is named after
a hash of every kernel source. It lies outside the package, which may be installed read-only.
"""

import functools
import getpass
import hashlib
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

PACKAGE = Path(__file__).parents[1]  # all of firmware_sim


def source_digest(package: Path = PACKAGE) -> str:
    """A short hash of every kernel source. The export tools compile into no kernel, so they are left out."""
    digest = hashlib.sha256()
    for path in sorted(package.rglob("*.py")):
        name = path.relative_to(package)
        if name.parts[0] != "export":
            digest.update(name.as_posix().encode() + b"\0" + path.read_bytes())
    return digest.hexdigest()[:16]


@functools.cache
def cache_folder() -> Path | None:
    """The first usable folder for this version of the kernels, or None if nothing is writable."""
    digest = source_digest()
    for root in _roots():
        with suppress(OSError):
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The cache holds code that we run: never take it from another user's folder.
            if hasattr(os, "geteuid") and root.stat().st_uid != os.geteuid():
                continue
            (root / digest).mkdir(exist_ok=True)
            tempfile.TemporaryFile(dir=root / digest).close()
            return root / digest
    return None


def _roots() -> Iterator[Path]:
    if chosen := os.environ.get("ECGSTREAM_CACHE_DIR"):
        yield Path(chosen)
    if system := os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"):
        yield Path(system) / "ecgstream"
    with suppress(RuntimeError):  # a service account may have no home
        yield Path.home() / ".cache" / "ecgstream"
    with suppress(OSError, KeyError):
        owner = os.geteuid() if hasattr(os, "geteuid") else getpass.getuser()
        yield Path(tempfile.gettempdir()) / f"ecgstream-{owner}"
