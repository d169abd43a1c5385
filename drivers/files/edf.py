"""EDF, EDF+ and BDF files, read in chunks through `edfio`."""

import re
import warnings
from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta
from itertools import pairwise
from pathlib import Path
from typing import Any

import edfio
import numpy as np

from drivers.files.edf_header import (
    FILE_FIELDS,
    MISSING_MARK,
    PART_BYTES,
    RECORDING_ENDS,
    SIGNAL_FIELDS,
    read_fields,
    start_time,
    written,
)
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

_ONSET = re.compile(rb"[+-]\d+([.,]\d*)?(?=[\x14\x15])")
_END = re.compile(rb"\0\+(\d{1,9}\.?\d*)\x14" + RECORDING_ENDS.encode() + rb"\x14")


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
    _onset_at: int | None  # where in a data record its time is written, if anywhere
    _is_continuous: bool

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
        self._marks_missing = all(signal.transducer_type == MISSING_MARK for signal in empty.signals)
        first_s = self._onset_in(self._annotations_of(0))
        self._length = self._records * self._per_record
        if self._marks_missing and (end := _END.search(self._annotations_of(self._records - 1))):
            ended = (float(end[1]) - first_s) * self._per_record / self._record_s
            self._length = round(ended) if 0 < self._length - ended < self._per_record else self._length
        started = self._started and self._started + timedelta(seconds=first_s if 0 < first_s < 1 else 0)
        self.info = replace(info, length=self._length if self._is_continuous else None, started=started)

    def _read_layout(self) -> None:
        """A header that edfio can read, and where the data records and their times are."""
        with self._path.open("rb") as file:
            general = read_fields(file, FILE_FIELDS, 1)
            count = int(general["signals"][0])
            check_channel_count(self._path.name, count)
            signals = read_fields(file, SIGNAL_FIELDS, count)
        self._records = int(general["records"][0]) if general["records"][0].isdigit() else 0
        self._started = start_time(general)
        general |= {name: [b""] for name in ("patient", "recording", "date", "time")}
        general |= {"size": [b"%d" % ((1 + count) * PART_BYTES)], "records": [b"-1"]}
        self._header = written(general, FILE_FIELDS) + written(signals, SIGNAL_FIELDS)
        self._sample_bytes = 3 if general["version"][0].startswith(b"\xff") else 2
        sizes = [int(samples) * self._sample_bytes for samples in signals["samples"]]
        if min(sizes) < 0:
            raise ValueError("a signal has fewer than no samples")
        self._record_bytes = sum(sizes)
        self._is_continuous = not general["kind"][0][:5].endswith(b"+D")
        annotated = [b"DF Annotations" in label for label in signals["label"]]
        is_plain = self._is_continuous and not any(annotated)
        self._onset_at = None if is_plain else sum(sizes[: annotated.index(True)])

    def _annotations_of(self, record: int) -> bytes:
        if self._onset_at is None or record >= self._records_on_disk:
            return b""
        with self._path.open("rb") as file:
            file.seek(len(self._header) + record * self._record_bytes + self._onset_at)
            return file.read(self._record_bytes - self._onset_at)

    @staticmethod
    def _onset_in(records: bytes, at: int = 0) -> float:
        onset = _ONSET.match(records, at)
        return float(onset[0].replace(b",", b".")) if onset else np.nan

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
                for index, column in zip(self._scales, columns, strict=True) if self._marks_missing else ():
                    column[signals[index].digital == signals[index].digital_min] = np.nan
                yield records, np.column_stack(columns)[: self._length - start * self._per_record]

    def blocks(self) -> Iterator[Block]:
        if self._onset_at is None or self._is_continuous:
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
                onset_s = self._onset_in(records, record * self._record_bytes + onset_at)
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
