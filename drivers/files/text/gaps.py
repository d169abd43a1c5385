"""Finding the samples that a table's clock or counter shows to be lost.

A row is *late* by its time less its place on the even grid. A delay makes rows late only until the backlog
has arrived; a loss makes every row after it late. So a gap is a lasting step up in lateness.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from drivers.files.request import BLOCK_VALUES, LONGEST_GAP_S
from drivers.files.text.rows import LEAD_OFF, LINE
from drivers.source import Samples, SourceError

_LONGEST_BACKLOG_ROWS = 1 << 14
_PACE_CHECK_S, _PACE_TOLERANCE = 10, 0.05


@dataclass(frozen=True)
class Timing:
    """How a clock behaves. Times are in its own ticks."""

    period: float  # of a sample
    exact: bool  # it tells when each sample was taken, and not when a clump of them arrived
    longest_step: float  # between two rows, that needs no looking into
    tolerance: float  # the most that lateness changes with nothing lost
    window_rows: int  # over which lateness is judged
    longest_step_back: float


class Unwrapper:
    """Makes a clock run on where it starts again from zero, and through rows that have no time."""

    def __init__(self, cycles: tuple[float, ...], *, counter: bool = False) -> None:
        self._cycles = cycles
        self._reach = 1 if counter else 1 / 8  # of a cycle; a longer step across zero is a restart
        self._last, self._turned = np.nan, 0.0

    def __call__(self, times: Samples) -> Samples:
        known = ~np.isnan(times)
        if not known.any():
            return np.full(len(times), self._last + self._turned)
        times = np.append(times[known.argmax()] if np.isnan(self._last) else self._last, times)
        if not known.all():
            times = times[np.maximum.accumulate(np.arange(len(times)) * np.append(True, known))]
        steps = np.diff(times)
        turns = np.zeros(len(steps))
        back = np.flatnonzero(steps < 0)
        for cycle in self._cycles:
            across = steps[back] + cycle
            turns[back[(across >= 0) & (across <= self._reach * cycle)]] = cycle
        turned = self._turned + np.cumsum(turns)
        self._last, self._turned = times[-1], turned[-1]
        unwrapped: Samples = times[1:] + turned
        return unwrapped


class Scan(NamedTuple):
    settled: int  # the rows before this one need no more rows after them to be judged
    gaps: list[tuple[int, int]]  # a row, and how many samples are missing before it
    went_back: bool  # the clock has jumped back at row `settled`


def _lost_before(times: Samples, row: int, stop: int, timing: Timing) -> int:
    start = max(0, row - timing.window_rows)
    lateness = times[start:stop] - timing.period * np.arange(stop - start)
    before, after = lateness[: row - start], lateness[row - start :]
    # Arrival is never early, so its least lateness is the truth. An exact clock errs either way.
    loss = after.min() - (np.sort(before)[len(before) // 2] if timing.exact else before.min())
    if loss <= timing.tolerance:
        return 0
    silence = times[row] - times[row - 1] - timing.period
    if timing.exact and abs(loss - silence) < 2 * timing.period:
        loss = silence
    # More lateness than this one silence can explain is drift.
    return round(min(float(min(loss, silence + timing.longest_step)) / timing.period, 1e15))


def _ends_in_part_of_a_clump(times: Samples, row: int, timing: Timing) -> bool:
    """Coarsely rounded times come in clumps, and the file's end may cut the last one short of its backlog."""
    clump_before = np.count_nonzero(times[:row] == times[row - 1])
    usual_step = clump_before > 1 and times[row] - times[row - 1] < 1.5 * clump_before * timing.period
    return bool(usual_step and times[-1] == times[row])


def find_gaps(times: Samples, start: int, timing: Timing, *, final: bool) -> Scan:
    """Judges the rows from `start` on. The gaps found, and lone wrong times, are taken out of `times`."""
    start = max(start, 1)
    steps = np.diff(times[start - 1 :])
    gaps: list[tuple[int, int]] = []
    for row in (
        start + np.flatnonzero((steps > timing.longest_step) | (steps < -timing.period / 2))
    ).tolist():
        step = times[row] - times[row - 1]
        stop = row + 1 + timing.window_rows + int(np.clip(step / timing.period, 0, _LONGEST_BACKLOG_ROWS))
        if stop > len(times) and not final:
            return Scan(row, gaps, False)
        if row + 1 < len(times):
            before, this, after = times[row - 1 : row + 2]
            if 0 <= after - before <= 2 * timing.longest_step and not before <= this <= after:
                times[row] = (before + after) / 2
                continue
        if step < -timing.longest_step_back and row + 1 < len(times):
            return Scan(row, gaps, True)
        if stop > len(times) and _ends_in_part_of_a_clump(times, row, timing):
            break
        if step > timing.longest_step and (lost := _lost_before(times, row, min(stop, len(times)), timing)):
            gaps.append((row, lost))
            times[row:] -= lost * timing.period
    return Scan(len(times), gaps, False)


