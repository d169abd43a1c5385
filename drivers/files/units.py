"""Units and names, as files spell them."""

import re

from drivers.source import MILLIVOLTS, UNCALIBRATED

# A micro sign comes as either of two letters, or as what a wrong code page has made of one.
_MICRO = r"(?:u|mc|mi[ck]ro|[âî]?[µμæ¼]|\ufffd+|\?)"
_VOLT = r"\s?(?:v|volts?)"
_SECOND = r"(?:s|secs?|seconds?|se[ck]und[a-z]*|segundos?|secondes?|secondi)"

_MILLIVOLTS_PER = {
    rf"(?:m|milli){_VOLT}|мв|毫伏": 1.0,
    rf"{_MICRO}{_VOLT}|мкв|微伏": 1e-3,
    rf"(?:n|nano){_VOLT}": 1e-6,
    _VOLT: 1e3,
}
_SECONDS_PER = {
    rf"{_SECOND}|с|сек|秒": 1.0,  # noqa: RUF001
    rf"(?:m|milli){_SECOND}|мс": 1e-3,
    rf"{_MICRO}{_SECOND}": 1e-6,
    rf"(?:n|nano){_SECOND}": 1e-9,
    r"min|minutes?": 60.0,
    r"days": 86_400.0,
}


def _look_up(scales: dict[str, float], unit: str) -> float | None:
    return next((scale for name, scale in scales.items() if re.fullmatch(name, unit.strip().lower())), None)


def millivolts_per(unit: str) -> float | None:
    """The size of a unit of voltage, or None if it is not one."""
    return _look_up(_MILLIVOLTS_PER, unit)


def seconds_per(unit: str) -> float | None:
    """The size of a unit of time, or None if it is not one."""
    return _look_up(_SECONDS_PER, unit)


def stream_unit(unit: str) -> tuple[str, float]:
    """The unit that a stream gives a channel in, and the factor that takes the file's values there."""
    if scale := millivolts_per(unit):
        return MILLIVOLTS, scale
    return printable(unit) or UNCALIBRATED, 1.0


def printable(text: str) -> str:
    """A file's label, made fit for one line of a terminal or a header."""
    return " ".join("".join(letter if letter.isprintable() else " " for letter in text[:80]).split())
