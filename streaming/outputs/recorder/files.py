"""Ways to write a file that survive a kill, a power cut, a full disk, and another program's hold on it."""

import errno
import os
import shutil
import sys
import threading
from contextlib import suppress
from pathlib import Path

PAGE_BYTES = 4096  # a kill cuts a write short only between two pages
_CANNOT_SYNC = (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS)  # some network and user-space file systems


class GrowingFile:
    """A new file that grows by whole entries. After them stands a tail, which the next append replaces.

    One thread appends. Another may `sync`.
    """

    def __init__(self, path: Path) -> None:
        self.size = 0  # in bytes, without the tail
        self._tail = b""
        self._file = path.open("xb", buffering=0)
        self._unsynced = True
        self._syncing = threading.Lock()

    def append(self, entries: bytes, tail: bytes = b"", entry_size: int | None = None) -> None:
        """If the disk fills, keeps the entries that fit (none, without `entry_size`), and raises."""
        if not entries and tail == self._tail:
            return
        data = memoryview(entries + tail)
        written = 0
        try:
            self._make_way(len(data))
            self._file.seek(self.size)
            while written < len(data):
                written += self._file.write(data[written:])
        except OSError:
            self._undo(min(written, len(entries)) // entry_size * entry_size if entry_size else 0)
            raise
        finally:
            self._unsynced = True
        self.size += len(entries)
        self._tail = tail

    def sync(self) -> None:
        """Waits until the disk holds all that has been appended."""
        with self._syncing:
            if self._unsynced and not self._file.closed:
                self._unsynced = False
                _sync(self._file.fileno())

    def close(self) -> None:
        with self._syncing:
            if not self._file.closed:
                with self._file:
                    _sync(self._file.fileno())

    def reopen(self, path: Path) -> None:
        """Goes on after `close`, under the name that the file has now."""
        self._file = path.open("r+b", buffering=0)

    def _make_way(self, size: int) -> None:
        """Readies the file for `size` bytes in place of the tail."""
        if size < len(self._tail):
            self._file.truncate(self.size + size)

    def _undo(self, kept: int) -> None:
        if kept:
            self.size, self._tail = self.size + kept, b""
        with suppress(OSError):
            self._file.seek(self.size)
            self._file.write(self._tail)
            self._file.truncate()


def replace_file(path: Path, content: bytes) -> None:
    """A reader sees the old content or the new, even after a power cut.

    The new goes into the old one's blocks if the disk is full, or if Windows forbids replacing a file that
    another program has open.
    """
    draft = _draft_of(path)
    try:
        _write_synced(draft, "wb", content)
        draft.replace(path)
    except OSError as error:
        with suppress(OSError):
            draft.unlink()
        if not path.exists() or not (
            isinstance(error, PermissionError) or len(content) <= path.stat().st_size
        ):
            raise
        _write_synced(path, "r+b", content)
    sync_folder(path.parent)


def overwrite_small_file(path: Path, content: bytes) -> None:
    """Quicker than `replace_file`, for content no shorter than the old. More than a page is not written."""
    if len(content) <= PAGE_BYTES:
        with path.open("r+b", buffering=0) as file:
            file.write(content)


def give_second_name(path: Path, second: Path) -> None:
    """Puts a closed file in the place of `second` too, in one step."""
    draft = _draft_of(second)
    try:
        try:
            draft.hardlink_to(path)
        except OSError:  # FAT has no links
            shutil.copyfile(path, draft)
            with draft.open("r+b") as copy:
                _sync(copy.fileno())
        draft.replace(second)
    finally:
        with suppress(OSError):
            draft.unlink()
    sync_folder(second.parent)


def sync_folder(folder: Path) -> None:
    """Waits until the disk holds the names in a folder. Windows cannot open a folder, and logs its names."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            _sync(descriptor)
        finally:
            os.close(descriptor)


def _draft_of(path: Path) -> Path:
    return path.with_name(f".{path.name}.new")


def _write_synced(path: Path, mode: str, content: bytes) -> None:
    with path.open(mode, buffering=0) as file:
        written = 0
        while written < len(content):
            written += file.write(content[written:])
        file.truncate()
        _sync(file.fileno())


def _sync(descriptor: int) -> None:
    if sys.platform == "darwin":  # its fsync stops at the drive's own cache
        import fcntl

        with suppress(OSError):
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in _CANNOT_SYNC:
            raise
