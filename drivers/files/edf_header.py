"""The fields of an EDF header, for the reader and the writer."""

import re
from contextlib import suppress
from datetime import datetime
from typing import BinaryIO

# The header is one part for the file and one for each signal, all of this size. Their fields, in bytes:
PART_BYTES = 256
FILE_FIELDS = {
    "version": 8,
    "patient": 80,
    "recording": 80,
    "date": 8,
    "time": 8,
    "size": 8,
    "kind": 44,
    "records": 8,
    "record_s": 8,
    "signals": 4,
}
SIGNAL_FIELDS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical_min": 8,
    "physical_max": 8,
    "digital_min": 8,
    "digital_max": 8,
    "filters": 80,
    "samples": 8,
    "reserved": 32,
}
START_YEARS = range(1985, 2085)  # that two digits stand for; the first day of them means "unknown"

# EDF has no mark for a missing sample. Our own files say in the transducer's field which one they use.
MISSING_MARK = "digital minimum = missing sample"
RECORDING_ENDS = "Recording ends"  # annotates where the filling of the last data record begins

_NUMERAL = re.compile(rb"[-+]?[\d.,]+([eE][-+]?\d+)?")

Fields = dict[str, list[bytes]]


def read_fields(file: BinaryIO, widths: dict[str, int], count: int) -> Fields:
    """The fields, each `count` times in a row, as the specification would have had them written."""
    fields = {name: [file.read(width) for _ in range(count)] for name, width in widths.items()}
    if any(len(field) < widths[name] for name in fields for field in fields[name]):
        raise ValueError("the header is cut short")
    return {name: [_standard(field, name) for field in fields[name]] for name in fields}


def _standard(field: bytes, name: str) -> bytes:
    """Programs end a field with NUL as C does, or write a number with their country's decimal comma."""
    field = field.strip(b" \0").partition(b"\0")[0].strip()
    if name in ("label", "date", "time") or not _NUMERAL.fullmatch(field):
        return field
    return re.sub(rb"(?<=\d)\.0*$", b"", field.replace(b",", b"."))


def written(fields: Fields, widths: dict[str, int]) -> bytes:
    return b"".join(field[:width].ljust(width) for name, width in widths.items() for field in fields[name])


def start_time(general: Fields) -> datetime | None:
    """To the second. None if it is unknown, or was taken out to hide who the patient is."""
    with suppress(ValueError):
        day, month, year, *time = map(
            int, re.findall(rb"\d+", general["date"][0] + b" " + general["time"][0])
        )
        hour, minute, second = time
        year = START_YEARS[(year - START_YEARS[0]) % 100]
        started = datetime(year, month, day, hour, minute, second)
        if (
            started.date() != datetime(START_YEARS[0], 1, 1).date()
            and b"Startdate X" not in general["recording"][0]
        ):
            return started
    return None
