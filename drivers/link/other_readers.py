"""Finds the other programs that have a port open.

Windows lets only one program open a port. On Linux the lock is advisory, and each reader gets a part of the
bytes.
"""

import os
import stat
from contextlib import suppress
from pathlib import Path


def other_readers(port: str) -> list[str]:
    """Each as "name (process 123)". Linux shows only the user's own processes, and other systems none."""
    device, found = os.path.realpath(port), []
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):  # it has ended, or is not ours to see
            if int(process.name) != os.getpid() and _reads(process, device):
                name = (process / "comm").read_text(errors="replace").strip()
                found.append(f"{name} (process {process.name})")
    return found


def _reads(process: Path, device: str) -> bool:
    readable = set()
    for descriptor in (process / "fd").iterdir():
        with suppress(FileNotFoundError):  # closed just now
            if descriptor.lstat().st_mode & stat.S_IRUSR:  # the link's own mode shows how it was opened
                readable.add(str(descriptor.readlink()))
    # Whatever plays a board on a pseudo-terminal, as socat does, may hold both of its ends.
    plays_it = device.startswith("/dev/pts/") and any(name.endswith("/ptmx") for name in readable)
    return device in readable and not plays_it
