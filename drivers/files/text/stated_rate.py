"""The sample rate that a header states, in whatever language."""

import re
from collections.abc import Iterator

from drivers.files.units import seconds_per

_LOWEST_HZ, _HIGHEST_HZ = 20, 100_000

_NUMBER = r"(?<![\w.])(\d{1,9}(?:[.,]\d{1,20}){0,2}(?:e[-+]?\d\d?)?)"
_HERTZ = (
    r"(?:hz|h[eé]rt?z\w*|hercios?|herc\w*|sps|samples?\s*(?:/|per)\s*s\w*|гц|герц\w*|赫\w*|ヘルツ|헤르츠)"
)
_KEYED = re.compile(
    r"(?:sampl\w*[ _-]?(?:rate|freq)|abtast|messrate|chantillonnage|muestreo|campionamento|amostragem"
    rf"|\b(?:fs|sfreq|srate|samplerate)\b|^\W*(?:frequency|rate)\b)[^\d\n]{{0,24}}?{_NUMBER}\s*(k(?=hz))?"
)
_IN_HERTZ = re.compile(rf"{_NUMBER}\s*(k?){_HERTZ}(?![a-z])")
_FOREIGN_UNIT = re.compile(rf"^[^\d,;]+[,;]\W?{_NUMBER}\s*()[^\x00-\u024f]+\W*$")
_INTERVAL = re.compile(
    rf"(?:interval|period|delta_x|\bdt\b)[^\d\n]{{0,12}}{_NUMBER}\s*([a-zµμ]+)|{_NUMBER}\s*([a-zµμ]+)\s*/\s*sample"
    rf"|^\W*{_NUMBER} (sec)\b"
)
# Under so bare a name stand the heart rate and the mains frequency too.
_NO_SAMPLE_RATE = re.compile(r"\W*(rate|frequency)\W+(\d\d(?![\d.,])|[\d.,]*\W*(bpm|/\s*min))", re.I)
_OTHER_FREQUENCY = re.compile(
    r"filt|notch|mains|pass|band|cut|line freq|power|heart|pulse|\d\s*(-|to)\s*\d+\s*hz"
)


def _readings(number: str) -> list[float]:
    """512,000 may mean 512, and 1,000 a thousand. Only one reading of each is a likely rate."""
    whole, *parts = re.split("[.,]", number)
    decimal = float(f"{whole}{''.join(parts[:-1])}.{parts[-1]}") if parts else float(whole)
    return [decimal, float(whole + parts[0])] if len(parts) == 1 and len(parts[0]) == 3 else [decimal]


def _rates(pattern: re.Pattern[str], lines: list[str]) -> Iterator[float]:
    for line in lines:
        for number, kilo in pattern.findall(line):
            rates = [reading * (1000 if kilo else 1) for reading in _readings(number)]
            slow = [rate for rate in rates if 1 <= rate < _LOWEST_HZ and pattern is _KEYED]
            yield from ([rate for rate in rates if _LOWEST_HZ <= rate <= _HIGHEST_HZ] + slow)[:1]


def _interval_rates(lines: list[str]) -> Iterator[float]:
    for line in lines:
        for match in _INTERVAL.finditer(line):
            number, unit = filter(None, match.groups())
            interval_s = _readings(number)[0] * (seconds_per(unit) or 0)
            if 1 / _HIGHEST_HZ <= interval_s <= 1 / _LOWEST_HZ:
                yield float(f"{1 / interval_s:.5g}")


def stated_rates(header: list[str]) -> list[float]:
    """The rates that the header gives in its clearest wording; more than one if it contradicts itself."""
    lines = [line.lower() for line in header if not _NO_SAMPLE_RATE.match(line)]
    unqualified = [line for line in lines if not _OTHER_FREQUENCY.search(line)]
    for rates in (
        _rates(_KEYED, lines),
        _interval_rates(lines),
        (rate for rate in _rates(_IN_HERTZ, unqualified) if rate not in (50, 60)),
        (rate for rate in _rates(_FOREIGN_UNIT, unqualified) if 100 <= rate <= 1024),
    ):
        if found := sorted(set(rates)):
            return found
    return []
