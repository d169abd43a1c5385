"""What the writers of all formats have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from drivers.source import Channel, Samples

LARGEST_VALUE = 1e18  # a writer is given none beyond it, and no infinity


@dataclass(frozen=True)
class Layout:
    """What is to be written."""

    fs: float
    channels: tuple[Channel, ...]
    first_sample: int  # its index in the source
    started: datetime | None  # when that sample was taken
    is_clean: bool


class Writer(ABC):
    """Writes `path`, and any files that go with it, in a folder of its own."""

    takes_annotations = False

    def __init__(self, path: Path, layout: Layout) -> None:
        self.path, self.layout = path, layout
        self.warnings: list[str] = []

    @staticmethod
    def files(path: Path) -> list[Path]:
        """The files that it would make. Raises ValueError if the format forbids the name."""
        return [path]

    @abstractmethod
    def append(self, samples: Samples) -> None:
        """The next samples, of shape (n, channels), with NaN for a missing one."""

    def annotate(self, start: int, length: int, text: str) -> None:  # noqa: B027
        """Marks a sample, or with a `length` a stretch, counted from the first one written. In any order."""

    def finish(self) -> None:  # noqa: B027
        """Completes the files. It is not called if the conversion is given up."""

    @abstractmethod
    def close(self) -> None: ...


def exact_decimals(values: Samples, fewest: int, most: int) -> int | None:
    """How many decimals hold these finite values, if any number in this range does."""
    for decimals in range(fewest, most + 1):
        for some in (values[:64], values):  # the first few usually settle it
            scaled = some * 10.0**decimals
            if (np.abs(scaled - np.rint(scaled)) > 1e-9 + 1e-13 * np.abs(scaled)).any():
                break
        else:
            return decimals
    return None
