"""The overrides for the text reader's guesses."""

from dataclasses import dataclass


@dataclass(frozen=True)
class TextOptions:
    """How to read a text table. Whatever is left unset is worked out from the file."""

    encoding: str | None = None
    separator: str | None = None  # one character; " " stands for any run of blanks
    decimal: str | None = None  # "." or ","
    header_rows: int | None = None  # lines before the first sample
    time_column: str | None = None  # a name, an index from 0, or "none"
    time_unit: str | None = None  # such as "ms"
    unit: str | None = None  # such as "uV", or "counts"
    empty_rows: str | None = None  # "skip" or "missing"
