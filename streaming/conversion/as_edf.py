"""EDF+ and BDF+ files, with annotations.

The header states each signal's range, and the room for annotations, before any sample. So the samples wait in
a temporary file until the last has come. The libraries that write EDF hold a whole recording in memory, or
drop the annotations that do not fit.

Many programs refuse a discontinuous file, and a gap seldom spans whole data records. So the file is
continuous, and a missing sample is the digital minimum, which no other sample takes.
"""

import itertools
import tempfile
from array import array
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

import numpy as np

from drivers.files.edf_header import (
    FILE_FIELDS,
    MISSING_MARK,
    PART_BYTES,
    RECORDING_ENDS,
    SIGNAL_FIELDS,
    START_YEARS,
    written,
)
from drivers.source import UNCALIBRATED, Samples
from streaming.conversion.edf_numbers import Scale, choose_record, choose_scale
from streaming.conversion.writer import Layout, Writer, exact_decimals
from streaming.outputs.recorder.signals import as_ascii

_CHUNK_VALUES = 1 << 18
_MOST_DECIMALS = 6
_ON_GRID_COUNTS = 1e-3
_UNSEEN_STEP_MV = 1e-3  # a coarser step is worth a warning
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")


class _Extent:
    """A channel's extremes so far, and the steps that all its values lie on, if any."""

    def __init__(self, counts_per_unit: float | None) -> None:
        self.low, self.high = np.inf, -np.inf
        self._adc_gain = abs(counts_per_unit or 0)
        self._decimals: int | None = 0

    def add(self, values: Samples) -> None:
        if len(values := values[~np.isnan(values)]):
            self.low, self.high = min(self.low, float(values.min())), max(self.high, float(values.max()))
            counts = values * self._adc_gain
            self._adc_gain *= bool(np.abs(counts - np.rint(counts)).max() <= _ON_GRID_COUNTS)
            if self._decimals is not None:
                self._decimals = exact_decimals(values, self._decimals, _MOST_DECIMALS)

    @property
    def gain(self) -> float | None:
        return self._adc_gain or (None if self._decimals is None else 10.0**self._decimals)


