"""The decisions about a text table, all made from its first rows."""

from dataclasses import dataclass, replace

import numpy as np

from drivers.files.request import Request
from drivers.files.text.cells import Kind
from drivers.files.text.clocks import Clock, choose_clocks, choose_rate
from drivers.files.text.dialect import Table
from drivers.files.text.heading import Column, read_columns
from drivers.files.text.likeness import likely_signals, runs_along_rows
from drivers.files.text.names import is_count, is_time, without_unit
from drivers.files.text.options import TextOptions
from drivers.files.text.rows import LEAD_OFF, RowReader
from drivers.files.text.stated_rate import stated_rates
from drivers.files.text.timing import advances
from drivers.files.units import millivolts_per
from drivers.leads import Content, find_name, list_channels
from drivers.source import MILLIVOLTS, UNCALIBRATED, Channel, Samples, SourceError, StreamInfo

_NO_UNIT = ("counts", UNCALIBRATED)


@dataclass(frozen=True)
class Plan:
    clocks: list[Clock]
    signals: list[Column]
    scales: list[float]  # from each channel's values in the file to its unit in the stream
    in_packets: bool  # the signal columns are consecutive samples of one channel
    info: StreamInfo  # whose length is that of the first rows
    assumptions: str


def _keeps_time(column: Column, values: Samples) -> bool:
    if column.kind is Kind.CLOCK:
        return True
    if column.content is Content.ECG:
        return (is_time(column.name) or is_count(column.name)) and advances(values)
    return is_time(column.name) or advances(values)


def _asked_time_column(columns: list[Column], wanted: str, name: str) -> Column:
    names = [""] * (columns[-1].index + 1)
    for column in columns:
        names[column.index] = column.name
    index = find_name(names, wanted)
    for column in columns:
        if column.index == index:
            return column
    listed = ", ".join(f"{column.index} '{column.name}'".removesuffix(" ''") for column in columns)
    raise SourceError(
        f"{name} has no column '{wanted}' of numbers or times; give --time-column one of {listed}"
    )


def _sort_columns(
    columns: list[Column], values: dict[int, Samples], options: TextOptions, name: str
) -> tuple[list[Column], list[Column]]:
    """The columns that may keep the time, and the signals."""
    keepers = [column for column in columns if _keeps_time(column, values[column.index])]
    timed = [
        column for column in keepers if advances(values[column.index]) and column.content is not Content.OTHER
    ]
    if options.time_column is not None and options.time_column.lower() == "none":
        timed = []
    elif options.time_column is not None:
        timed = [_asked_time_column(columns, options.time_column, name)]
        if not advances(values[timed[0].index]):
            raise SourceError(
                f"column '{options.time_column}' of {name} does not advance; check --time-column"
            )
    signals = [column for column in columns if column not in keepers and column not in timed]
    if not signals:  # a ramp is a signal too, if there is no other
        signals = [column for column in columns if column.kind is Kind.NUMBER and not is_time(column.name)][
            -1:
        ]
        timed = [column for column in timed if column not in signals]
    if not signals:
        raise SourceError(f"{name} holds no ECG: it has no column of numbers but its times")
    if options.time_unit is not None:
        numeric = [column for column in timed if column.kind is Kind.NUMBER]
        if not numeric:
            raise SourceError(f"{name} has no column of times in numbers; leave out --time-unit")
        best = max(
            numeric, key=lambda column: (is_time(column.name), not is_count(column.name), column.index)
        )
        timed = [replace(best, unit=options.time_unit)]
    return timed, signals


def _check_order(columns: list[Column], values: dict[int, Samples], name: str) -> None:
    for column in columns:
        if (column.kind is Kind.CLOCK or is_time(column.name)) and advances(-values[column.index]):
            raise SourceError(
                f"the times in {name} run backwards; sort the rows, or give --time-column none and --fs"
            )


def _channels(signals: list[Column], asked_unit: str | None) -> tuple[list[Channel], list[float]]:
    if asked_unit is not None and asked_unit.lower() not in _NO_UNIT and not millivolts_per(asked_unit):
        raise SourceError(f"'{asked_unit}' is no unit of voltage; give --unit V, mV, uV or counts")
    channels, scales = [], []
    for place, column in enumerate(signals):
        other = column.content is Content.OTHER and len(signals) > 1
        scale = millivolts_per(column.unit if other else asked_unit or column.unit)
        name = column.name or ("ECG" if len(signals) == 1 else f"ch{place}")
        channels.append(Channel(name, MILLIVOLTS if scale else UNCALIBRATED))
        scales.append(scale or 1.0)
    return channels, scales


def _describe_unit(channel: Channel, scale: float) -> str:
    if not channel.calibrated:
        return "of unknown scale (--unit)"
    return "in " + {1e3: "V", 1.0: "mV", 1e-3: "uV", 1e-6: "nV"}[scale]


def make_plan(
    table: Table, header: list[str], body: str, name: str, request: Request, options: TextOptions
) -> Plan:
    """Studies a table's header and the first lines of its body."""
    columns = read_columns(header, table, [*map(str, request.leads), options.time_column or ""])
    if not columns:
        raise SourceError(f"{name} holds no ECG: its only numbers describe a person")
    reader = RowReader(table, [column.index for column in columns], options.empty_rows, lambda _: None)
    rows = reader.read(body)

    values = {column.index: rows[:, place] for place, column in enumerate(columns)}

    if options.time_column is None:
        _check_order(columns, values, name)
    timed, signals = _sort_columns(columns, values, options, name)
    samples = np.column_stack([values[column.index] for column in signals])
    in_packets = not request.leads and runs_along_rows(samples)
    per_row = len(signals) if in_packets else 1
    clocks = choose_clocks(
        [(column, np.repeat(values[column.index], per_row)) for column in timed],
        np.repeat(rows[:, LEAD_OFF], per_row),
    )
    fs, rate_origin = choose_rate(name, request.fs, stated_rates(header), clocks)

    channels, scales = _channels([replace(signals[0], name="")] if in_packets else signals, options.unit)
    likely = (
        [0]
        if len(channels) == 1 and signals[0].content is not Content.OTHER
        else likely_signals(signals, samples, fs)
    )
    if not likely and not request.leads:
        raise SourceError(
            f"no column of {name} is named as an ECG or looks like one; "
            f"give --lead one of {list_channels(channels)}"
        )
    leads = request.choose_leads(name, channels, likely)
    chosen = request.describe_leads(channels, leads) if len(channels) > 1 else "the signal"
    if in_packets:
        chosen = f"one signal, {per_row} samples to a row (--lead takes a column alone),"
    assumptions = f"{chosen} {_describe_unit(channels[leads[0]], scales[leads[0]])}; {fs:g} Hz {rate_origin}"
    channels = [replace(c, name=without_unit(c.name)) if c.calibrated else c for c in channels]
    info = StreamInfo(name, fs, tuple(channels), leads, length=len(rows) * per_row)
    return Plan(clocks, signals, scales, in_packets, info, assumptions)
