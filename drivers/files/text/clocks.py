"""Which columns keep a table's time, and the sample rate that follows."""

from dataclasses import dataclass, replace

import numpy as np

from drivers.files.text.cells import Kind
from drivers.files.text.gaps import Timing, Unwrapper
from drivers.files.text.heading import Column
from drivers.files.text.names import is_count, is_time
from drivers.files.text.timing import COUNTER, measure, rounded_rate
from drivers.files.units import seconds_per
from drivers.source import Samples, SourceError

_DAY_CYCLES_S = (3600.0, 12 * 3600.0, 24 * 3600.0)
# Where a clock of 16 to 32 bits starts again, also after it has been divided by a thousand or a million.
_BINARY_CYCLES = (2.0**16, 2.0**24, 2.0**31, 2.0**32, 2.0**32 / 1e3, 2.0**32 / 1e6)
# The units are at least a thousand times apart, so only one of them can give a rate in this range.
_LIKELY_HZ = (30, 30_000)
_UNITS = ("s", "ms", "us", "ns", "days")  # spreadsheets count in days
_EPOCH_MS = 1e11  # and more: milliseconds since 1970, not a count of rows
_AGREEMENT = 0.02


@dataclass(frozen=True)
class Clock:
    """A column that shows where samples were lost: a time, or a counter of rows."""

    column: Column
    cycles: tuple[float, ...]
    timing: Timing
    scatter: float = 0.0
    uncertainty: float = 0.0
    unit: str | None = None  # of a time, if it is known or can be told

    @property
    def is_counter(self) -> bool:
        return self.timing is COUNTER

    @property
    def unit_is_stated(self) -> bool:
        return self.column.kind is Kind.CLOCK or bool(seconds_per(self.column.unit))

    @property
    def fs(self) -> float | None:
        tick_s = seconds_per(self.unit or "")
        return rounded_rate(1 / (self.timing.period * tick_s), self.uncertainty) if tick_s else None

    def unwrapper(self) -> Unwrapper:
        return Unwrapper(self.cycles, counter=self.is_counter)

    def describe(self) -> str:
        what = "times" if self.timing.exact else "clumped arrival times"
        title = f"'{self.column.name}'" if is_time(self.column.name) else self.column.index
        unit = (
            ""
            if self.column.kind is Kind.CLOCK
            else f", {'in' if self.unit_is_stated else 'taken as'} {self.unit}"
        )
        return f"the {what} in column {title}{unit}"


def _as_counter(column: Column, values: Samples) -> Clock | None:
    values = values[~np.isnan(values)]
    steps = np.diff(values)
    if column.kind is Kind.CLOCK or seconds_per(column.unit) or values[0] > _EPOCH_MS:
        return None
    if np.mean(steps == 1) < (0.98 if is_time(column.name) else 0.7):
        return None
    cycle = float(values.max() - values.min() + 1)
    turns = steps[steps < 0]
    is_binary = len(turns) and np.log2(cycle).is_integer()
    is_repeated = len(turns) >= 2 and np.mean(turns == 1 - cycle) > 0.6
    return Clock(column, (cycle,) if is_binary or is_repeated else (), COUNTER)


def _as_time(column: Column, values: Samples, lead_off: Samples) -> Clock | None:
    cycles = _DAY_CYCLES_S if column.kind is Kind.CLOCK else _BINARY_CYCLES
    times = Unwrapper(cycles)(values)
    measured = measure(times, lead_off)
    if measured is None:
        return None
    clock = Clock(column, cycles, *measured, unit="s" if column.kind is Kind.CLOCK else column.unit)
    if clock.unit_is_stated:
        return clock
    steps = np.diff(times)
    if not is_time(column.name):
        counts_packets = np.isin(steps, (0, 1)).mean() > 0.95 and times[0] < _EPOCH_MS
        if counts_packets or np.count_nonzero(steps < -clock.timing.longest_step_back) > 2:
            return None
    lowest, highest = _LIKELY_HZ
    likely = [u for u in _UNITS if lowest <= 1 / (clock.timing.period * (seconds_per(u) or 1)) < highest]
    return replace(clock, unit=likely[0] if likely and not is_count(column.name) else None)


def choose_clocks(candidates: list[tuple[Column, Samples]], lead_off: Samples) -> list[Clock]:
    """The columns to find gaps by, in turn: an exact time alone, or a counter and then arrival times."""
    counters = [(clock, values) for column, values in candidates if (clock := _as_counter(column, values))]
    others = [pair for pair in candidates if all(pair[0] is not counter.column for counter, _ in counters)]
    times = [(clock, values) for column, values in others if (clock := _as_time(column, values, lead_off))]

    def merit(clock: Clock) -> tuple[bool, bool, bool, float]:
        named = clock.unit_is_stated or is_time(clock.column.name)
        return clock.unit is not None, clock.timing.exact, named, -round(clock.scatter, 3)

    if not times:
        return [counter for counter, _ in counters[-1:]]
    time, values = max(times, key=lambda pair: merit(pair[0]))
    if time.timing.exact or not counters:
        return [time]
    # The rate is that of the samples taken, the lost ones included.
    counter, counts = counters[-1]
    steps = np.diff(counter.unwrapper()(counts), prepend=np.inf)
    repeats = np.clip(steps, 1, 256).astype(np.int64)
    return [counter, _as_time(time.column, np.repeat(values, repeats), np.repeat(lead_off, repeats)) or time]


def choose_rate(
    name: str, asked: float | None, stated: list[float], clocks: list[Clock]
) -> tuple[float, str]:
    """The sample rate, and where it comes from."""
    clock = clocks[-1] if clocks else None
    measured = clock.fs if clock else None

    def differs(fs: float) -> bool:
        return measured is not None and abs(measured / fs - 1) > _AGREEMENT

    if asked or len(stated) == 1:
        fs = asked or stated[0]
        if not asked and clock and clock.timing.exact and clock.unit_is_stated and differs(fs):
            raise SourceError(
                f"{name} is ambiguous: its header says {fs:g} Hz but its times say {measured:g} Hz; give --fs"
            )
        remark = f", though the times suggest {measured:g} Hz" if differs(fs) else ""
        return fs, ("as asked" if asked else "from the header") + remark
    if clock and measured:
        return measured, f"from {clock.describe()}"
    if stated:
        rates = " and ".join(f"{fs:g} Hz" for fs in stated)
        raise SourceError(f"{name} is ambiguous: its header names {rates}; give the sample rate with --fs")
    if clock:
        raise SourceError(
            f"{name} gives no sample rate, and column {clock.column.index} may count rows or time; "
            "give --fs, or --time-unit if it is time"
        )
    raise SourceError(f"{name} gives no sample rate and has no column of times; give the rate with --fs HZ")
