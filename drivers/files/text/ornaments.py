"""The labels, units, arrows and brackets that loggers print around their numbers."""

import re
from collections import Counter

from drivers.files.text.cells import CLOCK, QUOTED_COMMA
from drivers.leads import Content, content_of

_SIGNS = ("b'", "\\r", "\\n", "->", "=>", ": ", " - ", *"[](){}<>$=#@*%&~^")
_BRACKETED = re.compile(rf"(?<![\w(])\((\d[\d.,{QUOTED_COMMA}]*)\)")
_TAGGED_NUMBER = re.compile(
    r"(?:(?<!\w)(?P<label>[^\W\d][\w ()\[\]/.'-]{0,40}?[:=]) *|(?<![\w.]))"
    rf"(?:[-+]?\d+(?:[.{QUOTED_COMMA}]\d+)?(?:[eE][-+]?\d+)?|nan|!)"
    r"(?: ?(?P<unit>[muµμ]?[Vs])\b(?![:=]))?"
)


def _brackets_negate(lines: list[str]) -> bool:
    """Whether (0.12) is a bookkeeper's -0.12: nothing has a minus, and the brackets frame no time or line."""
    numbers = [found[1] for line in lines if (found := _BRACKETED.search(line))]
    text, is_framed = CLOCK.sub("", "\n".join(lines)), all(re.fullmatch(r"\((\d+|.*,.*)\)", x) for x in lines)
    rises = numbers == sorted(numbers, key=lambda number: (len(number), number))
    return not (rises or is_framed or re.search(r"(?<![\w])-\d", text))


def find_ornaments(lines: list[str]) -> tuple[list[str], list[tuple[str, str]], list[bool]]:
    """What to remove from the lines, the label and unit beside each number, and which lines have those."""
    tagged = [tuple(_TAGGED_NUMBER.findall(CLOCK.sub(" ", line))) for line in lines]
    # Where lines of several kinds take turns, the ECG's are the table.
    common = [tags for tags, count in Counter(tagged).most_common() if count >= 0.15 * len(lines)]
    tags = max(common, key=lambda tags: any(content_of(tag[0]) is Content.ECG for tag in tags), default=())
    words = sorted({word for tag in tags for word in tag if word}, key=len, reverse=True)
    fitting = [found == tags or not words for found in tagged]
    bare = [line for line, fits in zip(lines, fitting, strict=True) if fits]
    signs = [sign for sign in _SIGNS if sum(sign in line for line in bare) >= 0.9 * len(bare)]
    signs = [sign for sign in signs if sign not in "()" or not _brackets_negate(bare)]
    return [*words, *signs], list(tags) if words else [], fitting
