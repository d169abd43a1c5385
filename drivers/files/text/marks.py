"""What the commas and points in a table's numbers mean."""

import re
from itertools import pairwise
from statistics import median

from drivers.source import SourceError

_WHOLE = re.compile(r"[-+]?\d{1,18}")
_PADDED = re.compile(r"[-+]?0\d+|-0")  # no program writes a whole number so, unless it pads them all
_NUMERALS = re.compile(r"[-+(]?\d[-+\d., eE)]*")
_PAIR = re.compile(r"([-+]?\d{1,18}),(\d+)")


def commas_separate(cells: list[str], decimal: str | None, name: str) -> bool:
    """Whether cells such as `512,498` are two numbers each, and not one with a decimal comma."""
    with_comma = [cell for cell in cells if "," in cell]
    pairs = [pair for cell in with_comma if (pair := _PAIR.fullmatch(cell))]
    if decimal:  # a point, so they are two unless the comma parts thousands, as in 2,048
        return not any(_PADDED.fullmatch(pair[2]) for pair in pairs)
    if len(pairs) < 0.98 * len(with_comma):
        return not any(re.search(r",\d+e[-+]?\d", cell, re.I) and "." not in cell for cell in with_comma)
    wholes, fractions = [int(pair[1]) for pair in pairs], [pair[2] for pair in pairs]
    counts_up = sum(a < b for a, b in pairwise(wholes)) > 0.9 * len(wholes) - 1
    if counts_up or any(re.match(r"0\d", pair[1]) for pair in pairs):
        return True
    if any(pair[1] == "-0" or _PADDED.fullmatch(pair[2]) for pair in pairs):
        return False
    if all(len(fraction) == 1 for fraction in fractions):
        return 1 < len(set(fractions)) <= 3  # a flag, where tenths would take every digit
    if len(set(wholes)) > 3:
        return True  # a fraction that kept carrying into the units would have begun with a 0 by now
    # The first part hardly changes. If it carries when the second wraps round, they are one number.
    carries = [
        abs(float(f"{a[1]}.{a[2]}") - float(f"{b[1]}.{b[2]}")) < 0.5
        for a, b in pairwise(pairs)
        if a[1] != b[1]
    ]
    if len(carries) >= 2 and all(carries):
        return False
    raise SourceError(
        f"{name} is ambiguous: '{with_comma[0]}' may be one number or two; give --decimal , or --separator ,"
    )


def has_split_decimals(rows: list[list[str]]) -> bool:
    """Whether splitting at commas has cut numbers such as -0,049 in two."""
    cells = [cell.strip() for row in rows for cell in row]
    if any("." in cell for cell in cells):
        return False
    pairs = [(a.strip(), b) for row in rows for a, b in pairwise(row)]
    return sum(a in ("0", "-0") and bool(_PADDED.fullmatch(b)) for a, b in pairs) > 0.02 * len(rows)


def _groups_thousands(column: list[str], mark: str) -> bool | None:
    """Whether the mark parts thousands in this column, is a decimal mark, or (None) does not show which."""
    other = ",."[mark == ","]
    marked = [cell for cell in column if mark in cell and _NUMERALS.fullmatch(cell)]
    if any(other in cell for cell in marked):
        return any(cell.rfind(other) > cell.rfind(mark) for cell in marked)
    grouped = re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+")
    if sum(not grouped.fullmatch(cell) for cell in marked) > 0.01 * len(marked):
        return False
    # Beside 1,012 stands 987 if the comma parts thousands, and 1 or 0,987 if it does not.
    unmarked = [abs(int(cell)) for cell in column if _WHOLE.fullmatch(cell)]
    return True if marked and len(unmarked) > 0.01 * len(marked) and median(unmarked) >= 10 else None


def find_marks(columns: list[list[str]], decimal: str | None) -> tuple[str, str]:
    """The decimal mark, unless it is given, and the mark between thousands, if the numbers show one."""
    commas, points = ({_groups_thousands(column, mark) for column in columns} for mark in ",.")
    text = "".join(map("".join, columns))
    shows_point = True in commas or False in points or not ("," in text or True in points)
    if decimal == "." or (not decimal and False not in commas and shows_point):
        return ".", "," * (True in commas)
    return ",", "." * (False not in points and (True in points or (bool(decimal) and "." in text)))
