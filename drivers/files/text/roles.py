"""Which of a table's columns may keep its time, which are signals, and which of those is the ECG."""

from dataclasses import replace

import numpy as np

from drivers.files.request import TextOptions
from drivers.files.text.cells import Kind
from drivers.files.text.heading import Column
from drivers.files.text.names import is_count, is_time
from drivers.files.units import millivolts_per
from drivers.leads import Content, advances, find_name
from drivers.source import MILLIVOLTS, UNCALIBRATED, Channel, Samples, SourceError

_WINDOW_S = 2.0  # holds a beat at any heart rate
_MOST_WINDOWS = 30
_FEWEST_LEVELS = 8
_LEAST_SPIKINESS = 6.5  # Gaussian noise has about 4, and a clean ECG over 20
_FEWEST_IN_PACKET = 4
_SCALES = {1e3: "in V", 1.0: "in mV", 1e-3: "in uV", 1e-6: "in nV", None: "of unknown scale (--unit)"}


def _may_keep_time(column: Column) -> bool:
    is_named_so = column.says_time or is_count(column.name)
    return advances(column.values) and (column.content is Content.UNKNOWN or is_named_so)


def _is_signal(column: Column) -> bool:
    if column.kind is Kind.NUMBER and column.content is Content.ECG:
        return not _may_keep_time(column)
    is_occasional = np.isnan(column.values).mean() > 0.9  # such as a heart rate beside each beat
    return not (column.says_time or advances(column.values) or is_occasional)


def _timekeepers(columns: list[Column], wanted: str | None, name: str) -> list[Column]:
    if wanted is None:
        if any(column.says_time and advances(-column.values) for column in columns):
            raise SourceError(
                f"the times in {name} run backwards; sort the rows, or give --time-column none and --fs"
            )
        return list(filter(_may_keep_time, columns))
    if wanted.lower() == "none":
        return []
    names = {column.index: column.name for column in columns}
    index = find_name([names.get(index, "") for index in range(max(names) + 1)], wanted)
    if not (asked := [column for column in columns if column.index == index]):
        listed = ", ".join(f"{column.index} '{column.name}'".removesuffix(" ''") for column in columns)
        raise SourceError(f"{name} has no numbers in a column '{wanted}'; give --time-column one of {listed}")
    if not advances(asked[0].values):
        raise SourceError(f"column '{wanted}' of {name} does not advance; check --time-column")
    return asked


def sort_columns(columns: list[Column], options: TextOptions, name: str) -> tuple[list[Column], list[Column]]:
    """The columns that may keep the time, and the signals."""
    timekeepers = _timekeepers(columns, options.time_column, name)
    signals = [column for column in columns if column not in timekeepers and _is_signal(column)]
    signals = signals or [column for column in columns if not column.says_time][-1:]  # even a ramp
    if not signals:
        raise SourceError(f"{name} holds no ECG: it has no column of numbers but its times or a person's")
    timekeepers = [column for column in timekeepers if column not in signals]
    if options.time_unit is None:
        return timekeepers, signals
    if not (numeric := [column for column in timekeepers if column.kind is Kind.NUMBER]):
        raise SourceError(f"{name} has no column of times in numbers; leave out --time-unit")
    meant = max(numeric, key=lambda column: (is_time(column.name), not is_count(column.name), column.index))
    return [replace(meant, unit=options.time_unit)], signals


def channels_of(signals: list[Column], asked_unit: str | None) -> tuple[list[Channel], list[float | None]]:
    """Each signal's channel, and the millivolts in a unit of its values, if that is known."""
    if asked_unit and asked_unit.lower() not in ("counts", UNCALIBRATED) and not millivolts_per(asked_unit):
        raise SourceError(f"'{asked_unit}' is no unit of voltage; give --unit V, mV, uV or counts")
    channels, scales = [], []
    for place, column in enumerate(signals):
        other = column.content is Content.OTHER and len(signals) > 1
        scales.append(millivolts_per(column.unit if other else asked_unit or column.unit))
        name = column.name or ("ECG" if len(signals) == 1 else f"ch{place}")
        channels.append(Channel(name, MILLIVOLTS if scales[-1] else UNCALIBRATED))
    return channels, scales


def describe_scale(millivolts: float | None) -> str:
    return _SCALES[millivolts]


def is_live(column: Column) -> bool:
    """Whether a column varies as a signal does: not flat, railed, or a flag."""
    return len(np.unique(column.values[~np.isnan(column.values)])) >= _FEWEST_LEVELS


def _spikiness(values: Samples, fs: float) -> float:
    """How far the steepest slope in a typical window stands above the usual slope."""
    values = values[~np.isnan(values)][: int(_MOST_WINDOWS * _WINDOW_S * fs)]
    # Differences over one cycle of each mains frequency take out hum and wander; the sum calms the noise.
    short, long = max(1, round(fs / 60)), max(1, round(fs / 50))
    if len(values) < 10 * long:
        return 0.0
    summed = np.cumsum(values - values[0])
    smooth = summed[short:] - summed[:-short]
    slopes = np.abs(smooth[long:] - smooth[:-long])
    windows = np.array_split(slopes, max(1, int(len(slopes) / (_WINDOW_S * fs))))
    usual = [float(np.percentile(window, 60)) for window in windows]
    return float(
        np.median([w.max() / level if level else 0 for w, level in zip(windows, usual, strict=True)])
    )


def shows_beats(signals: list[Column], fs: float) -> bool:
    return any(_spikiness(column.values, fs) >= _LEAST_SPIKINESS for column in signals)


def likely_signals(signals: list[Column], fs: float) -> list[int]:
    """The places of the columns that may be the ECG, the best first. None may, if several look unlike one."""
    live = [place for place, column in enumerate(signals) if is_live(column)]
    if named := [place for place, column in enumerate(signals) if column.content is Content.ECG]:
        return [place for place in named if place in live] or named
    unnamed = [place for place, column in enumerate(signals) if column.content is Content.UNKNOWN]
    candidates = [place for place in unnamed if place in live] or unnamed
    if len(candidates) == 1:
        return candidates
    scores = {place: _spikiness(signals[place].values, fs) for place in candidates or live}
    needed = max(_LEAST_SPIKINESS, 0.4 * max(scores.values(), default=0))
    return [place for place, score in scores.items() if score >= needed]


def runs_along_rows(values: Samples) -> bool:
    """Whether each row is a packet of one signal's consecutive samples, not a sample of several signals."""
    values = values[~np.isnan(values).any(axis=1)]
    if values.shape[1] < _FEWEST_IN_PACKET or len(values) < 8:
        return False
    along = np.abs(np.diff(values, axis=1)).mean(axis=0).max()
    to_next_row = np.abs(values[1:, 0] - values[:-1, -1]).mean()
    down = np.abs(np.diff(values, axis=0)).mean(axis=0).min()
    return bool(max(along, to_next_row) < 0.7 * down)
