"""Handing a file to the reader of its format."""

from pathlib import Path

from drivers.files.formats import START_BYTES, Format, format_of
from drivers.files.request import Request, TextOptions
from drivers.source import Source, SourceError

DEEPEST_NESTING = 3  # archives within each other


def open_path(path: Path | None, request: Request, text: TextOptions, depth: int = 0) -> Source:
    """`path` is None for standard input. `depth` counts the archives that it was unpacked from."""
    if path is None or not (path.is_file() or path.is_dir()):  # a pipe cannot be looked into and read again
        return _open_text(path, request, text)
    if path.is_dir() or path.suffix.lower() == ".hea":
        return _open_signal_file(path, None, request, text)
    with path.open("rb") as file:
        kind = format_of(path.name, file.read(START_BYTES))
    if kind in (Format.ZIP, Format.GZIP):
        return _open_packed(path, kind, request, text, depth)
    if kind is Format.OLD_WORKBOOK:
        from drivers.files.workbook import open_workbook

        return open_workbook(path, request, text)
    if kind is Format.MATLAB:
        from drivers.files.arrays.matlab import open_matlab

        return open_matlab(path, request, text)
    if kind is Format.NPY:
        from drivers.files.arrays.npy import open_npy

        return open_npy(path, request, text)
    return _open_text(path, request, text) if kind is None else _open_signal_file(path, kind, request, text)


def _open_text(path: Path | None, request: Request, text: TextOptions) -> Source:
    from drivers.files.text.source import TextSource

    request.check_nothing_to_pick("standard input" if path is None else path.name)
    return TextSource(path, request, text)


def _open_signal_file(path: Path, kind: Format | None, request: Request, text: TextOptions) -> Source:
    """The formats that hold one recording, and describe it themselves."""
    request.check_nothing_to_pick(path.name)
    if text != TextOptions():
        raise SourceError(f"{path.name} is not a text table; leave out the flags for text tables")
    if kind is Format.EDF:
        from drivers.files.edf import EdfSource

        return EdfSource(path, request)
    if kind is Format.ATC:
        from drivers.files.atc import AtcSource

        return AtcSource(path, request)
    if kind is Format.WAV:
        from drivers.files.wav import WavSource

        return WavSource(path, request)
    from drivers.files.stored_run import StoredRunSource, open_record

    return StoredRunSource(path, request) if path.is_dir() else open_record(path, request)


def _open_packed(path: Path, kind: Format, request: Request, text: TextOptions, depth: int) -> Source:
    from drivers.files.archives import gz, zip_file
    from drivers.files.unpacked import Unpacked

    if depth == DEEPEST_NESTING:
        raise SourceError(f"{path.name} lies within {depth} other archives, the limit; unpack them first")
    if kind is Format.GZIP and gz.holds_text(path):
        return _open_text(path, request, text)
    content = zip_file.content_of(path) if kind is Format.ZIP else None
    if content is zip_file.Content.WORKBOOK:
        from drivers.files.workbook import open_workbook

        return open_workbook(path, request, text)
    if content is zip_file.Content.ARRAYS:
        from drivers.files.arrays.npy import open_npz

        return open_npz(path, request, text)

    def open_in(folder: Path) -> tuple[Source, str]:
        if kind is Format.GZIP:
            return open_path(gz.unpack(path, folder), request, text, depth + 1), ""
        unpacked, member, rest = zip_file.unpack(path, folder, request)
        return open_path(unpacked, rest, text, depth + 1), f"reading {member} in {path.name}"

    return Unpacked(open_in)
