"""Telling a file's format from its first bytes."""

import re
from enum import Enum
from pathlib import PurePath

START_BYTES = 512  # enough to tell any format


class Format(Enum):
    """The binary formats, each with how its files begin."""

    EDF = rb"(0[ \0]{7}|\xffBIOSEMI)[^\r\n]{176}"
    ATC = rb"ALIVE\0\0\0"
    WAV = rb"(RIFF|RIFX|RF64).{4}WAVE"
    NPY = rb"\x93NUMPY"
    MATLAB = rb"MATLAB \d.{116}[\0-\2]{2}(IM|MI)"
    OLD_WORKBOOK = rb"\xd0\xcf\x11\xe0"  # .xls, or any workbook with a password
    ZIP = rb"PK(\x03\x04|\x05\x06)"  # which .xlsx, .ods and .npz are too
    GZIP = rb"\x1f\x8b"


# Version 4 of MATLAB's format has no mark. The others get their own reader's word on a damaged start.
_BY_SUFFIX = {".edf": Format.EDF, ".bdf": Format.EDF}
_BY_SUFFIX_IF_BINARY = {
    ".mat": Format.MATLAB,
    ".atc": Format.ATC,
    ".wav": Format.WAV,
    ".npy": Format.NPY,
    **dict.fromkeys((".zip", ".xlsx", ".ods", ".npz"), Format.ZIP),
}


def format_of(name: str, start: bytes) -> Format | None:
    """None for what may be text."""
    suffix = PurePath(name).suffix.lower()
    marked = next((kind for kind in Format if re.match(kind.value, start, re.DOTALL)), None)
    return marked or _BY_SUFFIX.get(suffix) or (_BY_SUFFIX_IF_BINARY.get(suffix) if b"\0" in start else None)
