"""The words that columns are named with."""

import re

from drivers.files.units import millivolts_per, seconds_per
from drivers.leads import Content, content_of

_TIME = re.compile(
    r"time|stamp|elapsed|clock|epoch|zeit|temps|tiempo|tempo|tijd|czas|aika|zaman|время|时间|時間|시간"
    r"|\b(t|ts|tid|date|millis|micros)\b"
)
_COUNT = re.compile(r"index|count|seq|unnamed|packet|frame|\b(samples?|idx|i|n|nr|no|num|number|row|id)\b")
_SIGNAL = re.compile(
    r"\b(ch|chan|channel|kanal|exg|col|adc|a|raw|value|val|wert|signal|data|amplitude|volt\w*)\b"
)
_LEAD_WORD = re.compile(
    r"e[ck]g|lead|ableitung|ml|(ml)?i{1,3}|av[rlf]|v|x|y|raw|filtered|clean|in|hz|\d\d?|" + _SIGNAL.pattern
)
_CHANNEL_LABEL = re.compile(r"(ch|chan|channel|kanal|lead|sensor|type|pin)( (id|no|nr|number|index))?")
_PERSONAL = re.compile(
    r"\b(name|surname|patient|subject|participant|dob|born|nom|nombre)\b|birth|geburt|naissance"
)
# `(0.1 mV)` and `(counts/mV)` name a unit that the values are not in.
_MULTIPLE = re.compile(r"[(\[]\s*(?!1\s*[^\W\de])(x?\s*\d|(counts?|adu|lsb)\s*(/|per))[^)\]]*[)\]]", re.I)
_ARDUINO_CLOCKS = {"millis": "ms", "micros": "us"}


def _words(name: str) -> list[str]:
    """Parted at anything but letters, and at capitals as in `timeMs`, though not in `mV`."""
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"([a-z]{2})([A-Z])", r"\1 \2", name).lower())


def _has(pattern: re.Pattern[str], name: str) -> bool:
    return bool(pattern.search(" ".join(_words(name))))


def is_time(name: str) -> bool:
    return _has(_TIME, name) or bool(seconds_per(unit_in(name)))


def is_count(name: str) -> bool:
    return _has(_COUNT, name) and not is_time(name)


def is_channel_label(name: str) -> bool:
    """Whether a column of numbers may say which signal each row belongs to."""
    return bool(_CHANNEL_LABEL.fullmatch(" ".join(_words(name))))


def is_personal(name: str) -> bool:
    return _has(_PERSONAL, name) and content_of(name) is not Content.ECG


def is_technical(name: str) -> bool:
    """Whether a cell holds a word that is usual in a column's name."""
    return is_time(name) or is_count(name) or _has(_SIGNAL, name) or content_of(name) is not Content.UNKNOWN


def is_plain_lead_name(name: str) -> bool:
    """Whether a cell holds such words and nothing else, and so cannot be a title that names a person."""
    words = _words(name)
    letters = any(word.isalpha() for word in words)
    return letters and all(_LEAD_WORD.fullmatch(word) or millivolts_per(word) for word in words)


def unit_in(name: str) -> str:
    """The unit of voltage or time in a name such as `ECG (mV)` or `time_ms`, or an empty string."""
    name = _MULTIPLE.sub("", name)
    bracketed = re.findall(r"[(\[]\s*(.*?)\s*[)\]]", name)
    words = name.replace("_", " ").split()[-1:] + _words(name)[::-1]
    # Out of brackets, a lone V is the name of a lead unless it follows a word for voltage, and a lone s is a
    # unit only at the end.
    v_is_volts = re.search(r"volt|spannung|potential|tension", name, re.I)
    words = [w for w in words if (w.lower() != "v" or v_is_volts) and (w != "s" or w in words[:2])]
    units = (_ARDUINO_CLOCKS.get(word, word) for word in bracketed + words)
    return next((unit for unit in units if seconds_per(unit) or millivolts_per(unit)), "")


def without_unit(name: str) -> str:
    """`ECG` for `ECG (uV)`, whose values are no longer in microvolts."""
    ending = re.fullmatch(r"(.+?)[\s_/,(\[]+([^\s_/(\[]+?)[\s)\]]*", name)
    return ending[1] if ending and ending[2].lower() == unit_in(name).lower() else name
