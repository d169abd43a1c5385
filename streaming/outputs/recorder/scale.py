"""How a channel's values become the whole numbers that WFDB stores.

A channel whose ADC grid is known is stored on that grid, exactly. Any other gets 32 bits, and a power of ten
as its gain. Uncalibrated values get the lowest power that holds all their decimals, which leaves a counter
the most room to grow. Values that no power holds exactly get the highest that they leave room for.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from drivers.source import Channel, Samples

HEADROOM = 2  # a new gain leaves room for values this much larger than the largest seen
ON_GRID_COUNTS = 1e-3  # floating-point error stays far below this
EXACT = 1e-15  # of a value: the error of reading its digits as a float
DETAIL = 1000  # rounding is harmless while the signal's spread is this many times larger
WILD = 100  # a value this many times beyond most of its neighbours is no part of the signal


def largest_count(bits: int) -> int:
    """WFDB keeps the lowest number of a format to mark a missing sample, so the range is symmetric."""
    return (1 << (bits - 1)) - 1


@dataclass(frozen=True)
class Scale:
    """count = value * gain + baseline, in `bits` bits."""

    channel: Channel
    gain: float
    baseline: int = 0
    bits: int = 32
    on_grid: bool = False  # the ADC's own
    decimal: bool = False  # the gain just holds every decimal of the values so far

    @classmethod
    def first(cls, channel: Channel) -> "Scale":
        if not channel.counts_per_unit or abs(channel.zero_count) > largest_count(32):
            return (
                cls(channel, _finest_gain(channel)) if channel.calibrated else cls(channel, 1.0, decimal=True)
            )
        bits = 16 if channel.bits is not None and channel.bits <= 16 else 32
        return cls(channel, channel.counts_per_unit, channel.zero_count, bits, on_grid=True)

    def counts(self, values: Samples) -> Samples:
        """Not yet rounded."""
        with np.errstate(over="ignore"):
            return values * self.gain + self.baseline

    def values(self, counts: Samples) -> Samples:
        return (counts - self.baseline) / self.gain

    def fitted_to(self, values: Samples, earlier: Samples) -> "Scale":
        """This scale if it holds these finite values, or else one that holds them and the earlier ones.

        `earlier` are the extremes of what is stored. No new value is worth losing one of those.
        """
        if self._holds(values):
            return self
        both = np.concatenate([earlier, values])
        if exact := next((scale for scale in self._exact_successors() if scale._holds(both)), None):
            return exact
        rounding = Scale(
            self.channel, _gain_for(self.channel, values, float(np.abs(earlier).max(initial=0.0)))
        )
        storable = values[rounding.fits(values)]
        return self if self._holds(storable) or not rounding._holds(earlier) else rounding

    def fits(self, values: Samples) -> NDArray[np.bool_]:
        return np.abs(np.rint(self.counts(values))) <= largest_count(self.bits)

    def _holds(self, values: Samples) -> bool:
        if not self.fits(values).all():
            return False
        counts = self.counts(values)
        if self.on_grid:
            return bool((np.abs(counts - np.rint(counts)) <= ON_GRID_COUNTS).all())
        return not self.decimal or np.allclose(self.values(np.rint(counts)), values, rtol=EXACT, atol=0)

    def _exact_successors(self) -> Iterator["Scale"]:
        """Scales that hold exactly whatever this one holds, if it fits."""
        if self.on_grid:
            yield replace(self, bits=32)
        elif self.decimal:
            gain = self.gain
            while (gain := gain * 10) <= _finest_gain(self.channel):
                yield replace(self, gain=gain, baseline=0)
            yield replace(self, baseline=-largest_count(32))  # for an unsigned counter, such as micros()

    def blurs(self, values: Samples, error: float) -> bool:
        """Whether a rounding error of this size takes detail from these values."""
        low, high = np.percentile(values, [10, 90], method="nearest")
        return bool(error > max((high - low) / DETAIL, 1 / _finest_gain(self.channel)))


def _finest_gain(channel: Channel) -> float:
    return 1e6 if channel.calibrated else 1e9  # a nanovolt, even if the unknown unit is the volt


def _gain_for(channel: Channel, values: Samples, earlier_peak: float) -> float:
    coarsest = 1e3 if channel.calibrated else 1.0  # a microvolt, or a count

    def holding(peak: float) -> float:
        room = largest_count(32) / (HEADROOM * max(peak, earlier_peak, 1e-9))
        return min(max(10.0 ** math.floor(math.log10(room)), coarsest), _finest_gain(channel))

    values = values[np.abs(values) <= largest_count(32) / coarsest]
    if not len(values):
        return holding(0.0)
    gain = holding(float(np.abs(values).max()))
    error = float(np.abs(np.rint(values * gain) / gain - values).max())
    if Scale(channel, gain).blurs(values, error):
        # Better to give up one wild value, and say so, than the detail of all the others.
        usual = float(np.percentile(np.abs(values), 90, method="nearest"))
        gain = max(gain, holding(WILD * usual))
    return gain
