"""How a column of times behaves, measured on a table's first rows."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from drivers.files.text.gaps import Timing, find_gaps
from drivers.source import Samples

_EXACT_WINDOW_ROWS = 8
_ARRIVAL_WINDOW_ROWS, _ARRIVAL_WINDOW_CLUMPS = 256, 8

COUNTER = Timing(1, True, longest_step=1.5, tolerance=0.5, window_rows=1, longest_step_back=math.inf)


def _rounding(steps: Samples, usual: float) -> float:
    """The clock's last decimal place, if longer steps come so evenly that they are its rounding."""
    place = 10.0 ** math.floor(math.log10(usual * 1.01))
    longer = np.flatnonzero(np.abs(steps - usual - place) < place / 100)
    spacing = np.diff(longer)
    even = len(spacing) >= 4 and np.mean(np.abs(spacing - np.median(spacing)) <= 1) > 0.9
    return place if even else 0.0


def _as_exact(steps: Samples) -> Timing | None:
    """The timing of a clock whose steps are all about one period, or a whole number of them."""
    usual = float(np.median(steps))
    if usual <= 0 or np.mean(steps < 0.4 * usual) > 0.002 + 2 / len(steps):
        return None
    rounding = _rounding(steps, usual)
    longest_step = max(1.5 * usual, usual + 1.1 * rounding)
    long = steps > longest_step
    if np.count_nonzero(long) >= 5 and np.median(steps[long]) * np.count_nonzero(long) > steps.sum() / 2:
        return None  # most of the time passes between bursts
    period = float(steps[~long & (steps > 0.4 * usual)].mean())
    off_grid = np.abs(steps / period - np.rint(steps / period)) > 0.3
    if not rounding and np.mean(off_grid) > 0.05 and len(np.unique(np.round(steps[~long] / period, 2))) > 2:
        return None
    return Timing(period, True, longest_step, period / 2, _EXACT_WINDOW_ROWS, 3 * period)


def _clump_ends(times: Samples, period: float) -> NDArray[np.intp]:
    """The last row of each clump, which has waited least."""
    return np.flatnonzero(np.diff(times) > period / 2)


def _as_arrivals(times: Samples) -> Timing | None:
    lag = max(1, len(times) // 8)
    rough = float(np.median(times[lag:] - times[:-lag])) / lag or (times[-1] - times[0]) / len(times)
    ends = _clump_ends(times, rough)
    if rough <= 0 or len(ends) < 2:
        return None
    lag = max(1, len(ends) // 16)
    period = float(np.median((times[ends[lag:]] - times[ends[:-lag]]) / (ends[lag:] - ends[:-lag])))
    if period <= 0:
        return None
    silence = float(np.percentile(np.diff(times)[ends], 75))
    window = max(_ARRIVAL_WINDOW_ROWS, _ARRIVAL_WINDOW_CLUMPS * len(times) // len(ends))
    lateness = times - period * np.arange(len(times))
    drifts = np.diff(lateness[: len(times) // window * window].reshape(-1, window).min(axis=1))
    unsteadiness = float(np.median(np.abs(drifts - np.median(drifts)))) if len(drifts) >= 3 else 0.0
    tolerance = max(0.75 * silence, 3 * period, 8 * unsteadiness)
    return Timing(period, False, 1.5 * silence, tolerance, window, window * period)


def _refine(times: Samples, lead_off: Samples, timing: Timing) -> Timing:
    """Fits one slope to the stretches between gaps. Lead-off is left out, as a board's pace then changes."""
    times = times - times[0]
    settled, gaps, _ = find_gaps(times, 0, timing, final=True)
    breaks = np.diff(lead_off, prepend=0) != 0
    breaks[[row for row, _ in gaps]] = True
    breaks[-1] |= times[-1] < times[-2]  # a last line cut short
    rows = np.arange(settled) if timing.exact else _clump_ends(times[:settled], timing.period)
    rows = rows[(lead_off[rows] == 0) & ~np.append(breaks, False)[rows + 1]]  # a gap may cut a clump short
    stretch = np.cumsum(breaks)[rows]
    sizes = np.bincount(stretch)[stretch]
    x, y = (values - np.bincount(stretch, values)[stretch] / sizes for values in (rows, times[rows]))
    if x @ y <= 0:
        return replace(timing, scatter=math.inf, uncertainty=0)
    period = float(x @ y / (x @ x))
    scatter = float(np.std(y / period - x))
    return replace(timing, period=period, scatter=scatter, uncertainty=scatter / float(np.std(x)) / 2)


def measure(times: Samples, lead_off: Samples) -> Timing | None:
    """How unwrapped times behave, or None if they show no steady pace."""
    timing = _as_exact(np.diff(times)) or _as_arrivals(times)
    return timing and _refine(times, lead_off, _refine(times, lead_off, timing))


def rounded_rate(fs: float, uncertainty: float) -> float:
    """The roundest rate that the times allow: 130 Hz, and not 129.99997."""
    for decimals in range(3):
        if abs(round(fs, decimals) - fs) <= fs * min(1e-3, max(uncertainty, 1e-6)):
            return round(fs, decimals)
    return float(f"{fs:.7g}")
