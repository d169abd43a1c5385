"""Fonts for the letters of a user's names, which may be in any script."""

import warnings
from functools import cache

from matplotlib import font_manager

USUAL_FAMILY = "DejaVu Sans"  # comes with matplotlib, and has no Chinese, Japanese, Korean or Indian letters


class MissingFontWarning(UserWarning):
    """No installed font has a letter, so the report has a question mark in its place."""


@cache
def _family_with(letter: str) -> str | None:
    """The first installed family that has a letter. matplotlib's Last Resort has only a box for each."""
    fonts = [font for font in font_manager.fontManager.ttflist if not font.name.startswith("Last Resort")]
    fonts.sort(key=lambda font: (font.name != USUAL_FAMILY, font.weight != 400, font.style != "normal"))
    for font in fonts:
        try:
            if font_manager.get_font(font.fname).get_char_index(ord(letter)):
                return font.name
        except (OSError, RuntimeError):  # uninstalled since matplotlib listed it, or damaged
            continue
    return None


def drawable(text: str) -> tuple[str, list[str]]:
    """The text, with ? for each letter that no font has, and the families that draw it."""
    families = {letter: _family_with(letter) for letter in text}
    if missing := "".join(letter for letter, family in families.items() if family is None):
        message = (
            f"no installed font has the letters {missing}, so the report has ? for each; install "
            "one that has, such as Noto Sans, and delete matplotlib's cached list of fonts"
        )
        warnings.warn(message, MissingFontWarning, stacklevel=2)
    spelt = "".join(letter if families[letter] else "?" for letter in text)
    return spelt, list(dict.fromkeys([USUAL_FAMILY, *filter(None, families.values())]))