class EdfWriter(Writer):
    takes_annotations = True
    _kind, _version, _sample_bytes = "EDF", b"0", 2

    def __init__(self, path: Path, layout: Layout) -> None:
        super().__init__(path, layout)
        self._waiting = tempfile.TemporaryFile(dir=path.parent)  # noqa: SIM115 (`close` closes it)
        self._length = 0
        self._extents = [_Extent(channel.counts_per_unit) for channel in layout.channels]
        self._per_record, self._record_s = choose_record(layout.fs, len(layout.channels) * self._sample_bytes)
        self._started = layout.started if layout.started and layout.started.year in START_YEARS else None
        self._annotations = array("q")  # each one's start, length and text's number: 2.4 MB for a day's beats
        self._texts: dict[str, int] = {}

    def append(self, samples: Samples) -> None:
        self._waiting.write(samples.tobytes())
        self._length += len(samples)
        for extent, values in zip(self._extents, samples.T, strict=True):
            extent.add(values)

    def annotate(self, start: int, length: int, text: str) -> None:
        self._annotations.extend((start, length, self._texts.setdefault(text, len(self._texts))))

    def finish(self) -> None:
        scales = list(map(self._scale, range(len(self._extents))))
        records = -(-self._length // self._per_record)
        room = -(-max(map(len, self._annotation_lists(records))) // self._sample_bytes)  # in samples
        lists = (text.ljust(room * self._sample_bytes, b"\0") for text in self._annotation_lists(records))
        width = len(scales)
        self._waiting.seek(0)
        chunk_records = max(1, _CHUNK_VALUES // (width * self._per_record))
        with self.path.open("xb") as file:
            file.write(self._header(scales, records, room))
            while chunk := self._waiting.read(8 * width * self._per_record * chunk_records):
                for signals in self._encode(np.frombuffer(chunk).reshape(-1, width), scales):
                    file.write(signals + next(lists))

    def close(self) -> None:
        self._waiting.close()

    def _scale(self, index: int) -> Scale:
        channel, extent = self.layout.channels[index], self._extents[index]
        low, high = (extent.low, extent.high) if extent.low <= extent.high else (0.0, 0.0)
        scale = choose_scale(low, high, extent.gain, channel.zero_count, 8 * self._sample_bytes)
        harmless_step = max(1 / (extent.gain or np.inf), _UNSEEN_STEP_MV * channel.calibrated)
        if not scale.is_exact and 0 < harmless_step < scale.step:
            self.warnings.append(
                f"'{channel.name}' spans too much for {self._kind}, so it is rounded to steps of "
                f"{scale.step:.2g} {channel.unit}; {'.bdf, ' * (self._kind == 'EDF')}.hea and .csv keep more"
            )
        return scale

    def _encode(self, samples: Samples, scales: list[Scale]) -> Iterator[bytes]:
        """The signals of each data record. The last is filled up with missing samples."""
        samples = np.pad(samples, ((0, -len(samples) % self._per_record), (0, 0)), constant_values=np.nan)
        digital = np.empty((len(samples) // self._per_record, len(scales), self._per_record), "<i4")
        for index, scale in enumerate(scales):
            steps = np.rint((samples[:, index] - float(scale.physical_min)) / scale.step)
            steps = np.nan_to_num(np.clip(steps, 1, scale.digital_max - scale.digital_min))
            digital[:, index] = (scale.digital_min + steps).reshape(-1, self._per_record)
        low_bytes = digital.view(np.uint8).reshape(len(digital), -1, 4)[..., : self._sample_bytes]
        return (record.tobytes() for record in np.ascontiguousarray(low_bytes))

    def _seconds(self, samples: int, *, is_onset: bool = True) -> str:
        """The header's start time is in whole seconds, and every onset has its fraction."""
        fraction_s = self._started.microsecond / 1e6 if self._started and is_onset else 0
        seconds = fraction_s + samples * float(self._record_s) / self._per_record
        return f"{seconds:.6f}".rstrip("0").rstrip(".")

    def _annotation_lists(self, records: int) -> Iterator[bytes]:
        """For each data record: its own time, and the annotations that begin within it."""
        table = np.frombuffer(self._annotations, np.int64).reshape(-1, 3)
        table = table[np.argsort(table[:, 0], kind="stable")]
        texts = ["".join(letter if letter.isprintable() else " " for letter in text) for text in self._texts]
        edges = np.searchsorted(table[:, 0], self._per_record * np.arange(records + 1))
        for record, (first, last) in enumerate(itertools.pairwise(edges)):
            entries = [f"+{self._seconds(record * self._per_record)}\x14\x14\0"]
            for start, length, text in table[first:last].tolist():
                if start < self._length:
                    length = min(length, self._length - start)
                    duration = f"\x15{self._seconds(length, is_onset=False)}" if length else ""
                    entries.append(f"+{self._seconds(start)}{duration}\x14{texts[text]}\x14\0")
            if record == records - 1 and self._length % self._per_record:
                entries.append(f"+{self._seconds(self._length)}\x14{RECORDING_ENDS}\x14\0")
            yield "".join(entries).encode()

    def _header(self, scales: list[Scale], records: int, room: int) -> bytes:
        started, channels = self._started or datetime(START_YEARS[0], 1, 1), self.layout.channels
        date = f"{started:%d}-{_MONTHS[started.month - 1]}-{started.year}" if self._started else "X"
        general = {
            "patient": "X X X X",
            "recording": f"Startdate {date} X X ecgstream",
            "date": f"{started:%d.%m.%y}",
            "time": f"{started:%H.%M.%S}",
            "size": PART_BYTES * (len(channels) + 2),
            "kind": f"{self._kind}+C",
            "records": records,
            "record_s": self._record_s,
            "signals": len(channels) + 1,
        }
        signals: list[dict[str, object]] = [
            {
                "label": as_ascii(channel.name).replace("DF Annotations", "DF annotations") or f"ch{index}",
                "transducer": MISSING_MARK,
                "unit": "" if channel.unit == UNCALIBRATED else as_ascii(channel.unit),
                "filters": "cleaned by ecgstream" * self.layout.is_clean,
                "samples": self._per_record,
                **scale._asdict(),
            }
            for index, (channel, scale) in enumerate(zip(channels, scales, strict=True))
        ]
        half = 1 << 8 * self._sample_bytes - 1
        ranges = Scale("-1", "1", -half, half - 1, is_exact=True)._asdict()
        signals.append({"label": f"{self._kind} Annotations", "samples": room, **ranges})
        file_fields = {name: [str(value).encode()] for name, value in general.items()}
        signal_fields = {
            name: [str(signal.get(name, "")).encode() for signal in signals] for name in SIGNAL_FIELDS
        }
        return written(file_fields | {"version": [self._version]}, FILE_FIELDS) + written(
            signal_fields, SIGNAL_FIELDS
        )


class BdfWriter(EdfWriter):
    """The same with 24 bits."""

    _kind, _version, _sample_bytes = "BDF", b"\xffBIOSEMI", 3