class GapFiller:
    """Puts rows of missing samples where one column of a stream of rows shows a gap."""

    def __init__(
        self,
        place: int,
        unwrap: Unwrapper,
        timing: Timing,
        signals: slice,
        fs: float,
        warn: Callable[[str], None],
    ) -> None:
        self._place, self._unwrap, self._timing, self._signals = place, unwrap, timing, signals
        self._fs, self._warn = fs, warn
        self._times = np.empty(0)  # of the held rows, after those of a window of rows before them
        self._held: Samples | None = None
        self._removed = 0.0  # the ticks of all gaps so far
        self._rows_done = 0
        self._checked_time = np.nan
        self._pace_holds = True

    def fill(self, pieces: Iterator[Samples], name: str) -> Iterator[Samples]:
        try:
            for rows in pieces:
                yield from self._push(rows, name, final=False)
        except SourceError:
            yield from self._flush(name)
            raise
        yield from self._flush(name)

    def _flush(self, name: str) -> Iterator[Samples]:
        if self._held is not None and len(self._held):
            if self._is_stray(self._held[-1], self._times[-2:]):
                self._held, self._times = self._held[:-1], self._times[:-1]
            yield from self._push(self._held[:0], name, final=True)

    def _is_stray(self, row: Samples, two_times: Samples) -> bool:
        """Whether the first or the last row is over a second out of line: a row cut short, or of totals."""
        stray = bool(np.ptp(two_times) > self._timing.longest_step + self._fs * self._timing.period)
        if stray:
            self._warn(f"line {row[LINE]:.0f} is passed over, as its time is far from its neighbour's")
        return stray

    def _push(self, rows: Samples, name: str, *, final: bool) -> Iterator[Samples]:
        times = np.append(self._times, self._unwrap(rows[:, self._place]) - self._removed)
        if self._held is not None:
            rows = np.concatenate([self._held, rows])
        elif len(rows) > 2 and self._is_stray(rows[0], times[:2]):
            rows, times = rows[1:], times[1:]
        self._held, first = None, len(times) - len(rows)
        scan = find_gaps(times, first, self._timing, final=final)
        done = 0
        for row, lost in scan.gaps:
            yield rows[done : row - first]
            done = row - first
            if lost > LONGEST_GAP_S * self._fs:
                raise _broken_clock(name, rows[done], f"jumps ahead by over {LONGEST_GAP_S // 3600} hours")
            yield from self._missing_rows(rows[done], lost)
            self._removed += lost * self._timing.period
        yield rows[done : scan.settled - first]
        if scan.went_back:
            raise _broken_clock(name, rows[scan.settled - first], "goes back")
        self._check_pace(times[first : scan.settled], rows[: scan.settled - first, LINE])
        self._held = rows[scan.settled - first :]
        self._times = times[max(0, scan.settled - self._timing.window_rows) :]

    def _check_pace(self, times: Samples, lines: Samples) -> None:
        """The rate is measured once, at the start, so the user must hear if it does not last."""
        span = max(round(_PACE_CHECK_S * self._fs), 8 * self._timing.window_rows)
        checked = slice(-self._rows_done % span, None, span)
        self._rows_done += len(times)
        for time, line in zip(times[checked], lines[checked], strict=True):
            stretch = (time - self._checked_time) / (span * self._timing.period)
            self._checked_time = time
            if self._pace_holds and abs(stretch - 1) > _PACE_TOLERANCE:
                self._pace_holds = False
                self._warn(
                    f"near line {line:.0f} the rows are not at {self._fs:g} Hz, to judge by their times; "
                    f"heart rates there are out by {abs(stretch - 1):.0%}"
                )

    def _missing_rows(self, following: Samples, count: int) -> Iterator[Samples]:
        """They take the times of the row after them, and so look like a backlog to a second clock."""
        row = following.copy()
        row[self._signals], row[LEAD_OFF] = np.nan, 0
        size = max(1, BLOCK_VALUES // len(row))
        for start in range(0, count, size):
            yield np.tile(row, (min(size, count - start), 1))


def _broken_clock(name: str, row: Samples, fault: str) -> SourceError:
    return SourceError(
        f"the time in {name} {fault} at line {row[LINE]:.0f}, as if a new recording began; to read on from "
        "there give --header-rows, or to ignore the times give --time-column none and --fs"
    )
