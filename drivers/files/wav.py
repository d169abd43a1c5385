"""WAV files, as sound cards and SpikerBox recorders save them, read in chunks through `soundfile`."""

import io
import struct
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from drivers.extras import import_extra
from drivers.files.request import BLOCK_VALUES, Request, check_channel_count, plan_stream
from drivers.files.text.cells import Kind
from drivers.files.text.heading import Column
from drivers.files.text.roles import likely_signals
from drivers.resampling import Resampler
from drivers.source import HIGHEST_FS, UNCALIBRATED, Block, Channel, Samples, Source, SourceError

LOWERED_FS = 1000.0

_HIGHEST_SOUND_FS = 384_000
_BITS = {"PCM_U8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32}
_CHUNK_HEAD = struct.Struct("<4sI")
_FIRST_CHUNK_AT, _MOST_CHUNKS = 12, 100
_UNKNOWN_SIZE = 0xFFFF_FFFF
_PLACEHOLDERS = range(0x7FFF_F000, 0x8000_0001)  # what recorders write for a size that they do not know yet
_STUDIED_S, _STUDIED_VALUES = 20, 1 << 21


class _File(io.FileIO):
    """A WAV file as its recorder would have finished it: one that was killed leaves a data size of 0."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.missing_bytes = 0
        self._unwritten_size_at: int | None = None
        is_riff, at, total = self.read(4) == b"RIFF", _FIRST_CHUNK_AT, path.stat().st_size
        for _ in range(_MOST_CHUNKS * is_riff):
            self.seek(at)
            name, size = _CHUNK_HEAD.unpack(self.read(_CHUNK_HEAD.size).ljust(_CHUNK_HEAD.size))
            at += _CHUNK_HEAD.size
            if name == b"data":
                if not size:
                    self._unwritten_size_at = at - 4
                elif size != _UNKNOWN_SIZE and size not in _PLACEHOLDERS:
                    self.missing_bytes = max(0, at + size - total)
                break
            at += size + size % 2
        self.seek(0)

    def readinto(self, buffer: Any) -> int:
        start, count = self.tell(), super().readinto(buffer)
        if (at := self._unwritten_size_at) is not None:
            for place in range(max(at, start), min(at + 4, start + count)):
                memoryview(buffer)[place - start] = 0xFF
        return count


class WavSource(Source):
    """The samples are uncalibrated: the file's own whole numbers, or its fractions of full scale."""

    def __init__(self, path: Path, request: Request) -> None:
        self._soundfile, self._name = import_extra("soundfile", "a WAV file"), path.name
        with ExitStack() as stack:
            self._file = stack.enter_context(_File(path))
            try:
                self._sound = stack.enter_context(self._soundfile.SoundFile(self._file))
            except (self._soundfile.SoundFileError, TypeError) as error:
                raise SourceError(
                    f"{path.name} has a damaged or unknown WAV header; save it again"
                ) from error
            self._plan(request)
            self._resources = stack.pop_all()

    def _plan(self, request: Request) -> None:
        name, sound = self._name, self._sound
        check_channel_count(name, sound.channels)
        if not sound.frames:
            raise SourceError(f"{name} holds no samples, only a header")
        self._fs = fs = float(request.fs or sound.samplerate)
        if fs > _HIGHEST_SOUND_FS:
            raise SourceError(f"{name} is at {fs:g} Hz, and the limit is {_HIGHEST_SOUND_FS} Hz; check --fs")
        bits = _BITS.get(sound.subtype)
        self._full_scale = 2.0 ** (bits - 1) if bits else 1.0
        grid = (1, 0, bits) if bits and fs <= HIGHEST_FS else (None, 0, None)
        channels = [Channel(f"ch{index}", UNCALIBRATED, *grid) for index in range(sound.channels)]
        likely = [0] if request.leads or len(channels) == 1 else self._likely_leads()
        info, _ = plan_stream(name, channels, [float(sound.samplerate)] * len(channels), request, likely)
        self.info = replace(info, length=sound.frames)
        if fs > HIGHEST_FS:
            note = f"resampled from {fs:g} Hz to {LOWERED_FS:g} Hz, which holds all of an ECG"
            length = round(sound.frames * LOWERED_FS / fs)
            self.info = replace(info, fs=LOWERED_FS, length=length, notes=(*info.notes, note))

    def _likely_leads(self) -> list[int]:
        """One wire of a stereo plug may carry the ECG, and the other nothing."""
        head = self._read(min(round(_STUDIED_S * self._fs), _STUDIED_VALUES // self._sound.channels))
        return likely_signals([Column(i, Kind.NUMBER, values=v) for i, v in enumerate(head.T)], self._fs)

    def _read(self, frames: int) -> Samples:
        try:
            samples: Samples = self._sound.read(frames, always_2d=True) * self._full_scale
        except self._soundfile.SoundFileError as error:
            raise SourceError(f"{self._name} is damaged; copy it again") from error
        samples[np.isinf(samples)] = np.nan
        return samples

    def blocks(self) -> Iterator[Block]:
        width = self._sound.channels
        resampler = Resampler(self._fs, self.info.fs, width) if self._fs != self.info.fs else None
        if self._sound.tell():
            self._sound.seek(0)
        while len(samples := self._read(BLOCK_VALUES // width)):
            yield Block(resampler.push(samples) if resampler else samples)
        if resampler:
            yield Block(resampler.flush())
        if self._file.missing_bytes:
            raise SourceError(
                f"{self._name} is truncated: it lacks {self._file.missing_bytes} bytes; copy it again"
            )

    def close(self) -> None:
        self._resources.close()
