"""Which columns keep a table's time, and the sample rate that follows."""

from dataclasses import dataclass, replace

import numpy as np

from drivers.files.text.cells import Kind
from drivers.files.text.gaps import Timing, Unwrapper
from drivers.files.text.heading import Column
from drivers.files.text.names import is_count, is_time
from drivers.files.text.roles import shows_beats
from drivers.files.text.timing import COUNTER, measure, rounded_rate
from drivers.files.units import seconds_per
from drivers.source import Samples, SourceError

_DAY_CYCLES_S = (3600.0, 12 * 3600.0, 24 * 3600.0)
# Where a clock of 16 to 32 bits starts again, also after it has been divided by a thousand or a million.
_BINARY_CYCLES = (2.0**16, 2.0**24, 2.0**31, 2.0**32, 2.0**32 / 1e3, 2.0**32 / 1e6)
# The units are at least a thousand times apart, so only one of them can give a rate in this range.
_LIKELY_HZ = (30, 30_000)
_UNITS = ("s", "ms", "us", "ns", "days")  # spreadsheets count in days
_SURELY_FAST_HZ = 4096  # a higher rate may be a slow one, with times in a unit a thousand times as long
_UNIX_YEARS_S = (1e9, 3e9)  # 2001 to 2065
_EPOCH_MS = 1e11  # and more: milliseconds since 1970, not a count of rows
_AGREEMENT = 0.02


@dataclass(frozen=True)
class Clock:
    """A column that shows where samples were lost: a time, or a counter of rows."""

    column: Column
    cycles: tuple[float, ...]
    timing: Timing
    unit: str | None = None  # of a time, if it is known or can be told

    @property
    def unit_is_stated(self) -> bool:
        return self.column.kind is Kind.CLOCK or bool(seconds_per(self.column.unit))

    @property
    def fs(self) -> float | None:
        tick_s = seconds_per(self.unit or "")
        return rounded_rate(1 / (self.timing.period * tick_s), self.timing.uncertainty) if tick_s else None

    def unwrapper(self) -> Unwrapper:
        return Unwrapper(self.cycles, counter=self.timing is COUNTER)

    def describe(self) -> str:
        what = "times" if self.timing.exact else "clumped arrival times"
        title = f"'{self.column.name}'" if is_time(self.column.name) else self.column.index
        unit = f", {'in' if self.unit == self.column.unit else 'taken as'} {self.unit}"
        return f"the {what} in column {title}{unit * (self.column.kind is not Kind.CLOCK)}"


def _as_counter(column: Column) -> Clock | None:
    values = column.values[~np.isnan(column.values)]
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


def _likely_unit(first_time: float, period: float, signals: list[Column]) -> str | None:
    """The unit in which the times are a Unix date, or else give a likely rate."""
    rates = {unit: 1 / (period * (seconds_per(unit) or 1)) for unit in _UNITS}
    for unit, fs in rates.items():
        is_date = _UNIX_YEARS_S[0] < first_time / (period * fs) < _UNIX_YEARS_S[1]
        if unit != "days" and is_date and fs > 2:  # a microsecond clock passes 1e9 too, after 17 minutes
            return unit
    likely = next((unit for unit, fs in rates.items() if _LIKELY_HZ[0] <= fs < _LIKELY_HZ[1]), None)
    if likely in _UNITS[1:-1] and rates[likely] > _SURELY_FAST_HZ and not shows_beats(signals, rates[likely]):
        return _UNITS[_UNITS.index(likely) - 1]
    return likely


def _as_time(column: Column, lead_off: Samples, signals: list[Column]) -> Clock | None:
    cycles = _DAY_CYCLES_S if column.kind is Kind.CLOCK else _BINARY_CYCLES
    times = Unwrapper(cycles)(column.values)
    if not (timing := measure(times, lead_off)):
        return None
    clock = Clock(column, cycles, timing, unit="s" if column.kind is Kind.CLOCK else column.unit)
    if clock.unit_is_stated:
        # 8.004 ms may be 8,004 with a point between thousands, or seconds under the wrong name.
        fs, unit = clock.fs or 0, _likely_unit(times[0], timing.period, signals)
        is_misnamed = unit and fs >= _LIKELY_HZ[1] and not shows_beats(signals, fs)
        return replace(clock, unit=unit) if is_misnamed else clock
    steps = np.diff(times)
    if not is_time(column.name):
        counts_packets = np.isin(steps, (0, 1)).mean() > 0.95 and times[0] < _EPOCH_MS
        if counts_packets or np.count_nonzero(steps < -clock.timing.longest_step_back) > 2:
            return None
    unit = None if is_count(column.name) else _likely_unit(times[0], clock.timing.period, signals)
    return replace(clock, unit=unit)


def choose_clocks(columns: list[Column], lead_off: Samples, signals: list[Column]) -> list[Clock]:
    """The columns to find gaps by, in turn: an exact time alone, or a counter and then arrival times."""
    counters = [clock for column in columns if (clock := _as_counter(column))]
    others = [column for column in columns if all(column is not counter.column for counter in counters)]
    times = [clock for column in others if (clock := _as_time(column, lead_off, signals))]

    def merit(clock: Clock) -> tuple[bool, bool, bool, float]:
        named = clock.unit_is_stated or is_time(clock.column.name)
        return clock.unit is not None, clock.timing.exact, named, -round(clock.timing.scatter, 3)

    if not times:
        return counters[-1:]
    time = max(times, key=merit)
    if time.timing.exact or not counters:
        return [time]
    # The rate is that of the samples taken, the lost ones included.
    steps = np.diff(counters[-1].unwrapper()(counters[-1].column.values), prepend=np.inf)
    repeats = np.clip(steps, 1, 256).astype(np.int64)
    filled = replace(time.column, values=time.column.values.repeat(repeats))
    return [counters[-1], _as_time(filled, lead_off.repeat(repeats), signals) or time]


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
