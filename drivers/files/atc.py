"""The ATC files of AliveCor's Kardia recorders, after AliveCor's specification 1.7.

A file is a signature and a version, and then blocks: a name, a length, a body, and the sum of their bytes.
"""

import struct
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np

from drivers.files.request import BLOCK_VALUES, Request, plan_stream
from drivers.source import MILLIVOLTS, Block, Channel, Source, SourceError

LARGEST_BYTES = 256 << 20  # a recording of 30 s has 18 kB a lead

_SIGNATURE = b"ALIVE\0\0\0"
_FIRST_BLOCK_AT = 12
_HEAD, _SUM = struct.Struct("<4sI"), struct.Struct("<I")
_FORMAT = struct.Struct("<BHH")  # the kind of samples, their rate in hertz, and the nanovolts in a count
_SIGNED_16_BITS = 1
_DATE_BYTES = 32
_LEAD_NAMES = ("I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6")
_LEADS = {f"ecg{sign}".encode(): name for sign, name in zip(" 23456789abc", _LEAD_NAMES, strict=True)}


def _sound_blocks(content: bytes) -> tuple[dict[bytes, bytes], str]:
    """The blocks' bodies up to the first that is damaged, and what is wrong with that one."""
    bodies: dict[bytes, bytes] = {}
    start = _FIRST_BLOCK_AT
    while start < len(content):
        name, length = _HEAD.unpack(content[start : start + _HEAD.size].ljust(_HEAD.size, b"\xff"))
        end = start + _HEAD.size + length
        what = f"lead {_LEADS[name]}" if name in _LEADS else f"the block at byte {start}"
        if end + _SUM.size > len(content):
            return bodies, f"it ends within {what}"
        total = int(np.frombuffer(content, np.uint8, end - start, start).sum(dtype=np.uint32))
        if total != _SUM.unpack_from(content, end)[0]:
            return bodies, f"{what} has a wrong checksum"
        if not total:
            return bodies, f"it has zeros in place of a block at byte {start}"
        if name in _LEADS and (name in bodies or length % 2):
            return bodies, f"{what} comes twice, or has half a sample"
        bodies[name] = content[start + _HEAD.size : end]
        start = end + _SUM.size
    return bodies, ""


def _start_time(info: bytes) -> datetime | None:
    with suppress(ValueError):
        return datetime.fromisoformat(info[:_DATE_BYTES].partition(b"\0")[0].decode())
    return None


class AtcSource(Source):
    """Only samples whose checksum holds are given. Damage after them is raised at the end."""

    def __init__(self, path: Path, request: Request) -> None:
        name = path.name
        if path.stat().st_size > LARGEST_BYTES:
            raise SourceError(f"{name} is over {LARGEST_BYTES >> 20} MiB, the limit for an ATC file")
        content = path.read_bytes()
        if not content.startswith(_SIGNATURE):
            raise SourceError(f"{name} does not begin as an ATC file does; export it again")
        bodies, damage = _sound_blocks(content)
        self._damage = damage and f"{name} is truncated or damaged: {damage}; export it again"
        leads = {lead: np.frombuffer(bodies[key], "<i2") for key, lead in _LEADS.items() if bodies.get(key)}
        if not leads or len(bodies.get(b"fmt ", b"")) < _FORMAT.size:
            raise SourceError(self._damage or f"{name} holds no ECG, or not its format; export it again")
        kind, fs, nanovolts = _FORMAT.unpack_from(bodies[b"fmt "])
        if kind != _SIGNED_16_BITS or not nanovolts:
            raise SourceError(f"{name} has samples of an unknown kind ({kind}) or scale ({nanovolts} nV)")
        self._counts, self._counts_per_mv = list(leads.values()), 1e6 / nanovolts
        channels = [Channel(lead, MILLIVOLTS, self._counts_per_mv, 0, 16) for lead in leads]
        try:
            info, _ = plan_stream(name, channels, [float(fs)] * len(leads), request, range(len(leads)))
        except SourceError as error:  # the lead that was asked for may be the damaged one
            raise SourceError(self._damage or str(error)) from error
        self._length = max(map(len, self._counts))
        self.info = replace(info, length=self._length, started=_start_time(bodies.get(b"info", b"")))

    def blocks(self) -> Iterator[Block]:
        size = BLOCK_VALUES // len(self._counts)
        for start in range(0, self._length, size):
            samples = np.full((min(size, self._length - start), len(self._counts)), np.nan)
            for column, counts in zip(samples.T, self._counts, strict=True):
                piece = counts[start : start + size]
                column[: len(piece)] = piece / self._counts_per_mv
            yield Block(samples)
        if self._damage:
            raise SourceError(self._damage)
