"""Notices a trace that no person gives. Vendors change a sample's packing or scale, and keep the frame."""

import math
from collections import deque

import numpy as np

from drivers.source import Channel, Samples, SourceEvent

_WINDOW_S = 2.0  # holds a beat, at 30 a minute or more
_SLOPE_S = 0.03  # a QRS rises or falls in about this time, and the baseline hardly moves
_PROMINENCE = 8  # a QRS is this many times steeper than most of the trace; hum and noise are not
_SMALLEST_QRS_MV, _LARGEST_QRS_MV = 0.05, 10.0
_WINDOWS_ALIKE, _ALIKE = 3, 1.5  # beats repeat at one height, and the steps of a moving electrode do not
_FEW_VALUES = 8
_FINE_COUNTS_PER_MV = 2000  # at half a microvolt a count, an amplifier's own noise fills more values

_ADVICE = "The board's firmware may differ from the one that --board expects."


class Plausibility:
    """Watches a lead until it has seen an ECG there. The firmware cannot change after that."""

    def __init__(self, channel: Channel, fs: float, other_firmware: str = "", advice: str = "") -> None:
        self._advice = advice or _ADVICE
        self._channel, self._other_firmware = channel, other_firmware
        self._window, self._lag = math.ceil(_WINDOW_S * fs), max(1, round(_SLOPE_S * fs))
        self._waiting = np.empty(0)
        self._heights: deque[float] = deque(maxlen=_WINDOWS_ALIKE)
        self._doubted = self._believed = False

    def check(self, samples: Samples) -> tuple[SourceEvent, ...]:
        """A warning when the doubt begins, and another when it ends."""
        if self._believed:
            return ()
        events = []
        self._waiting = np.concatenate((self._waiting, samples[np.isfinite(samples)]))
        while len(self._waiting) >= self._window and not self._believed:
            window, self._waiting = np.split(self._waiting, [self._window])
            fault = self._too_few_values(window) or self._wrong_height(window)
            if fault and not self._doubted:
                self._doubted = True
                events.append(SourceEvent("warning", f"This is no believable ECG: {fault}", self._advice))
            elif self._believed and self._doubted:
                events.append(SourceEvent("warning", "The trace now looks like an ECG after all.", ""))
        return tuple(events)

    def _too_few_values(self, window: Samples) -> str:
        """A dead input has few values too: neighbouring counts of a coarse ADC, or the two rails."""
        values, counts_per_unit = np.unique(window), self._channel.counts_per_unit or 1
        span = np.ptp(values) * counts_per_unit
        spaced = span > 2 * len(values) or (
            self._channel.calibrated and counts_per_unit > _FINE_COUNTS_PER_MV
        )
        rail_to_rail = span >= 2 ** ((self._channel.bits or 10) - 1)
        if not 1 < len(values) <= _FEW_VALUES or not spaced or rail_to_rail:
            return ""
        return f"it takes only {len(values)} distinct values. {self._advice}"

    def _wrong_height(self, window: Samples) -> str:
        rises = np.abs(window[self._lag :] - window[: -self._lag])
        usual = max(float(np.median(rises)), 1 / (self._channel.counts_per_unit or math.inf))
        if (height := float(rises.max())) <= _PROMINENCE * usual:
            self._heights.clear()
            return ""
        self._heights.append(height)
        if len(self._heights) < _WINDOWS_ALIKE or max(self._heights) > _ALIKE * min(self._heights):
            return ""
        self._believed = not self._channel.calibrated or _SMALLEST_QRS_MV <= height <= _LARGEST_QRS_MV
        if self._believed:
            return ""
        hint = (height > _LARGEST_QRS_MV and self._other_firmware) or "--gain sets another scale."
        return f"its QRS is about {float(f'{height:.2g}'):g} mV tall. {self._advice} {hint}"
