"""Ways to write a file that survive a kill and a full disk."""

import os
from contextlib import suppress
from pathlib import Path

PAGE_BYTES = 4096  # a kill cuts a write short only between two pages


class GrowingFile:
    """A new file that grows by whole entries. After them stands a tail, which the next append replaces."""

    def __init__(self, path: Path) -> None:
        self.size = 0  # in bytes, without the tail
        self._tail = b""
        self._file = path.open("xb", buffering=0)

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
        self.size += len(entries)
        self._tail = tail

    def restart(self) -> None:
        """Empties the file."""
        self._file.truncate(0)
        self.size, self._tail = 0, b""

    def close(self) -> None:
        with self._file:
            os.fsync(self._file.fileno())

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
    """A reader sees the old content or the new. On a full disk, the new goes into the old one's blocks."""
    draft = path.with_name(f".{path.name}.new")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    except OSError:
        with suppress(OSError):
            draft.unlink()
        if not path.exists() or len(content) > path.stat().st_size:
            raise
        with path.open("r+b") as file:
            file.write(content)
            file.truncate()


def overwrite_small_file(path: Path, content: bytes) -> None:
    """Quicker than `replace_file`, for content no shorter than the old. More than a page is not written."""
    if len(content) <= PAGE_BYTES:
        with path.open("r+b", buffering=0) as file:
            file.write(content)
