"""A few seconds of signal, drawn in characters."""

import numpy as np

from drivers.source import Samples

BRAILLE_BLANK = 0x2800
BRAILLE_DOTS = np.array([[0x01, 0x08], [0x02, 0x10], [0x04, 0x20], [0x40, 0x80]])  # by row and column
FLAT_RANGE = 0.5  # a calibrated trace is never stretched beyond this many mV a height


class Trace:
    """The last `length` values of a signal."""

    def __init__(self, length: int, calibrated: bool) -> None:
        self._length = length
        self._least_range = FLAT_RANGE if calibrated else 0.0
        self._pieces = [np.full(length, np.nan)]
        self._added = 0

    def add(self, values: Samples) -> None:
        if len(values):
            self._pieces.append(values)
            self._added += len(values)
            if self._added > self._length:
                self._join()

    def draw(self, width: int, height: int, braille: bool) -> list[str]:
        """Each column spans the extremes of its samples, so that no R wave falls between two columns."""
        across, down = (2, 4) if braille else (1, 1)
        low, high = self._extremes(width * across)
        dots = np.zeros((height * down, width * across), bool)
        seen = np.isfinite(low) & np.isfinite(high)
        if seen.any():
            bottom, top = low[seen].min(), high[seen].max()
            span = max(top - bottom, self._least_range) or 1.0
            step = span / (len(dots) - 1)
            levels = ((top + bottom + span) / 2 - step * np.arange(len(dots)))[:, None]
            dots = seen & (levels > low - step / 2) & (levels <= high + step / 2)
        if braille:
            cells = dots.reshape(height, down, width, across) * BRAILLE_DOTS[:, None, :]
            codes = cells.sum(axis=(1, 3))
            codes = np.where(codes, codes + BRAILLE_BLANK, ord(" "))
        else:
            codes = np.where(dots, np.where(dots.sum(axis=0) > 1, ord("|"), ord("-")), ord(" "))
        return [row.tobytes().decode("utf-32-le") for row in codes.astype("<u4")]

    def _join(self) -> Samples:
        self._pieces, self._added = [np.concatenate(self._pieces)[-self._length :]], 0
        return self._pieces[0]

    def _extremes(self, columns: int) -> tuple[Samples, Samples]:
        values = self._join()
        edges = np.arange(columns) * len(values) // columns
        last = values[np.maximum(edges - 1, 0)]  # joins each column to the one before
        return np.fmin(np.fmin.reduceat(values, edges), last), np.fmax(np.fmax.reduceat(values, edges), last)
