"""What one cell of a table can hold."""

import re
from enum import Enum

import numpy as np
from numpy.typing import NDArray

from drivers.source import Samples

QUOTED_COMMA = "\x01"  # stands for a comma within quotes, which separates nothing
CLOCK_POINT = "\x03"  # stands for the decimal mark of a clock time

_COMMA = f"[,{QUOTED_COMMA}]"
_PLAIN_NUMBER = rf"(?:\d+(?:\.\d*|{_COMMA}\d+)?|\.\d+)(?:[eE][-+]?\d+)?"
_GROUPED_NUMBER = rf"[1-9]\d{{0,2}}(?:(?:{_COMMA}| |\.)\d{{3}})+(?:(?:{_COMMA}|\.)\d+)?"
_UNSIGNED = f"(?:{_PLAIN_NUMBER}|{_GROUPED_NUMBER})"
_BOOKKEEPERS_MINUS = re.compile(r"\(([\d., ]+)\)|([\d., ]+)-")
_MISSING = r"[-+]?(nan|inf|infinity)|n/?a|<na>|null|none|nil|missing|ovf|--?|[?*.]|#\w[\w/]*[!?]?|"
_DATE = r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}"
CLOCK = re.compile(
    r"(?:(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)[T _]+|(?<!\w))"
    rf"(?:(?P<hours>\d+):)?(?P<minutes>\d+):(?P<seconds>\d\d?)(?:[.:,{QUOTED_COMMA}{CLOCK_POINT}](?P<fraction>\d+))?(?!\d)"
    r"(?: ?[AP]M)?(?: ?(?:Z|UTC|GMT))?(?: ?(?P<zone_sign>[-+])(?P<zone_hours>\d\d):?(?P<zone_minutes>\d\d))?",
    re.I,
)
# A date in any other order counts for nothing, as 01/02 is ambiguous: the time of day runs on past midnight.
_CLOCK_CELL = re.compile(rf"(?:[\w ./-]{{1,24}}?[T _])??{CLOCK.pattern}(?: {_DATE})?", re.I)
CLOCK_TEXT = np.dtype("S48")
_BATCH = 4096  # bounds the cost of texts that are all unlike


class Kind(Enum):
    """Each with its pattern. A cell is of the first kind that fits."""

    NUMBER = re.compile(rf"[-+]?{_UNSIGNED}|\({_UNSIGNED}\)|{_UNSIGNED}-")
    MISSING = re.compile(_MISSING, re.I)
    LEAD_OFF = re.compile(r"!|leads?[ _-]?(are )?off\W*", re.I)
    CLOCK = _CLOCK_CELL  # such as 14:03:07.251, with or without a date
    DATE = re.compile(_DATE)
    WORD = re.compile(".*", re.DOTALL)


def kind_of(cell: str) -> Kind:
    cell = cell.strip()
    if len(cell) > 2 * CLOCK_TEXT.itemsize:
        return Kind.WORD
    return next(kind for kind in Kind if kind.value.fullmatch(cell))


def number_in(cell: str) -> float | None:
    """A cell's number, once its decimal mark is a point. Marks between thousands may remain."""
    try:
        return float(cell)
    except ValueError:
        if negative := _BOOKKEEPERS_MINUS.fullmatch(cell):
            return number_in(f"-{negative[1] or negative[2]}")
        grouped = re.fullmatch(rf"\s*([-+]?[1-9]\d?\d?(?:[ ,.{QUOTED_COMMA}]\d{{3}})+?)(\.\d+)?\s*", cell)
        return float(re.sub(r"[^-\d]", "", grouped[1]) + (grouped[2] or "")) if grouped else None


def clock_seconds(texts: NDArray[np.bytes_]) -> Samples:
    """The time in each text, or NaN."""
    return np.concatenate([_batch_seconds(texts[at : at + _BATCH]) for at in range(0, len(texts), _BATCH)])


def _batch_seconds(texts: NDArray[np.bytes_]) -> Samples:
    """Texts that differ only in their digits have one shape, and are read together."""
    letters = np.ascontiguousarray(texts, dtype=CLOCK_TEXT).view(np.uint8).reshape(-1, CLOCK_TEXT.itemsize)
    digits = letters - np.uint8(ord("0"))
    shapes = (letters - digits * (digits < 10)).view(CLOCK_TEXT)[:, 0]
    seconds = np.full(len(texts), np.nan)
    unread = np.arange(len(texts))
    while len(unread):
        shape = shapes[0]
        alike = shapes == shape
        rows, unread, shapes = unread[alike], unread[~alike], shapes[~alike]
        text = shape.decode("latin-1")
        if match := _CLOCK_CELL.fullmatch(text, len(text) - len(text.lstrip()), len(text.rstrip())):
            seconds[rows] = _seconds_of(digits if len(rows) == len(digits) else digits[rows], match)
    return seconds


def _seconds_of(digits: NDArray[np.uint8], shape: re.Match[str]) -> Samples:
    def field(name: str) -> Samples:
        value = np.zeros(len(digits))
        for place in range(*shape.span(name)):
            value = 10 * value + digits[:, place]
        return value

    minutes = 60 * field("hours") + field("minutes")
    if shape["zone_sign"]:
        minutes -= int(shape["zone_sign"] + "1") * (60 * field("zone_hours") + field("zone_minutes"))
    if shape["year"]:
        months = (12 * (field("year") - 1970) + field("month") - 1).astype(np.int64).astype("datetime64[M]")
        minutes += 24 * 60 * (months.astype("datetime64[D]").astype(np.int64) + field("day") - 1)
    fraction: Samples = field("fraction") / 10 ** len(shape["fraction"] or "")
    return 60 * minutes + field("seconds") + fraction
