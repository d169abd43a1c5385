"""Recordings on disk or on standard input. Each reader is imported only when its format is met."""

from collections.abc import Sequence
from contextlib import suppress
from os import PathLike
from pathlib import Path, PureWindowsPath

from drivers.files.opening import open_path
from drivers.files.request import Request, TextOptions
from drivers.files.run_folder import holds_run
from drivers.files.wfdb_header import COMPANION_SUFFIXES, read_header
from drivers.source import Source, SourceError

__all__ = ["TextOptions", "open_recording"]

STANDARD_INPUT = "-"


def open_recording(
    path: str | PathLike[str],
    *,
    leads: Sequence[str | int] = (),
    fs: float | None = None,
    fetal: bool = False,
    text: TextOptions | None = None,
    pick: Sequence[str | int] | int = (),
) -> Source:
    """An unpaced source for a file in any format that docs/files.md lists, a stored run, or "-".

    `leads` are names, or indices from 0. Without them the first ECG channel is taken, or with `fetal` all the
    abdominal ones. `fs` overrules the file's rate. `pick` chooses among an archive's files, a workbook's
    sheets or a MATLAB file's variables; a list of picks chooses from the outside in.
    """
    picks = tuple(map(str, [pick] if isinstance(pick, str | int) else pick))
    request = Request([leads] if isinstance(leads, str) else leads, fs, fetal, picks)
    try:
        located = None if path == STANDARD_INPUT else _locate(str(path))
        return open_path(located, request, text or TextOptions())
    except OSError as error:
        raise SourceError(f"cannot read {error.filename or path}: {error.strerror or error}") from error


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
    return path.with_suffix(".hea") if _belongs_to_record(path) else path


def _belongs_to_record(path: Path) -> bool:
    if path.suffix not in COMPANION_SUFFIXES or not path.with_suffix(".hea").is_file():
        return False
    with suppress(SourceError):
        if path.suffix == ".mat" and (signals := read_header(path.with_suffix(".hea")).signals):
            return any(PureWindowsPath(signal.file_name).suffix == ".mat" for signal in signals)
    return True
