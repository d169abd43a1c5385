"""Writes a WFDB record by appending.

The header's length follows each append, so whenever the run is killed it promises no more than is there.
Until the first one, and while the record is rescaled, it states none, and WFDB goes by the file's size.
"""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from drivers.source import Channel, Samples
from streaming.outputs.recorder.files import GrowingFile, overwrite_small_file, replace_file
from streaming.outputs.recorder.scale import Scale, largest_count

REWRITE_FRAMES = 1 << 15


class SignalWriter:
    """`NAME.hea` and `NAME.dat`, in format 16 or 32. It counts whatever it cannot store as it came."""

    def __init__(
        self, folder: Path, name: str, fs: float, channels: Sequence[Channel], started: datetime | None = None
    ) -> None:
        self.frames = 0
        self.unstorable = 0  # values beyond any range, which are stored as missing
        self.largest_rounding = 0.0  # in the channels' own units
        self.blurred = False  # rounding has taken detail from a signal
        self._name = name
        self._fs = fs
        self._base_time = (
            f" {started:%H:%M:%S}.{started.microsecond // 1000:03} {started:%d/%m/%Y}" if started else ""
        )
        self._header_path = folder / f"{name}.hea"
        self._path = folder / f"{name}.dat"
        self._scales = [Scale.first(channel) for channel in channels]
        self._peaks = [0.0] * len(channels)
        self._first_frame = self._sums = np.zeros(len(channels), np.int64)
        self._file = GrowingFile(self._path)
        self._file.append(b"", tail=_missing_frame(self._scales))
        self._write_header(self._path)

    def append(self, samples: Samples) -> None:
        if not len(samples):
            return
        columns = [column[np.isfinite(column)] for column in samples.T]
        scales = [s.fitted_to(c, peak) for s, c, peak in zip(self._scales, columns, self._peaks, strict=True)]
        if scales != self._scales:
            self._rewrite(scales)
        self._store(self._encode(samples, scales))
        overwrite_small_file(self._header_path, self._header(self._path, counted=True))

    def close(self) -> None:
        self._file.close()
        if self.frames:
            with suppress(OSError):  # the header that is there stays valid
                replace_file(self._header_path, self._header(self._path, counted=True))

    def _encode(self, samples: Samples, scales: list[Scale]) -> NDArray[np.signedinteger]:
        bits = _format(scales)
        frames = np.full(samples.shape, -largest_count(bits) - 1, _dtype(scales))
        for index, scale in enumerate(scales):
            values = samples[:, index]
            counts = np.rint(scale.counts(values))
            fits = np.abs(counts) <= largest_count(bits)
            if fits.all():
                frames[:, index] = counts
            else:
                self.unstorable += int(np.count_nonzero(np.isfinite(values) & ~fits))
                values, counts = values[fits], counts[fits]
                frames[fits, index] = counts
            self._peaks[index] = max(self._peaks[index], float(np.abs(values).max(initial=0.0)))
            if not scale.on_grid:
                error = float(np.abs(scale.values(counts) - values).max(initial=0.0))
                if error > self.largest_rounding:
                    self.largest_rounding = error
                    self.blurred |= scale.blurs(values, error)
        return frames

    def _store(self, frames: NDArray[np.signedinteger]) -> None:
        if not self.frames:
            self._first_frame = frames[0].astype(np.int64)
        frame_size = frames[0].nbytes
        try:
            self._file.append(frames.tobytes(), entry_size=frame_size)
        finally:
            stored = frames[: self._file.size // frame_size - self.frames]
            self._sums = (self._sums + [column.sum(dtype=np.int64) for column in stored.T]) % 65536
            self.frames += len(stored)

    def _rewrite(self, scales: list[Scale]) -> None:
        """Stores everything anew on other scales. At each moment the header names a file that fits it."""
        spare_path = self._path.with_name(f"{self._name}_rescaled.dat")
        try:
            with spare_path.open("wb") as spare:
                for frames in _read_frames(self._path, self._scales):
                    spare.write(self._encode(_decode(frames, self._scales), scales).tobytes())
        except OSError:
            spare_path.unlink(missing_ok=True)
            raise
        had_samples = self.frames > 0
        self._scales, self.frames, self._sums = scales, 0, np.zeros_like(self._sums)
        self._write_header(spare_path)
        self._file.restart()
        try:
            if had_samples:
                for frames in _read_frames(spare_path, scales):
                    self._store(frames)
            else:
                self._file.append(b"", tail=_missing_frame(scales))
        except OSError:
            self.frames = spare_path.stat().st_size // len(_missing_frame(scales))
            self._path = spare_path  # the record stays whole there
            raise
        self._write_header(self._path)
        spare_path.unlink()

    def _write_header(self, path: Path) -> None:
        replace_file(self._header_path, self._header(path, counted=False))

    def _header(self, path: Path, *, counted: bool) -> bytes:
        """With the length and checksums if `counted`. It never gets shorter as samples are added."""
        counted = counted and path.stem == self._name
        bits = _format(self._scales)
        length = f" {self.frames}{self._base_time}" if counted else ""  # the time can only follow a length
        lines = [f"{self._name} {len(self._scales)} {_decimal(self._fs)}{length}"]
        for index, scale in enumerate(self._scales):
            channel = scale.channel
            first = self._first_frame[index] if counted else 0
            checksum = (self._sums[index] + 32768) % 65536 - 32768 if counted else 0
            resolution = min(channel.bits or bits, bits) if scale.on_grid else bits
            adc_zero = channel.adc_zero if scale.on_grid else 0
            unit = re.sub(r"[^\w^%/-]", "", _ascii(channel.unit)) or "NU"
            lines.append(
                f"{path.name} {bits} {_decimal(scale.gain)}({scale.baseline})/{unit} {resolution} {adc_zero}"
                f" {first} {checksum:6} 0 {_ascii(channel.name)[:80] or f'channel {index}'}"
            )
        return "\n".join([*lines, ""]).encode("ascii")


def _format(scales: list[Scale]) -> int:
    return max(scale.bits for scale in scales)


def _dtype(scales: list[Scale]) -> np.dtype[np.signedinteger]:
    return np.dtype(f"<i{_format(scales) // 8}")


def _missing_frame(scales: list[Scale]) -> bytes:
    """Stands in until the first sample comes, because `wfdb` refuses a record with none."""
    return np.full(len(scales), -largest_count(_format(scales)) - 1, _dtype(scales)).tobytes()


def _read_frames(path: Path, scales: list[Scale]) -> Iterator[NDArray[np.signedinteger]]:
    with path.open("rb") as file:
        while data := file.read(REWRITE_FRAMES * len(scales) * _dtype(scales).itemsize):
            yield np.frombuffer(data, _dtype(scales)).reshape(-1, len(scales))


def _decode(frames: NDArray[np.signedinteger], scales: list[Scale]) -> Samples:
    counts = np.where(frames < -largest_count(_format(scales)), np.nan, frames.astype(np.float64))
    return np.column_stack([scale.values(column) for scale, column in zip(scales, counts.T, strict=True)])


def _decimal(number: float) -> str:
    return np.format_float_positional(float(number), trim="-")


def _ascii(text: str) -> str:
    """A header is ASCII, with a line for each signal."""
    spelt = unicodedata.normalize("NFKD", text).replace("μ", "u").replace("°", "deg")
    return " ".join(re.sub(r"[^!-~\s]", "", spelt).split())
