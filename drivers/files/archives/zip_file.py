"""Zip files: which recordings one holds, and the files of the one that is picked."""

import re
import shutil
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from enum import Enum, auto
from pathlib import Path, PurePosixPath
from typing import IO

from drivers.files.archives import limits
from drivers.files.archives.records import fetch_record
from drivers.files.formats import format_of
from drivers.files.request import Request
from drivers.files.run_folder import HEADER_BACKUP
from drivers.source import SourceError

MOST_LOADED_BYTES = 1 << 30  # of a workbook or an .npz file, whose libraries load it whole

_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin"}
_OPEN_DOCUMENT_PARTS = {"mimetype", "content.xml"}
_STUDIED_BYTES = 1 << 14
_FEWEST_DIGITS, _LEAST_DIGIT_SHARE = 200, 0.1
_HAS_PASSWORD = 1  # a bit of a member's flags
_UNFIT_IN_NAME = re.compile(r'[\0-\x1f<>:"|?*]|^\.*$')


class Content(Enum):
    WORKBOOK = auto()
    ARRAYS = auto()
    FILES = auto()


@contextmanager
def _opened(path: Path) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(path) as archive:
            yield archive
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, ValueError) as error:
        raise SourceError(f"{path.name} is truncated or damaged; copy or export it again") from error


def content_of(path: Path) -> Content:
    """Also refuses a workbook or arrays that are too large."""
    with _opened(path) as archive:
        names, size = set(archive.namelist()), sum(member.file_size for member in archive.infolist())
    if names & _WORKBOOK_PARTS or names >= _OPEN_DOCUMENT_PARTS:
        content = Content.WORKBOOK
    elif path.suffix.lower() != ".zip" and names and all(name.endswith(".npy") for name in names):
        content = Content.ARRAYS
    else:
        return Content.FILES
    limits.check_size(path.name, size, MOST_LOADED_BYTES)
    limits.check_growth(path.name, size, path.stat().st_size)
    return content


class _Archive:
    def __init__(self, archive: zipfile.ZipFile, name: str) -> None:
        self._archive, self._name = archive, name
        self._unpacked_bytes = self._packed_bytes = 0
        listed = {PurePosixPath(member.filename.replace("\\", "/")): member for member in archive.infolist()}
        self.members = {
            path: member
            for path, member in sorted(listed.items())
            if not member.filename.endswith(("/", "\\")) and path.name and not path.name.startswith(".")
        }
        self.runs = {path.parent for path in self.members if path.name == HEADER_BACKUP} | {
            path.parent
            for path in self.members
            if path.name == "raw.hea" and path.with_name("summary.json") in self.members
        }

    def recordings(self) -> list[PurePosixPath]:
        """The stored runs, the WFDB headers, and the other files that begin as a recording does."""
        files = [path for path in self.members if path.parent not in self.runs]
        records = {path.with_suffix("") for path in files if path.suffix.lower() == ".hea"}
        return sorted(self.runs) + [
            path
            for path in files
            if path.suffix.lower() == ".hea"
            or (path.with_suffix("") not in records and self._is_recording(path))
        ]

    def _is_recording(self, path: PurePosixPath) -> bool:
        with suppress(zipfile.BadZipFile, zlib.error, EOFError, SourceError), self._open(path) as file:
            start = file.read(_STUDIED_BYTES)
            text = start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff \t\r\n")
            digits = len(text) - len(text.translate(None, b"0123456789"))
            is_table = digits >= max(_FEWEST_DIGITS, _LEAST_DIGIT_SHARE * len(text)) and text[:2] != b"<?"
            return is_table or format_of(path.name, start) is not None
        return True  # it may be one, and picking it says what is wrong

    def _open(self, path: PurePosixPath) -> IO[bytes]:
        member = self.members[path]
        if member.flag_bits & _HAS_PASSWORD:
            raise SourceError(f"{self._name} has a password; unpack it first")
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):  # only these are bounded
            raise SourceError(f"{self._name} is packed by a rare method; unpack it first")
        return self._archive.open(member)

    def fetch(self, path: PurePosixPath, folder: Path) -> Path | None:
        """Unpacks a file straight into the folder, whatever folders its name leads through."""
        if path not in self.members:
            return None
        self._unpacked_bytes += self.members[path].file_size  # zipfile gives no more than is stated
        self._packed_bytes += self.members[path].compress_size
        limits.check_size(self._name, self._unpacked_bytes)
        limits.check_growth(self._name, self._unpacked_bytes, self._packed_bytes)
        copy = folder / _file_name(path.name)
        with self._open(path) as file, copy.open("wb") as target:
            shutil.copyfileobj(file, target)
        return copy


def _file_name(name: str) -> str:
    return _UNFIT_IN_NAME.sub("_", name)


def unpack(path: Path, folder: Path, request: Request) -> tuple[Path, str, Request]:
    """The unpacked recording, its name in the archive, and the request without the pick that chose it."""
    with _opened(path) as opened:
        archive = _Archive(opened, path.name)
        files = list(map(str, archive.members))
        if not (recordings := list(map(str, archive.recordings()))) and len(files) != 1 and not request.picks:
            raise SourceError(f"{path.name} holds no recording; to read one of its files anyway, give --pick")
        name, request = request.choose(path.name, "recording", recordings or files, files)
        picked = PurePosixPath(name)
        if picked in archive.runs:
            folder /= _file_name(picked.name or path.stem)
            folder.mkdir()
            for member in archive.members:
                if member.parent == picked:
                    archive.fetch(member, folder)
            return folder, picked.name or "the run", request
        fetch_record(picked.name, lambda name: archive.fetch(picked.parent / name, folder))
        return folder / _file_name(picked.name), picked.name, request
