"""Making new files so that they appear whole or not at all, and never in the place of others."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from streaming.conversion.as_csv import CsvWriter
from streaming.conversion.as_edf import BdfWriter, EdfWriter
from streaming.conversion.as_wfdb import WfdbWriter
from streaming.conversion.writer import Writer
from streaming.outputs.interface import OutputError

_WRITERS: dict[str, type[Writer]] = {
    ".csv": CsvWriter,
    ".edf": EdfWriter,
    ".bdf": BdfWriter,
    ".hea": WfdbWriter,
    ".dat": WfdbWriter,
}


def writer_for(out: Path) -> type[Writer]:
    """Refuses a name that tells no format, or that is taken."""
    if out.suffix.lower() not in _WRITERS:
        raise ValueError(f"'{out.name}' does not tell the format; end it in .csv, .edf, .bdf or .hea (WFDB)")
    writer = _WRITERS[out.suffix.lower()]
    if taken := next(filter(os.path.lexists, writer.files(out)), None):
        raise _taken(taken)
    return writer


def _taken(path: Path) -> OutputError:
    return OutputError(f"{path} is there already, and nothing is overwritten; give a new name")


@contextmanager
def drafts_for(out: Path) -> Iterator[Path]:
    """A temporary folder on the same disk, so that its files can be moved into place."""
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(prefix=".ecgstream-", dir=out.parent, ignore_cleanup_errors=True) as folder:
            yield Path(folder)
    except OSError as error:
        if not error.strerror:  # it is one of ours
            raise
        raise OutputError(f"cannot write {out}: {error.strerror}; use another folder") from error


def publish(drafts: Path) -> list[Path]:
    """Moves the folder's files up beside it. Each name is claimed first, in case it was taken meanwhile."""
    claimed: list[Path] = []
    try:
        for draft in sorted(drafts.iterdir(), reverse=True):
            try:
                (path := drafts.parent / draft.name).touch(exist_ok=False)
            except FileExistsError:
                raise _taken(path) from None
            claimed.append(path)
        for path in claimed:
            (drafts / path.name).replace(path)
    except BaseException:
        for path in claimed:
            path.unlink(missing_ok=True)
        raise
    return claimed
