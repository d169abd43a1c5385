"""ProtoCentral's ADS1292R and MAX30003 boards, and HealthyPi 4 and 5: one envelope, several payloads."""

import math
import re
import struct
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, TypeAlias

from drivers.boards.board import Board, Decoder, Layout, Setup, raw_channel
from drivers.boards.frames import FrameList, Frames
from drivers.source import Channel

# 2.42 V over 23 bits at a gain of 12, and the firmware's count is 1024 of the ADC's.
ADS1292R_COUNTS_PER_MV = 12 * 2**23 / 2420 / 1024
MAX30003_COUNTS_PER_MV = 20 * 2**17 / 1000

_HEADER_SIZE = 5
_TRAILER = b"\x00\x0b"
_DATA, _ECG_BATCH, _PPG_BATCH = 2, 3, 4
_UNCONFIRMED = "The scale in millivolts is worked out from the firmware, and has not been confirmed."

_Fields: TypeAlias = tuple[Any, ...]
_Payloads: TypeAlias = dict[tuple[int, str], Callable[[_Fields, FrameList], None] | None]


class _EnvelopeDecoder(Decoder):
    """There is no counter or checksum, and the sync bytes may occur in data: length and trailer decide."""

    def __init__(self, setup: Setup) -> None:
        self._readers = {}
        for (kind, fields), reader in self._payloads().items():
            payload = struct.Struct("<" + fields)
            self._readers[struct.pack("<BBHB", 0x0A, 0xFA, payload.size, kind)] = payload, reader
        self._header = re.compile(b"|".join(map(re.escape, self._readers)))
        self._pending = b""
        self._skipped: int | None = None  # bytes since the last frame with an ECG; None before the first

    @abstractmethod
    def _payloads(self) -> _Payloads:
        """For each frame type and `struct` format, what reads its fields; None if it holds no ECG."""

    def feed(self, data: bytes, *, last: bool = False) -> Frames:
        data, found = self._pending + data, FrameList()
        position = search_from = 0
        while header := self._header.search(data, search_from):
            payload, reader = self._readers[header[0]]
            start, end = header.start(), header.end() + payload.size + len(_TRAILER)
            if end > len(data):
                keep_from = start
                break
            if not data.startswith(_TRAILER, end - len(_TRAILER)):
                search_from = start + 1
                continue
            self._skip(start - position)
            if reader is not None:
                if self._skipped:
                    found.lose(_samples_in(self._skipped / (end - start), kind=header[0][-1]))
                self._skipped = 0
                reader(payload.unpack_from(data, header.end()), found)
            self.framed_bytes += end - start
            position = search_from = end
        else:
            keep_from = max(search_from, len(data) - _HEADER_SIZE + 1)
        self._skip(keep_from - position)
        self._pending = data[keep_from:]
        return found.frames()

    def _skip(self, count: int) -> None:
        if self._skipped is not None:
            self._skipped += count


def _samples_in(damaged_frames: float, kind: int) -> int:
    # Between batches, less than half of one is more likely a damaged PPG frame.
    return 8 * round(damaged_frames) if kind == _ECG_BATCH else math.ceil(damaged_frames)


_ADS1292R_CHANNELS = (
    Channel("ECG", counts_per_unit=ADS1292R_COUNTS_PER_MV, bits=16),
    raw_channel("respiration", 16),
)
_BREATHS = raw_channel("breath_rate", 16, "bpm")
_BEATS = raw_channel("heart_rate", 16, "bpm")
_OXIMETER = (
    raw_channel("ppg_ir", 32),
    raw_channel("ppg_red", 32),
    raw_channel("temperature", 16, "degC", 100),
    raw_channel("spo2", 8, "percent"),
)


