"""EDF, EDF+ and BDF files, read in chunks through `edfio`."""

import re
import warnings
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any, BinaryIO

import edfio
import numpy as np

from drivers.files.request import (
    BLOCK_VALUES,
    LONGEST_GAP_S,
    Request,
    check_channel_count,
    missing_samples,
    plan_stream,
)
from drivers.files.units import printable, stream_unit
from drivers.leads import likely_leads
from drivers.source import UNCALIBRATED, Block, Channel, Samples, Source, SourceError

# The header is one part for the file and one for each signal, all of this size. Their fields, in bytes:
_PART_BYTES = 256
_FILE_FIELDS = {"version": 8, "unused": 176, "size": 8, "kind": 44, "records": 8, "record_s": 8, "signals": 4}
_SIGNAL_FIELDS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical_min": 8,
    "physical_max": 8,
    "digital_min": 8,
    "digital_max": 8,
    "filters": 80,
    "samples": 8,
    "reserved": 32,
}
_NUMERAL = re.compile(rb"[-+]?[\d.,]+([eE][-+]?\d+)?")
_ONSET = re.compile(rb"[+-]\d+([.,]\d*)?(?=[\x14\x15])")

_Fields = dict[str, list[bytes]]


def _read_fields(file: BinaryIO, widths: dict[str, int], count: int) -> _Fields:
    """The fields, each `count` times in a row, as the specification would have had them written."""
    fields = {name: [file.read(width) for _ in range(count)] for name, width in widths.items()}
    if any(len(field) < widths[name] for name in fields for field in fields[name]):
        raise ValueError("the header is cut short")
    return {name: [_standard(field, name) for field in fields[name]] for name in fields}


def _standard(field: bytes, name: str) -> bytes:
    """Programs end a field with NUL as C does, or write a number with their country's decimal comma."""
    field = field.strip(b" \0").partition(b"\0")[0].strip()
    if name == "label" or not _NUMERAL.fullmatch(field):
        return field
    return re.sub(rb"(?<=\d)\.0*$", b"", field.replace(b",", b"."))


def _written(fields: _Fields, widths: dict[str, int]) -> bytes:
    return b"".join(field.ljust(width) for name, width in widths.items() for field in fields[name])


def _channel(signal: Any, index: int, bits: int) -> tuple[Channel, float]:
    """A signal's channel, and the factor that takes edfio's values to the channel's unit."""
    name = printable(signal.label) or f"ch{index}"
    unit, scale = stream_unit(signal.physical_dimension)
    try:
        physical_span = signal.physical_max - signal.physical_min
        counts_per_unit = (signal.digital_max - signal.digital_min) / physical_span
    except (ValueError, ZeroDivisionError):
        counts_per_unit = 0
    if not counts_per_unit:  # edfio then gives the counts themselves
        return Channel(name, UNCALIBRATED, 1, 0, bits), 1
    zero = signal.digital_max - signal.physical_max * counts_per_unit
    # A symmetric physical range puts zero halfway between two counts, so half counts make the whole grid.
    for parts in (1, 2):
        if counts_per_unit > 0 and abs(parts * zero - round(parts * zero)) < 1e-6:
            grid = parts * counts_per_unit / scale, round(parts * zero), bits + parts - 1
            return Channel(name, unit, *grid), scale
    return Channel(name, unit), scale


