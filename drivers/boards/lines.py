"""The lines that Arduino sketches print: numbers in columns, with or without labels."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

LEAD_OFF_MARK = b"!"
LONGEST_LINE = 1024  # bytes; the rest of a longer line is dropped

# The Serial Monitor puts this before each line of a log. It is a time of arrival, not of sampling.
MONITOR_STAMP = rb"\d\d:\d\d:\d\d\.\d{3} -> "
_NUMBER = rb"([-+]?(?:\d{1,12}(?:\.\d{0,17})?|\.\d{1,17})(?:[eE][-+]?\d)?)"
_SEPARATOR = rb"[,;\t ]++"
_LEADING = rb"(?:%b)?[\t\r ]*+" % MONITOR_STAMP
_TRAILING = rb"[,;\t\r ]*+"
_FIELD = re.compile(
    rb"(?:([A-Za-z_][\w .()/%%-]{0,31}?) *[:=][\t ]*)?%b(?:%b\Z|%b)" % (_NUMBER, _TRAILING, _SEPARATOR)
)
_MARGIN = re.compile(_LEADING)
_WORD = re.compile(rb"[A-Za-z]{4,}")
_MOST_COLUMNS = 32


class LineSplitter:
    def __init__(self) -> None:
        self._pending = b""

    @property
    def mid_line(self) -> bool:
        return bool(self._pending)

    def split(self, data: bytes) -> list[bytes]:
        """Whole lines, each without its LF. One that has no end yet is never a sample."""
        *lines, pending = (self._pending + data).split(b"\n")
        self._pending = pending[:LONGEST_LINE]
        if lines and max(map(len, lines)) > LONGEST_LINE:
            return [line[:LONGEST_LINE] for line in lines]
        return lines


def content(line: bytes) -> bytes:
    return _MARGIN.sub(b"", line, count=1).rstrip()


@dataclass(frozen=True)
class Reading:
    labels: tuple[bytes, ...]  # one for each column, empty where there is none
    values: tuple[float, ...]


def read_line(line: bytes) -> Reading | None:
    """The columns of a line that holds nothing else."""
    text, position = content(line), 0
    fields: list[re.Match[bytes]] = []
    while len(fields) < _MOST_COLUMNS and (field := _FIELD.match(text, position)):
        fields.append(field)
        position = field.end()
        if position == len(text):
            return Reading(tuple(f[1] or b"" for f in fields), tuple(float(f[2]) for f in fields))
    return None


def pattern_for(labels: Sequence[bytes]) -> re.Pattern[bytes]:
    """Matches the lines that have just these columns, with a group for each."""
    fields = [re.escape(label) + rb" *[:=][\t ]*" + _NUMBER if label else _NUMBER for label in labels]
    return re.compile(_LEADING + _SEPARATOR.join(fields) + _TRAILING)


def is_message(text: bytes, labels: Sequence[bytes]) -> bool:
    """Whether a line that is no sample is something else that the sketch had to say, rather than damage."""
    if any((label and label[:3] in text) or (len(label) > 3 and label[-3:] in text) for label in labels):
        return False
    other = read_line(text)
    return bool(_WORD.search(text)) or (other is not None and len(other.labels[0]) >= 2 and not labels[0])


def column_names(labels: Sequence[bytes], heading: bytes) -> list[str]:
    """Names from the labels, or else from the line before the data, if it names each column."""
    titles = [title.strip(b" :") for title in re.split(rb"[,;\t]|(?<=:) ", heading) if title.strip(b" :")]
    is_heading = len(titles) == len(labels) and (len(titles) > 1 or heading.endswith(b":"))
    if not any(labels) and is_heading and re.fullmatch(rb"[\t -~]*", heading):
        labels = titles
    names = [label.decode()[:32] for label in labels]
    if len(names) == 1:
        return [names[0] or "ECG"]
    return [name if name and names.count(name) == 1 else f"column{n}" for n, name in enumerate(names)]
