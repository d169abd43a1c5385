"""The labels, units, arrows and brackets that loggers print around their numbers."""

import re
from collections import Counter
from typing import NamedTuple

from drivers.files.text.cells import CLOCK, QUOTED_COMMA
from drivers.leads import Content, content_of

_SIGNS = ("b'", "\\r", "\\n", "->", "=>", ": ", " - ", *"[](){}<>$=")
_TAGGED_NUMBER = re.compile(
    r"(?:(?<!\w)(?P<label>[^\W\d][\w ()\[\]/.'-]{0,40}?[:=]) *|(?<![\w.]))"
    rf"(?:[-+]?\d+(?:[.{QUOTED_COMMA}]\d+)?(?:[eE][-+]?\d+)?|nan|!)"
    r"(?: ?(?P<unit>[muµμ]?[Vs])\b(?![:=]))?"
)


class Tag(NamedTuple):
    """What stands around one number, as in `ECG: 0.12 mV`."""

    label: str
    unit: str


def find_ornaments(lines: list[str]) -> tuple[list[str], list[Tag], list[bool]]:
    """What to remove from the lines, the tags of a line's numbers, and which lines have those tags."""
    tagged = [tuple(map(Tag._make, _TAGGED_NUMBER.findall(CLOCK.sub(" ", line)))) for line in lines]
    # Where lines of several kinds take turns, the ECG's are the table.
    common = [tags for tags, count in Counter(tagged).most_common() if count >= 0.15 * len(lines)]
    tags = max(common, key=lambda tags: any(content_of(tag.label) is Content.ECG for tag in tags), default=())
    words = sorted({word for tag in tags for word in tag if word}, key=len, reverse=True)
    fitting = [found == tags or not words for found in tagged]
    bare = [line for line, fits in zip(lines, fitting, strict=True) if fits]
    signs = [sign for sign in _SIGNS if sum(sign in line for line in bare) >= 0.9 * len(bare)]
    return [*words, *signs, "'"], list(tags) if words else [], fitting
