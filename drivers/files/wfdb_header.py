"""A WFDB header, read as header(5) of the WFDB Applications Guide defines it.

The `wfdb` package misreads exponents, drops the letters that are not ASCII, hides a gain of zero, and refuses
a record for its date. Here a field can fail a record only if the samples depend on it.
"""

import math
import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from itertools import takewhile
from pathlib import Path

from drivers.files.request import check_channel_count
from drivers.files.units import printable
from drivers.source import MILLIVOLTS, SourceError

ABSENT = "~"  # in place of the name of a file or a segment
COMPANION_SUFFIXES = (".dat", ".mat", ".atr", ".qrs")  # of the files that lie beside a header

_LARGEST_BYTES = 1 << 22
_DEFAULT_FS = 250.0
_NULL_FORMAT = "0"
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_FORMAT = re.compile(r"(?P<format>\d+)(?:x(?P<per_frame>\d+)|:(?P<skew>\d+)|\+(?P<offset>\d+))*")
_SCALE = re.compile(rf"(?P<gain>{_NUMBER})?(?:\((?P<baseline>{_NUMBER})\))?(?:/?(?P<unit>[^\d.,(/].*)|/.*)?")
_NUMBERS_AFTER_SCALE = 5  # resolution, ADC zero, initial value, checksum and block size


@dataclass(frozen=True)
class Signal:
    file_name: str
    format: str
    per_frame: int  # samples
    skew: int  # frames in the file before this signal's first
    byte_offset: int
    gain: float  # counts to a unit, or 0 if the signal is uncalibrated
    baseline: int
    unit: str
    initial_value: int
    name: str
    adc_zero: int = 0

    @property
    def is_null(self) -> bool:
        """Whether the header only keeps a place for the signal, which has no samples."""
        return self.format == _NULL_FORMAT or self.file_name == ABSENT


@dataclass(frozen=True)
class Header:
    """A record has either signals or segments. Lengths are in frames, which come at the rate `fs`."""

    fs: float
    frames: int  # 0 if the header does not say
    signals: list[Signal]
    segments: list[tuple[str, int]]  # each one's name and length
    started: datetime | None = None


def read_header(path: Path) -> Header:
    lines = _significant_lines(path)
    try:
        name, signal_count, *optional = lines.pop(0).split()
        count = int(signal_count)
        fs = float(re.split("[/(]", optional[0])[0]) if optional else _DEFAULT_FS
    except (ValueError, IndexError) as error:
        raise SourceError(f"{path.name} is not a valid WFDB header; is it the right file?") from error
    check_channel_count(path.name, count)
    _, has_segments, segment_count = name.partition("/")
    try:
        frames = max(0, _whole(optional, 1, default=0))
        signals = [] if has_segments else [_signal(lines[index], index) for index in range(count)]
        segments = [_segment(lines[index]) for index in range(int(segment_count))] if has_segments else []
        return Header(fs, frames, signals, segments, _start_time(" ".join(optional[2:4])))
    except (ValueError, IndexError, OverflowError) as error:
        parts = "segments" if has_segments else f"{count} signals"
        raise SourceError(f"{path.name} is damaged: it does not describe each of its {parts}") from error


def _significant_lines(path: Path) -> list[str]:
    if not path.is_file():
        raise SourceError(f"the header {path} is missing; put it beside the record's other files")
    if path.stat().st_size > _LARGEST_BYTES:
        raise SourceError(f"{path.name} is too large to be a WFDB header")
    lines = []
    for line in path.read_bytes().splitlines():
        try:
            lines.append(line.decode("utf-8-sig").strip(" \t\0\x1a"))
        except UnicodeDecodeError:
            lines.append(line.decode("latin-1").strip())
    return [line for line in lines if line and not line.startswith("#")]


def _start_time(time_and_date: str) -> datetime | None:
    for layout in ("%H:%M:%S %d/%m/%Y", "%H:%M:%S.%f %d/%m/%Y"):
        with suppress(ValueError):
            return datetime.strptime(time_and_date, layout)
    return None


def _is_number(field: str) -> bool:
    return bool(re.fullmatch(_NUMBER, field))


def _whole(fields: list[str], place: int, default: int) -> int:
    return round(float(fields[place])) if place < len(fields) and _is_number(fields[place]) else default


def _signal(line: str, index: int) -> Signal:
    file_name, format_field, *rest = line.split()
    storage, scale = _FORMAT.fullmatch(format_field), _SCALE.fullmatch(rest[0] if rest else "")
    if not storage or not scale or not math.isfinite(gain := float(scale["gain"] or 0)):
        raise ValueError("the format or the gain cannot be read")
    is_bare_name = bool(scale["unit"]) and scale["unit"] == scale[0]
    rest = rest if is_bare_name else rest[1:]
    # Writers leave out numbers before the description, or put a word for one that they do not know.
    numbers = rest[:_NUMBERS_AFTER_SCALE]
    if len(numbers) < _NUMBERS_AFTER_SCALE or not _is_number(numbers[-1]):
        numbers = list(takewhile(_is_number, numbers))
    adc_zero = _whole(numbers, 1, default=0)
    return Signal(
        file_name,
        storage["format"],
        per_frame=int(storage["per_frame"] or 1) or 1,
        skew=int(storage["skew"] or 0),
        byte_offset=int(storage["offset"] or 0),
        gain=gain,
        baseline=_whole([scale["baseline"] or ""], 0, default=adc_zero),
        unit=scale[0].partition("/")[2] or (not is_bare_name and scale["unit"]) or MILLIVOLTS,
        initial_value=_whole(numbers, 2, default=adc_zero),
        name=printable(" ".join(rest[len(numbers) :])) or f"ch{index}",
        adc_zero=adc_zero,
    )


def _segment(line: str) -> tuple[str, int]:
    name, frames, *_ = line.split()
    if not frames.isdecimal():
        raise ValueError("a segment has no length")
    return name, int(frames)
