"""Writes a WFDB record by appending.

The header's length follows each append, so whenever the run is killed it promises no more than is there.
Until the first one, and while the record is rescaled, it states none, and WFDB goes by the file's size.

A stored sample is never overwritten. A new scale gets a new signal file, and the old one goes only once the
disk holds the new one and a header that names it.
"""

import itertools
import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.source import Channel, Samples
from streaming.outputs.recorder.files import GrowingFile, give_second_name, overwrite_small_file, replace_file
from streaming.outputs.recorder.scale import Scale, largest_count
from streaming.outputs.wording import counted

COPIED_FRAMES = 1 << 15
RESCALE_AGAIN_S = 60  # of signal, after a copy has failed

Frames = NDArray[np.signedinteger]


class Backup(NamedTuple):
    """A second header. It states no length, and so is written only when the scale changes."""

    path: Path
    comment: str


class _SignalFile(GrowingFile):
    """Frames on one set of scales, in format 16 or 32."""

    def __init__(self, path: Path, scales: list[Scale]) -> None:
        super().__init__(path)
        self.path = path
        self.scales = scales
        self.bits = max(scale.bits for scale in scales)
        self.dtype = np.dtype(f"<i{self.bits // 8}")
        self.missing = -largest_count(self.bits) - 1
        self.frames = 0
        self.first_frame = self.sums = np.zeros(len(scales), np.int64)

    def hold_place(self) -> None:
        """A missing frame stands in until the first one comes, because `wfdb` refuses a record with none."""
        if not self.frames:
            self.append(b"", tail=np.full(len(self.scales), self.missing, self.dtype).tobytes())

    def store(self, frames: Frames) -> None:
        if not self.frames:
            self.first_frame = frames[0].astype(np.int64)
        frame_size = frames[0].nbytes
        try:
            self.append(frames.tobytes(), entry_size=frame_size)
        finally:
            stored = frames[: self.size // frame_size - self.frames]
            self.sums = (self.sums + [column.sum(dtype=np.int64) for column in stored.T]) % 65536
            self.frames += len(stored)

    def read(self) -> Iterator[Samples]:
        width = len(self.scales)
        with self.path.open("rb") as file:
            for start in range(0, self.frames, COPIED_FRAMES):
                count = min(COPIED_FRAMES, self.frames - start)
                frames = np.frombuffer(file.read(count * width * self.dtype.itemsize), self.dtype)
                counts = np.where(frames == self.missing, np.nan, frames).reshape(count, width)
                yield np.column_stack([s.values(c) for s, c in zip(self.scales, counts.T, strict=True)])


class SignalWriter:
    """`NAME.hea` and `NAME.dat`. It counts whatever it cannot store as it came."""

    def __init__(
        self,
        folder: Path,
        name: str,
        fs: float,
        channels: Sequence[Channel],
        started: datetime | None = None,
        backup: Backup | None = None,
    ) -> None:
        self.unstorable = 0  # values beyond any range, which are stored as missing
        self.largest_rounding = 0.0  # in the channels' own units
        self.blurred = False  # rounding has taken detail from a signal
        self.kept_records: list[str] = []  # what was stored before a rescaling that blurred it
        self.header_failure: OSError | None = None  # why the header's length is out of date, if it is
        self._name = name
        self._fs = fs
        self._base_time = (
            f" {started:%H:%M:%S}.{started.microsecond // 1000:03} {started:%d/%m/%Y}" if started else ""
        )
        self._header_path, self._usual_path = folder / f"{name}.hea", folder / f"{name}.dat"
        self._backup = backup
        self._extremes = [np.empty(0)] * len(channels)
        self._rescale_from = 0
        self._file = _SignalFile(self._usual_path, [Scale.first(channel) for channel in channels])
        try:
            self._file.hold_place()
            self._point_header_at(self._file, self._usual_path)
        except OSError:
            self._file.close()
            raise

    @property
    def frames(self) -> int:
        return self._file.frames

    def append(self, samples: Samples) -> None:
        """Raises OSError only if the samples cannot be stored."""
        if not len(samples):
            return
        fitting = zip(self._file.scales, samples.T, self._extremes, strict=True)
        scales = [scale.fitted_to(column[np.isfinite(column)], earlier) for scale, column, earlier in fitting]
        if scales != self._file.scales and self.frames >= self._rescale_from:
            self._rescale(scales)
        frames, blurred = self._encode(samples, self._file)
        self.blurred |= blurred
        self._file.store(frames)
        with suppress(OSError):  # another program may hold it; the next append tries again
            overwrite_small_file(self._header_path, self._header(self._file, self._file.path, counted=True))

    def losses(self) -> dict[str, str]:
        """A line for each kind of loss in storing so far."""
        losses = {}
        if self.unstorable:
            losses["range"] = (
                f"{counted(self.unstorable, 'value')} too large for the record, stored as missing"
            )
        if self.blurred:
            losses["rounding"] = f"values were rounded by up to {self.largest_rounding:.2g} to fit the record"
        for name in self.kept_records:
            losses[name] = f"the record {name} keeps the earlier samples as they were"
        return losses

    def sync(self) -> None:
        """May be called from another thread."""
        self._file.sync()

    def close(self) -> None:
        self._file.close()
        if self.frames:
            self._take_usual_name()
            try:
                replace_file(self._header_path, self._header(self._file, self._file.path, counted=True))
            except OSError as error:  # the header that is there stays valid
                self.header_failure = error

    def _encode(self, samples: Samples, file: _SignalFile) -> tuple[Frames, bool]:
        """The frames, and whether rounding took detail from them."""
        frames, blurred = np.full(samples.shape, file.missing, file.dtype), False
        for index, scale in enumerate(file.scales):
            values = samples[:, index]
            counts = np.rint(scale.counts(values))
            fits = np.abs(counts) <= largest_count(file.bits)
            if fits.all():
                frames[:, index] = counts
            else:
                self.unstorable += int(np.count_nonzero(np.isfinite(values) & ~fits))
                values, counts = values[fits], counts[fits]
                frames[fits, index] = counts
            if len(values):
                seen = [values.min(), values.max(), *self._extremes[index]]
                self._extremes[index] = np.array([min(seen), max(seen)])
            if not scale.on_grid:
                error = float(np.abs(scale.values(counts) - values).max(initial=0.0))
                if error > self.largest_rounding or (error and file is not self._file):
                    self.largest_rounding = max(self.largest_rounding, error)
                    blurred |= scale.blurs(values, error)
        return frames, blurred

    def _rescale(self, scales: list[Scale]) -> None:
        """If there is no room for a copy, the old scales stay, and what does not fit them is counted."""
        old = self._file
        try:
            self._file = self._copied(scales)
        except OSError:
            if not old.frames:
                raise
            self._rescale_from = old.frames + round(RESCALE_AGAIN_S * self._fs)
            return
        with suppress(OSError):
            old.close()
        self._file.close()  # Windows renames no open file
        self._take_usual_name()
        self._file.reopen(self._file.path)
        if old.path != self._file.path:
            with suppress(OSError):
                old.path.unlink()

    def _copied(self, scales: list[Scale]) -> _SignalFile:
        """A file that holds the record on new scales, and that the header names."""
        paths = (self._usual_path.with_stem(f"{self._name}_{number}") for number in itertools.count(2))
        new = _SignalFile(next(path for path in paths if not path.exists()), scales)
        try:
            blurred = False
            for samples in self._file.read():
                frames, lost_detail = self._encode(samples, new)
                new.store(frames)
                blurred |= lost_detail
            new.hold_place()
            new.sync()
            if blurred:
                self._keep_as_it_is()
            self._point_header_at(new, new.path)
        except OSError:
            with suppress(OSError):
                new.close()
            new.path.unlink()
            raise
        self.blurred |= blurred
        return new

    def _keep_as_it_is(self) -> None:
        """Makes what is stored so far a record of its own."""
        name = f"{self._name}_until_{self.frames}"
        path = self._usual_path.with_stem(name)
        self._file.close()
        try:
            give_second_name(self._file.path, path)
        finally:
            self._file.reopen(self._file.path)
        replace_file(path.with_suffix(".hea"), self._header(self._file, path, counted=True, name=name))
        self.kept_records.append(name)

    def _take_usual_name(self) -> None:
        """If another program holds `NAME.dat`, the record stays whole under the name that it has."""
        interim = self._file.path
        if interim != self._usual_path:
            with suppress(OSError):
                give_second_name(interim, self._usual_path)
                self._point_header_at(self._file, self._usual_path)
                self._file.path = self._usual_path
                interim.unlink()

    def _point_header_at(self, file: _SignalFile, path: Path) -> None:
        header = self._header(file, path, counted=False)
        replace_file(self._header_path, header)
        if self._backup:
            try:
                replace_file(self._backup.path, header + f"# {self._backup.comment}\n".encode())
            except OSError:  # better none than one with another scale
                with suppress(OSError):
                    self._backup.path.unlink()

    def _header(self, file: _SignalFile, path: Path, *, counted: bool, name: str | None = None) -> bytes:
        """With the length and checksums if `counted`. It never gets shorter as samples are added."""
        length = f" {file.frames}{self._base_time}" if counted else ""  # the time can only follow a length
        lines = [f"{name or self._name} {len(file.scales)} {_decimal(self._fs)}{length}"]
        for index, scale in enumerate(file.scales):
            channel, bits = scale.channel, file.bits
            first = file.first_frame[index] if counted else 0
            checksum = (file.sums[index] + 32768) % 65536 - 32768 if counted else 0
            resolution = min(channel.bits or bits, bits) if scale.on_grid else bits
            adc_zero = channel.adc_zero if scale.on_grid else 0
            unit = re.sub(r"[^\w^%/-]", "", as_ascii(channel.unit)) or "NU"
            lines.append(
                f"{path.name} {bits} {_decimal(scale.gain)}({scale.baseline})/{unit} {resolution} {adc_zero}"
                f" {first} {checksum:6} 0 {as_ascii(channel.name)[:80] or f'channel {index}'}"
            )
        return "\n".join([*lines, ""]).encode("ascii")


def _decimal(number: float) -> str:
    return np.format_float_positional(float(number), trim="-")


def as_ascii(text: str) -> str:
    """A header is ASCII, with a line for each signal."""
    spelt = unicodedata.normalize("NFKD", text).replace("μ", "u").replace("°", "deg")
    return " ".join(re.sub(r"[^!-~\s]", "", spelt).split())
