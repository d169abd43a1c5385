"""Which of a table's columns may keep its time, and which are signals."""

from dataclasses import replace

import numpy as np

from drivers.files.text.cells import Kind
from drivers.files.text.heading import Column
from drivers.files.text.names import is_count, is_time
from drivers.files.text.options import TextOptions
from drivers.leads import Content, advances, find_name
from drivers.source import Samples, SourceError

_MOSTLY = 0.9


def _says_time(column: Column) -> bool:
    return column.kind is Kind.CLOCK or is_time(column.name)


def _may_keep_time(column: Column, values: Samples) -> bool:
    return advances(values) and (
        column.content is Content.UNKNOWN or _says_time(column) or is_count(column.name)
    )


def _is_signal(column: Column, values: Samples) -> bool:
    if column.kind is Kind.NUMBER and column.content is Content.ECG:
        return not _may_keep_time(column, values)
    is_occasional = np.isnan(values).mean() > _MOSTLY  # such as a heart rate beside each beat
    return not (_says_time(column) or advances(values) or is_occasional)


def _asked_time_column(columns: list[Column], wanted: str, name: str) -> Column:
    by_index = {column.index: column for column in columns}
    names = [by_index[index].name if index in by_index else "" for index in range(max(by_index) + 1)]
    index = find_name(names, wanted)
    if index is None or index not in by_index:
        listed = ", ".join(f"{column.index} '{column.name}'".removesuffix(" ''") for column in columns)
        raise SourceError(f"{name} has no numbers in a column '{wanted}'; give --time-column one of {listed}")
    return by_index[index]


def _timekeepers(
    columns: list[Column], values: dict[int, Samples], wanted: str | None, name: str
) -> list[Column]:
    if wanted is None:
        if any(_says_time(column) and advances(-values[column.index]) for column in columns):
            raise SourceError(
                f"the times in {name} run backwards; sort the rows, or give --time-column none and --fs"
            )
        return [column for column in columns if _may_keep_time(column, values[column.index])]
    if wanted.lower() == "none":
        return []
    column = _asked_time_column(columns, wanted, name)
    if not advances(values[column.index]):
        raise SourceError(f"column '{wanted}' of {name} does not advance; check --time-column")
    return [column]


def _with_unit(timekeepers: list[Column], unit: str, name: str) -> Column:
    """The column that the user must mean by giving a unit of time."""
    numeric = [column for column in timekeepers if column.kind is Kind.NUMBER]
    if not numeric:
        raise SourceError(f"{name} has no column of times in numbers; leave out --time-unit")
    meant = max(numeric, key=lambda column: (is_time(column.name), not is_count(column.name), column.index))
    return replace(meant, unit=unit)


def sort_columns(
    columns: list[Column], values: dict[int, Samples], options: TextOptions, name: str
) -> tuple[list[Column], list[Column]]:
    """The columns that may keep the time, and the signals. `values` are the first rows', by column index."""
    timekeepers = _timekeepers(columns, values, options.time_column, name)
    signals = [c for c in columns if c not in timekeepers and _is_signal(c, values[c.index])]
    if not signals:  # a ramp is a signal too, if there is no other
        signals = [column for column in columns if not _says_time(column)][-1:]
        timekeepers = [column for column in timekeepers if column not in signals]
    if not signals:
        raise SourceError(f"{name} holds no ECG: it has no column of numbers but its times")
    if options.time_unit is not None:
        timekeepers = [_with_unit(timekeepers, options.time_unit, name)]
    return timekeepers, signals
