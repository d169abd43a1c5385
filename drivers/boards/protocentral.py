"""ProtoCentral's ADS1292R board, and HealthyPi 4 and 5."""

import re

from drivers.boards.board import Board, Layout, raw_channel
from drivers.boards.frames import FrameList
from drivers.boards.openview import DATA, ECG_BATCH, PPG_BATCH, UNCONFIRMED, EnvelopeDecoder, Fields, Payloads
from drivers.source import Channel

_ADS1292R_STEPS_PER_MV = 12 * 2**23 / 2420  # 2.42 V over 23 bits, at a gain of 12


def _ads1292r_channels(steps_per_count: int) -> tuple[Channel, ...]:
    ecg = Channel("ECG", counts_per_unit=_ADS1292R_STEPS_PER_MV / steps_per_count, bits=16)
    return ecg, raw_channel("respiration", 16)


_BREATHS = raw_channel("breath_rate", 16, "bpm")
_BEATS = raw_channel("heart_rate", 16, "bpm")
_OXIMETER = (
    raw_channel("ppg_ir", 32),
    raw_channel("ppg_red", 32),
    raw_channel("temperature", 16, "degC", 100),
    raw_channel("spo2", 8, "percent"),
)


def _ads1292r_layout(steps_per_count: int, other_firmware: str = "") -> Layout:
    return Layout(
        (*_ads1292r_channels(steps_per_count), _BREATHS, _BEATS),
        rates=(125,),
        notes=("The board's own 40 Hz filter delays the ECG by 0.64 s.",),
        scale_note=UNCONFIRMED,
        other_firmware=other_firmware,
    )


class Ads1292rDecoder(EnvelopeDecoder):
    """The payload's length tells the library's version, and so the scale."""

    _LIBRARY_1 = _ads1292r_layout(
        1024, f"The sketch 02-ecg-plot-openview needs --gain {_ADS1292R_STEPS_PER_MV / 64:.0f}."
    )
    _LIBRARY_2 = _ads1292r_layout(16)

    # The firmware forces the ECG to 0 while an electrode is off. A live trace does not rest on 0 for 1.5 s.
    _LEAD_OFF_ZEROS = 188
    _zeros = 0

    def _payloads(self) -> Payloads:
        return {
            (DATA, "hhHHx"): self._read,
            (DATA, "hh10xBxB3x"): self._read,  # library 1.0.3
            (DATA, "hhHH"): self._read_library_2,
        }

    def _read_library_2(self, fields: Fields, found: FrameList) -> None:
        self.layout = self.layout or self._LIBRARY_2
        ecg, respiration, beats, breaths = fields
        self._read((ecg, respiration, breaths, beats), found)

    def _read(self, fields: Fields, found: FrameList) -> None:
        self.layout = self.layout or self._LIBRARY_1
        self._zeros = 0 if fields[0] else self._zeros + 1
        (found.rows.append if self._zeros < self._LEAD_OFF_ZEROS else found.add_lead_off)(fields)


class HealthyPi4Decoder(EnvelopeDecoder):
    layout = Layout(
        (*_ads1292r_channels(1024), *_OXIMETER, _BREATHS, _BEATS), rates=(125,), scale_note=UNCONFIRMED
    )

    def _payloads(self) -> Payloads:
        return {(DATA, "hhiihBBB2xB"): self._read}

    def _read(self, fields: Fields, found: FrameList) -> None:
        *signals, breaths, spo2, beats, lead_status = fields
        (found.add_lead_off if lead_status & 0x1F else found.rows.append)((*signals, spo2, breaths, beats))


class HealthyPi5Decoder(EnvelopeDecoder):
    layout = Layout(
        (raw_channel("ECG", 32), raw_channel("bioz", 32), *_OXIMETER, _BREATHS, _BEATS), rates=(128,)
    )

    _bioz = 0  # it comes at half the ECG's rate, and is held in between

    def _payloads(self) -> Payloads:
        return {
            (DATA, "iiBiihBBB"): self._read,
            (ECG_BATCH, "8i4iBB"): self._read_batch,
            (PPG_BATCH, "19x"): None,
        }

    def _read(self, fields: Fields, found: FrameList) -> None:
        ecg, bioz, ignore_bioz, red, infrared, temperature, spo2, beats, breaths = fields
        if not ignore_bioz:
            self._bioz = bioz
        found.rows.append((ecg, self._bioz, infrared, red, temperature, spo2, breaths, beats))

    def _read_batch(self, fields: Fields, found: FrameList) -> None:
        beats, breaths = fields[12:]
        found.rows += [(fields[n], fields[8 + n // 2], 0, 0, 0, 0, breaths, beats) for n in range(8)]


ADS1292R = Board("ads1292r", (57600, 115200), Ads1292rDecoder)
# The ADS1292R's old frame has the same length, but not this make-believe blood pressure of 80 and 120.
_BLOOD_PRESSURE = re.compile(rb"\x50\x78.\x00\x0b\x0a\xfa", re.DOTALL)
HEALTHYPI4 = Board("healthypi4", (115200,), HealthyPi4Decoder, telltale=_BLOOD_PRESSURE.search)
HEALTHYPI5 = Board("healthypi5", (115200,), HealthyPi5Decoder)