class Ads1292rDecoder(_EnvelopeDecoder):
    layout = Layout(
        (*_ADS1292R_CHANNELS, _BREATHS, _BEATS),
        rates=(125,),
        notes=("The board's own 40 Hz filter delays the ECG by 0.64 s.",),
        scale_note=_UNCONFIRMED,
    )

    # The firmware forces the ECG to 0 while an electrode is off. A live trace does not rest on 0 for 1.5 s.
    _LEAD_OFF_ZEROS = 188
    _zeros = 0

    def _payloads(self) -> _Payloads:
        return {
            (_DATA, "hhHHx"): self._read,
            (_DATA, "hh10xBxB3x"): self._read,  # library 1.0.3
            (_DATA, "hhHH"): lambda f, found: self._read((f[0], f[1], f[3], f[2]), found),  # OpenView's
        }

    def _read(self, fields: _Fields, found: FrameList) -> None:
        self._zeros = 0 if fields[0] else self._zeros + 1
        (found.rows.append if self._zeros < self._LEAD_OFF_ZEROS else found.add_lead_off)(fields)


class Max30003Decoder(_EnvelopeDecoder):
    layout = Layout(
        (
            Channel("ECG", counts_per_unit=MAX30003_COUNTS_PER_MV, bits=18),
            raw_channel("rr_interval", 16, "ms"),
            _BEATS,
        ),
        rates=(125, 128),
        notes=("The stock sketch skips some of the chip's 128 samples a second, unseen.",),
        scale_note=_UNCONFIRMED,
    )

    def _payloads(self) -> _Payloads:
        return {(_DATA, "iH2xH2x"): self._read}

    def _read(self, fields: _Fields, found: FrameList) -> None:
        word = fields[0]  # the sample's upper 16 bits lie at the top, and its lowest two at the bottom
        found.rows.append(((word >> 16) * 4 + (word & 3), *fields[1:]))


class HealthyPi4Decoder(_EnvelopeDecoder):
    layout = Layout(
        (*_ADS1292R_CHANNELS, *_OXIMETER, _BREATHS, _BEATS), rates=(125,), scale_note=_UNCONFIRMED
    )

    def _payloads(self) -> _Payloads:
        return {(_DATA, "hhiihBBB2xB"): self._read}

    def _read(self, fields: _Fields, found: FrameList) -> None:
        *signals, breaths, spo2, beats, lead_status = fields
        (found.add_lead_off if lead_status & 0x1F else found.rows.append)((*signals, spo2, breaths, beats))


class HealthyPi5Decoder(_EnvelopeDecoder):
    layout = Layout(
        (raw_channel("ECG", 32), raw_channel("bioz", 32), *_OXIMETER, _BREATHS, _BEATS), rates=(128,)
    )

    _bioz = 0  # it comes at half the ECG's rate, and is held in between

    def _payloads(self) -> _Payloads:
        return {
            (_DATA, "iiBiihBBB"): self._read,
            (_ECG_BATCH, "8i4iBB"): self._read_batch,
            (_PPG_BATCH, "19x"): None,
        }

    def _read(self, fields: _Fields, found: FrameList) -> None:
        ecg, bioz, ignore_bioz, red, infrared, temperature, spo2, beats, breaths = fields
        if not ignore_bioz:
            self._bioz = bioz
        found.rows.append((ecg, self._bioz, infrared, red, temperature, spo2, breaths, beats))

    def _read_batch(self, fields: _Fields, found: FrameList) -> None:
        beats, breaths = fields[12:]
        found.rows += [(fields[n], fields[8 + n // 2], 0, 0, 0, 0, breaths, beats) for n in range(8)]


ADS1292R = Board("ads1292r", (57600, 115200), Ads1292rDecoder)
MAX30003 = Board("max30003", (57600, 115200), Max30003Decoder)
# The ADS1292R's old frame has the same length, but not this make-believe blood pressure of 80 and 120.
HEALTHYPI4 = Board(
    "healthypi4", (115200,), HealthyPi4Decoder, telltale=re.compile(rb"\x50\x78.\x00\x0b\x0a\xfa", re.DOTALL)
)
HEALTHYPI5 = Board("healthypi5", (115200,), HealthyPi5Decoder)
