"""The decisions about a text table, all made from its first rows."""

from dataclasses import dataclass, replace

import numpy as np

from drivers.files.request import Request
from drivers.files.text.clocks import Clock, choose_clocks, choose_rate
from drivers.files.text.dialect import Table
from drivers.files.text.heading import Column, read_columns
from drivers.files.text.likeness import likely_signals, runs_along_rows, take_turns
from drivers.files.text.names import is_channel_label, without_unit
from drivers.files.text.options import TextOptions
from drivers.files.text.roles import sort_columns
from drivers.files.text.rows import LEAD_OFF, LINE, RowReader
from drivers.files.text.stated_rate import stated_rates
from drivers.files.units import millivolts_per
from drivers.leads import Content
from drivers.source import MILLIVOLTS, UNCALIBRATED, Channel, Samples, SourceError, StreamInfo

_NO_UNIT = ("counts", UNCALIBRATED)
_LABELLED_ROWS = 2000


@dataclass(frozen=True)
class Plan:
    clocks: list[Clock]
    signals: list[Column]
    scales: list[float]  # from each channel's values in the file to its unit in the stream
    in_packets: bool  # the signal columns are consecutive samples of one channel
    info: StreamInfo  # whose length is that of the first rows
    assumptions: str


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


def _label_column(
    table: Table, columns: list[Column], body: str, lines: Samples, lead: Samples
) -> int | None:
    """In a table with a row for each sample of each signal, the column that says which signal it is."""
    places = lines[:_LABELLED_ROWS].astype(np.int64) - table.header_rows - 1
    every_row = table.dialect.rows(body.split("\n", places[-1] + 1)[:-1])
    rows = [every_row[place] for place in places]
    worded = [index for index in range(min(map(len, rows))) if index not in table.kinds]
    for index in worded + [column.index for column in columns if is_channel_label(column.name)]:
        if take_turns(["".join(row[index : index + 1]) for row in rows], lead[: len(rows)]):
            return index
    return None


def make_plan(
    table: Table, header: list[str], body: str, name: str, request: Request, options: TextOptions
) -> Plan:
    """Studies a table's header and the first lines of its body."""
    columns = read_columns(header, table, [*map(str, request.leads), options.time_column or ""])
    if not columns:
        raise SourceError(f"{name} holds no ECG: its only numbers describe a person")
    reader = RowReader(table, [column.index for column in columns], options.empty_rows, lambda _: None)
    rows = reader.read(body)
    if not len(rows):
        raise SourceError(f"{name} has no rows of samples after its header; check --header-rows")
    values = {column.index: rows[:, place] for place, column in enumerate(columns)}
    timekeepers, signals = sort_columns(columns, values, options, name)
    samples = np.column_stack([values[column.index] for column in signals])

    in_packets = not request.leads and runs_along_rows(samples)
    per_row = len(signals) if in_packets else 1
    clocks = choose_clocks(
        [(column, np.repeat(values[column.index], per_row)) for column in timekeepers],
        np.repeat(rows[:, LEAD_OFF], per_row),
    )
    fs, rate_origin = choose_rate(name, request.fs, stated_rates(header), clocks)

    channels, scales = _channels([replace(signals[0], name="")] if in_packets else signals, options.unit)
    likely = [0] if in_packets else likely_signals(signals, samples, fs)
    leads = request.choose_leads(name, channels, likely)
    if (label := _label_column(table, columns, body, rows[:, LINE], samples[:, leads[0]])) is not None:
        raise SourceError(
            f"the rows of {name} hold several signals in turn, told apart by column {label}; "
            "keep the rows of one signal, or save a column for each"
        )
    chosen = request.describe_leads(channels, leads) if len(channels) > 1 else "the signal"
    if in_packets:
        chosen = f"one signal, {per_row} samples to a row (--lead takes a column alone),"
    assumptions = f"{chosen} {_describe_unit(channels[leads[0]], scales[leads[0]])}; {fs:g} Hz {rate_origin}"
    channels = [replace(c, name=without_unit(c.name)) if c.calibrated else c for c in channels]
    info = StreamInfo(name, fs, tuple(channels), leads, length=len(rows) * per_row)
    return Plan(clocks, signals, scales, in_packets, info, assumptions)
