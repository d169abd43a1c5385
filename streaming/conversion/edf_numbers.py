"""An EDF header has eight characters for a number. Here are the scales and durations that fit them."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal
from typing import NamedTuple

import numpy as np

_WIDTH = 8
_SOUGHT_COUNTS = 1000  # beyond a signal's extremes, for a value that eight characters hold exactly
_LONGEST_RECORD_S, _RECORD_DECIMALS = 10, 6
_USUAL_RECORD_BYTES = 61_440  # the most that the specification recommends


class Scale(NamedTuple):
    """A signal's ranges. The lowest digital value lies below all its samples, and marks a missing one."""

    physical_min: str
    physical_max: str
    digital_min: int
    digital_max: int
    is_exact: bool  # every sample lies on a step

    @property
    def step(self) -> float:
        return (float(self.physical_max) - float(self.physical_min)) / (self.digital_max - self.digital_min)


def _written(value: float, rounding: str) -> str:
    number = Decimal(f"{value:.14g}")  # less the error of binary fractions
    if abs(value) < 10**_WIDTH:
        for decimals in range(_WIDTH - 2, -1, -1):
            text = f"{number.quantize(Decimal(10) ** -decimals, rounding) + 0:f}"
            if len(text := text.rstrip("0").rstrip(".") if decimals else text) <= _WIDTH:
                return text
    exponent = number.adjusted() - 2
    return f"{number.scaleb(-exponent).quantize(Decimal(1), rounding)}e{exponent}"


def _exact_end(count: int, direction: int, gain: float) -> tuple[int, str] | None:
    """The nearest count from this one outwards whose value can be written exactly, and that value."""
    for end in range(count, count + direction * _SOUGHT_COUNTS, direction):
        if abs(float(text := _written(end / gain, ROUND_FLOOR)) * gain - end) < 1e-6:
            return end, text
    return None


def choose_scale(low: float, high: float, gain: float | None, zero_count: int, bits: int) -> Scale:
    """For values from `low` to `high`. If they are whole numbers of 1 / `gain`, those steps are kept."""
    lowest, highest = -(1 << bits - 1), (1 << bits - 1) - 1
    if gain and (high - low) * gain < highest - lowest:
        bottom, top = _exact_end(round(low * gain) - 1, -1, gain), _exact_end(round(high * gain), 1, gain)
        if bottom and top and top[0] - bottom[0] <= highest - lowest:
            shift = min(max(zero_count, lowest - bottom[0]), highest - top[0])
            return Scale(bottom[1], top[1], bottom[0] + shift, top[0] + shift, is_exact=True)
    top_text = _written(high, ROUND_CEILING)
    margin = max(2 * (float(top_text) - low) / (highest - lowest), 1e-9, 1e-12 * abs(low))
    return Scale(_written(low - margin, ROUND_FLOOR), top_text, lowest, highest, is_exact=False)


def choose_record(fs: float, frame_bytes: int) -> tuple[int, str]:
    """The samples in a data record, and its duration: what gives the rate best, and then is nearest 1 s."""
    most = max(1, min(math.floor(_LONGEST_RECORD_S * fs + 1e-6), _USUAL_RECORD_BYTES // frame_bytes))
    counts = np.arange(min(math.ceil(fs / 10), 1 + most // 10), most + 1)
    durations_s = np.round(counts / fs, _RECORD_DECIMALS)
    errors = np.maximum(np.abs(durations_s * fs / counts - 1), 1e-14)
    best = np.lexsort((np.abs(durations_s - 1), errors))[0]
    return int(counts[best]), _written(float(durations_s[best]), ROUND_FLOOR)
