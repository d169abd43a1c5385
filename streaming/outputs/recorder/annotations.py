"""Writes beats and their waves as WFDB annotations, in the MIT format, by appending."""

import struct
from collections.abc import Iterable, Iterator
from pathlib import Path

from streaming.outputs.fields import Fields
from streaming.outputs.recorder.files import GrowingFile

# An annotation is a 16-bit word: a code in the top six bits, and the samples since the one before.
BEAT = 1 << 10  # "N", which is what QRS detectors write for a beat of any kind
P_PEAK, T_PEAK, ONSET, WAVE_END = 24 << 10, 27 << 10, 39 << 10, 40 << 10  # "p", "t", "(" and ")"
SKIP = 59 << 10  # followed by a signed 32-bit interval, high half first
LONGEST_INTERVAL = (1 << 10) - 1
LONGEST_SKIP = (1 << 31) - 1
END = b"\0\0"
LABEL_CODES = {"N": BEAT, "S": 9 << 10, "V": 5 << 10, "Q": 13 << 10}
WAVE_CODES = {
    "p_onset": ONSET,
    "p_peak": P_PEAK,
    "p_end": WAVE_END,
    "qrs_onset": ONSET,
    "sample": BEAT,
    "qrs_end": WAVE_END,
    "t_peak": T_PEAK,
    "t_end": WAVE_END,
}


class AnnotationWriter(GrowingFile):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._last_sample = 0
        self.append(b"", tail=END)

    def add(self, samples: Iterable[int]) -> None:
        self._add((sample, BEAT) for sample in samples)

    def add_waves(self, waves: Iterable[Fields]) -> None:
        """As the QT Database has them: each peak between the brackets that bound its wave."""
        self._add(
            (wave[name], code)
            for wave in waves
            for name, code in WAVE_CODES.items()
            if wave[name] is not None
        )

    def add_labels(self, waves: Iterable[Fields]) -> None:
        self._add((wave["sample"], LABEL_CODES[wave["label"]]) for wave in waves)

    def _add(self, annotations: Iterator[tuple[int, int]]) -> None:
        words: list[int] = []
        for sample, code in annotations:
            interval, self._last_sample = sample - self._last_sample, sample
            while not 0 <= interval <= LONGEST_INTERVAL:
                skipped = min(interval, LONGEST_SKIP)
                words += SKIP, skipped >> 16 & 0xFFFF, skipped & 0xFFFF
                interval -= skipped
            words.append(code | interval)
        self.append(struct.pack(f"<{len(words)}H", *words), tail=END)

    def _make_way(self, size: int) -> None:
        # Zeros first: then a write that is cut short still leaves a file with an end mark.
        self._file.truncate(self.size + size)