class EdfSource(Source):
    """An EDF or BDF file. The pauses of a discontinuous one are gaps.

    edfio would load a whole BDF file, so it is shown the header with a few data records at a time.
    """

    _header: bytes
    _records: int
    _sample_bytes: int
    _record_bytes: int
    _onset_at: int | None  # where in a data record its time is written, if the records are not contiguous

    def __init__(self, path: Path, request: Request) -> None:
        self._path = path
        try:
            self._read_layout()
            empty = self._decode(b"")
            rates = [signal.sampling_frequency for signal in empty.signals]
            self._record_s = empty.data_record_duration
        except (ValueError, ZeroDivisionError, IndexError, UnboundLocalError) as error:
            raise SourceError(
                f"{path.name} has a damaged or truncated EDF header; export it again"
            ) from error
        described = [_channel(signal, i, 8 * self._sample_bytes) for i, signal in enumerate(empty.signals)]
        channels = [channel for channel, _ in described]
        info, carried = plan_stream(path.name, channels, rates, request, likely_leads(channels))
        self._scales = {index: described[index][1] for index in carried}
        self._per_record = empty.signals[carried[0]].samples_per_data_record
        self._records_on_disk = (path.stat().st_size - len(self._header)) // self._record_bytes
        if 0 < self._records < self._records_on_disk:
            note = f"the header counts {self._records} data records; the bytes after them are not read"
            info = replace(info, notes=(*info.notes, note))
        self._records = self._records or self._records_on_disk  # a recorder writes -1 until it has finished
        if not self._records:
            raise SourceError(f"{path.name} holds no samples, only a header")
        self.info = replace(
            info, length=None if self._onset_at is not None else self._records * self._per_record
        )

    def _read_layout(self) -> None:
        """A header that edfio can read, and where the data records and their times are."""
        with self._path.open("rb") as file:
            general = _read_fields(file, _FILE_FIELDS, 1)
            count = int(general["signals"][0])
            check_channel_count(self._path.name, count)
            signals = _read_fields(file, _SIGNAL_FIELDS, count)
        self._records = int(general["records"][0]) if general["records"][0].isdigit() else 0
        general |= {"unused": [b""], "size": [b"%d" % ((1 + count) * _PART_BYTES)], "records": [b"-1"]}
        self._header = _written(general, _FILE_FIELDS) + _written(signals, _SIGNAL_FIELDS)
        self._sample_bytes = 3 if general["version"][0].startswith(b"\xff") else 2
        sizes = [int(samples) * self._sample_bytes for samples in signals["samples"]]
        if min(sizes) < 0:
            raise ValueError("a signal has fewer than no samples")
        self._record_bytes = sum(sizes)
        self._onset_at = None
        if general["kind"][0][:5].endswith(b"+D"):
            annotated = [b"DF Annotations" in label for label in signals["label"]]
            self._onset_at = sum(sizes[: annotated.index(True)])

    def _decode(self, records: bytes) -> Any:
        read = edfio.read_bdf if self._sample_bytes == 3 else edfio.read_edf
        with warnings.catch_warnings(action="ignore"):  # that the header counts other records than these
            return read(self._header + records, header_encoding="latin-1")

    def _chunks(self) -> Iterator[tuple[bytes, Samples]]:
        """Runs of whole data records, as bytes and as samples."""
        size = max(1, BLOCK_VALUES * self._sample_bytes // self._record_bytes)
        total = min(self._records, self._records_on_disk)
        with self._path.open("rb") as file:
            file.seek(len(self._header))
            for start in range(0, total, size):
                records = file.read(min(size, total - start) * self._record_bytes)
                signals = self._decode(records).signals
                with warnings.catch_warnings(action="ignore"):  # that a signal is uncalibrated
                    columns = [signals[index].data * scale for index, scale in self._scales.items()]
                yield records, np.column_stack(columns)

    def blocks(self) -> Iterator[Block]:
        if self._onset_at is None:
            yield from (Block(samples) for _, samples in self._chunks())
        else:
            yield from map(Block, self._with_gaps(self._onset_at))
        if self._records_on_disk < self._records:
            raise SourceError(
                f"{self.info.name} is truncated: it ends after {self._records_on_disk} of {self._records} "
                "data records; copy or export it again"
            )

    def _with_gaps(self, onset_at: int) -> Iterator[Samples]:
        fs = self._per_record / self._record_s
        first_s, delivered = None, 0
        for records, samples in self._chunks():
            for record, (start, stop) in enumerate(pairwise(range(0, len(samples) + 1, self._per_record))):
                onset = _ONSET.match(records, record * self._record_bytes + onset_at)
                onset_s = float(onset[0].replace(b",", b".")) if onset else np.nan
                first_s = onset_s if first_s is None else first_s
                gap = (onset_s - first_s) * fs - delivered
                if not -1 <= gap <= LONGEST_GAP_S * fs:
                    raise SourceError(
                        f"{self.info.name} is damaged after {delivered / fs:g} s: the next data record has "
                        f"no time, an earlier one, or one over {LONGEST_GAP_S // 3600} hours later"
                    )
                missing = max(0, round(gap))
                yield from missing_samples(missing, samples.shape[1])
                yield samples[start:stop]
                delivered += missing + stop - start
