"""Finding the samples that a table's clock or counter shows to be lost.

A row is *late* by its time less its place on the even grid. A delay makes rows late only until the backlog
has arrived; a loss makes every row after it late. So a gap is a lasting step up in lateness.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from drivers.files.request import BLOCK_VALUES, LONGEST_GAP_S
from drivers.files.text.rows import LEAD_OFF, LINE, SHAPE
from drivers.source import Samples, SourceError

_LONGEST_BACKLOG_ROWS = 1 << 14
_PACE_CHECK_S, _PACE_TOLERANCE = 10, 0.05

_Gaps = list[tuple[int, int]]  # a row, and how many samples are missing before it


@dataclass(frozen=True)
class Timing:
    """How a clock behaves. Times are in its own ticks."""

    period: float  # of a sample
    exact: bool  # it tells when each sample was taken, and not when a clump of them arrived
    longest_step: float  # between two rows, that needs no looking into
    tolerance: float  # the most that lateness changes with nothing lost
    window_rows: int  # over which lateness is judged
    longest_step_back: float
    scatter: float = 0.0  # of the times about the even grid, in periods
    uncertainty: float = 0.0  # of the period, as a share of it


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


def find_gaps(times: Samples, start: int, timing: Timing, *, final: bool) -> tuple[int, _Gaps, bool]:
    """Judges the rows from `start` on. The gaps found, and lone wrong times, are taken out of `times`.

    Returns the first row that cannot be judged yet, the gaps, and whether the clock jumps back at that row.
    """
    start = max(start, 1)
    steps = np.diff(times[start - 1 :])
    gaps: _Gaps = []
    is_odd = (steps > timing.longest_step) | (steps < -timing.period / 2)
    for row in (start + np.flatnonzero(is_odd)).tolist():
        step = times[row] - times[row - 1]
        stop = row + 1 + timing.window_rows + int(np.clip(step / timing.period, 0, _LONGEST_BACKLOG_ROWS))
        if stop > len(times) and not final:
            return row, gaps, False
        if row + 1 < len(times):
            before, this, after = times[row - 1 : row + 2]
            if 0 <= after - before <= 2 * timing.longest_step and not before <= this <= after:
                times[row] = (before + after) / 2
                continue
        if step < -timing.longest_step_back and row + 1 < len(times):
            return row, gaps, True
        if stop > len(times) and _ends_in_part_of_a_clump(times, row, timing):
            break
        if step > timing.longest_step and (lost := _lost_before(times, row, min(stop, len(times)), timing)):
            gaps.append((row, lost))
            times[row:] -= lost * timing.period
    return len(times), gaps, False


@dataclass
class GapFiller:
    """Puts rows of missing samples where one column of a stream of rows shows a gap."""

    place: int  # of the clock in a row
    clock_count: int  # the signals come after the clocks
    unwrap: Unwrapper
    timing: Timing
    fs: float
    warn: Callable[[str], None]
    _removed: float = 0.0  # the ticks of all gaps so far
    _rows_done: int = 0
    _checked_time: float = np.nan
    _pace_holds: bool = True

    def __call__(self, pieces: Iterator[Samples]) -> Iterator[Samples]:
        self._held = next(pieces)  # the rows that cannot be judged yet
        self._times = self.unwrap(self._held[:, self.place])  # theirs, after those of a window of rows before
        yield from self._release(final=False)
        for rows in pieces:
            self._held = np.concatenate([self._held, rows])
            self._times = np.append(self._times, self.unwrap(rows[:, self.place]) - self._removed)
            yield from self._release(final=False)
        yield from self._release(final=True)

    def _release(self, *, final: bool) -> Iterator[Samples]:
        rows, times, done = self._held, self._times, 0
        first = len(times) - len(rows)
        settled, gaps, went_back = find_gaps(times, first, self.timing, final=final)
        for row, lost in gaps:
            yield rows[done : (done := row - first)]
            if lost > LONGEST_GAP_S * self.fs:
                raise _broken_clock(rows[done], f"jumps ahead by over {LONGEST_GAP_S // 3600} hours")
            # Missing rows take the times of the row after them, and so look like a backlog to a second clock.
            missing, size = rows[done].copy(), max(1, BLOCK_VALUES // rows.shape[1])
            missing[self.clock_count : SHAPE], missing[LEAD_OFF] = np.nan, 0
            yield from (np.tile(missing, (min(size, lost - start), 1)) for start in range(0, lost, size))
            self._removed += lost * self.timing.period
        self._check_pace(times[first:settled], rows[: settled - first, LINE])
        yield rows[done : settled - first]
        if went_back:
            raise _broken_clock(rows[settled - first], "goes back")
        self._held, self._times = rows[settled - first :], times[max(0, settled - self.timing.window_rows) :]

    def _check_pace(self, times: Samples, lines: Samples) -> None:
        """The rate is measured once, at the start, so the user must hear if it does not last."""
        span = max(round(_PACE_CHECK_S * self.fs), 8 * self.timing.window_rows)
        checked = slice(-self._rows_done % span, None, span)
        self._rows_done += len(times)
        for time, line in zip(times[checked], lines[checked], strict=True):
            stretch = (time - self._checked_time) / (span * self.timing.period)
            self._checked_time = time
            if self._pace_holds and abs(stretch - 1) > _PACE_TOLERANCE:
                self._pace_holds = False
                self.warn(
                    f"near line {line:.0f} the rows are not at {self.fs:g} Hz, to judge by their times; "
                    f"heart rates there are out by {abs(stretch - 1):.0%}"
                )


def _broken_clock(row: Samples, fault: str) -> SourceError:
    return SourceError(
        f"the time {fault} at line {row[LINE]:.0f}, as if a new recording began; to read on from there give "
        "--header-rows, or to ignore the times give --time-column none and --fs"
    )
