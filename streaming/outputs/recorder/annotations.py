"""Writes beats as WFDB annotations, in the MIT format, by appending."""

import struct
from collections.abc import Iterable
from pathlib import Path

from streaming.outputs.recorder.files import GrowingFile

# An annotation is a 16-bit word: a code in the top six bits, and the samples since the one before.
BEAT = 1 << 10  # "N", which is what QRS detectors write for a beat of any kind
SKIP = 59 << 10  # followed by a signed 32-bit interval, high half first
LONGEST_INTERVAL = (1 << 10) - 1
LONGEST_SKIP = (1 << 31) - 1
END = b"\0\0"


class AnnotationWriter(GrowingFile):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._last_sample = 0
        self.append(b"", tail=END)

    def add(self, samples: Iterable[int]) -> None:
        words: list[int] = []
        for sample in samples:
            interval, self._last_sample = sample - self._last_sample, sample
            while not 0 <= interval <= LONGEST_INTERVAL:
                skipped = min(interval, LONGEST_SKIP)
                words += SKIP, skipped >> 16 & 0xFFFF, skipped & 0xFFFF
                interval -= skipped
            words.append(BEAT | interval)
        self.append(struct.pack(f"<{len(words)}H", *words), tail=END)

    def _make_way(self, size: int) -> None:
        # Zeros first: then a write that is cut short still leaves a file with an end mark.
        self._file.truncate(self.size + size)
