"""Recordings on disk or on standard input. Each reader is imported only when its format is met."""

import re
from collections.abc import Sequence
from os import PathLike
from pathlib import Path

from drivers.files.request import Request, TextOptions
from drivers.files.run_folder import holds_run
from drivers.source import Source, SourceError

__all__ = ["TextOptions", "open_recording"]

STANDARD_INPUT = "-"

_EDF_START = re.compile(rb"(0[ \0]{7}|\xffBIOSEMI)[^\r\n]{176}", re.DOTALL)
_WFDB_COMPANIONS = (".dat", ".mat", ".atr", ".qrs")


def open_recording(
    path: str | PathLike[str],
    *,
    leads: Sequence[str | int] = (),
    fs: float | None = None,
    fetal: bool = False,
    text: TextOptions | None = None,
) -> Source:
    """An unpaced source for a WFDB record, an EDF or BDF file, a stored run, a text table, or "-".

    `leads` are names, or indices from 0. Without them the first ECG channel is taken, or with `fetal` all the
    abdominal ones. `fs` overrules the file's rate.
    """
    request = Request([leads] if isinstance(leads, str) else leads, fs, fetal)
    text = text or TextOptions()
    located = None if path == STANDARD_INPUT else _locate(str(path))
    try:
        source = None if located is None else _open_binary(located, request)
        if source is None:
            from drivers.files.text.source import TextSource

            return TextSource(located, request, text)
    except OSError as error:
        raise SourceError(f"cannot read {error.filename or path}: {error.strerror or error}") from error
    if text != TextOptions():
        raise SourceError(f"{source.info.name} is not a text table; leave out the flags for text tables")
    return source


def _locate(name: str) -> Path:
    """The file or folder that a name means. A WFDB record goes by its header."""
    if "://" in name:
        raise SourceError(f"{name} is a URL, and only local files are read; download it first")
    path = Path(name)
    if holds_run(path):
        return path
    if not path.is_file() and Path(f"{path}.hea").is_file():
        return Path(f"{path}.hea")
    if path.is_dir():
        raise SourceError(f"{path} is a folder, but not a stored run (it has no raw.hea); name a file in it")
    if not path.exists():
        raise SourceError(f"there is no file {path}; check the name and the folder")
    if path.suffix in _WFDB_COMPANIONS and path.with_suffix(".hea").is_file():
        return path.with_suffix(".hea")
    return path


def _open_binary(path: Path, request: Request) -> Source | None:
    if path.is_dir():
        from drivers.files.stored_run import StoredRunSource

        return StoredRunSource(path, request)
    if not path.is_file():  # a pipe, which cannot be looked into and then read again
        return None
    if path.suffix.lower() == ".hea":
        from drivers.files.stored_run import open_record

        return open_record(path, request)
    with path.open("rb") as file:
        start = file.read(256)
    if _EDF_START.match(start) or path.suffix.lower() in (".edf", ".bdf"):
        from drivers.files.edf import EdfSource

        return EdfSource(path, request)
    return None
