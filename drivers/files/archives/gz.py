"""Gzipped files. Text is read as it unpacks, and anything else from an unpacked copy."""

import gzip
import os
import shutil
import zlib
from collections.abc import Generator
from contextlib import closing, suppress
from pathlib import Path
from typing import BinaryIO

from drivers.files.archives import limits
from drivers.files.archives.records import fetch_record
from drivers.files.formats import START_BYTES, format_of
from drivers.files.wfdb_header import COMPANION_SUFFIXES
from drivers.source import SourceError

_CHUNK_BYTES = 1 << 20


def unpacked_chunks(file: BinaryIO, name: str, chunk_bytes: int = _CHUNK_BYTES) -> Generator[bytes]:
    total = 0
    try:
        with gzip.GzipFile(fileobj=file) as packed:
            while chunk := packed.read(chunk_bytes):
                total += len(chunk)
                limits.check_growth(name, total, file.tell())
                yield chunk
    except (OSError, EOFError, zlib.error) as error:
        raise SourceError(f"{name} is truncated or damaged ({error}); copy it again") from error


def _inner_name(path: Path) -> str:
    return path.stem if path.suffix.lower() == ".gz" else path.name


def _header_name(path: Path) -> str | None:
    """That of the WFDB record which the file is part of, if any."""
    inner = path.with_name(_inner_name(path))
    if inner.suffix.lower() == ".hea":
        return inner.name
    header = inner.with_suffix(".hea")
    is_beside = header.is_file() or Path(f"{header}.gz").is_file()
    return header.name if inner.suffix in COMPANION_SUFFIXES and is_beside else None


def holds_text(path: Path) -> bool:
    """Also refuses a file that grows too fast from its start, before anything is done with it."""
    with path.open("rb") as file:
        with closing(unpacked_chunks(file, path.name, START_BYTES)) as chunks:
            start = next(chunks, b"")
        file.seek(0)
        total = 0
        with suppress(OSError, EOFError, zlib.error), gzip.GzipFile(fileobj=file) as packed:
            while file.tell() * limits.MOST_GROWTH <= 4 * limits.ALWAYS_ALLOWED_BYTES and (
                chunk := packed.read(_CHUNK_BYTES)
            ):
                total += len(chunk)
                limits.check_growth(path.name, total, file.tell())
    return not _header_name(path) and not format_of(_inner_name(path), start)


def unpack(path: Path, folder: Path) -> Path:
    """The path of the copy. A WFDB record's other files are looked for beside it, gzipped or not."""
    total = 0

    def fetch(name: str) -> Path | None:
        nonlocal total
        plain, packed = path.with_name(name), path.with_name(f"{name}.gz")
        packed = path if name == _inner_name(path) else packed
        if packed.is_file():
            with packed.open("rb") as file, (folder / name).open("xb") as copy:
                limits.check_size(path.name, total + os.fstat(file.fileno()).st_size)
                for chunk in unpacked_chunks(file, packed.name):
                    total += len(chunk)
                    limits.check_size(path.name, total)
                    copy.write(chunk)
            return folder / name
        return shutil.copyfile(plain, folder / name) if plain.is_file() else None

    name = _header_name(path) or _inner_name(path)
    fetch_record(name, lambda name: fetch(name) if name.strip(".") else None)
    return folder / name
