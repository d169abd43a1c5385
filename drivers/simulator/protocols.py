"""What each board's firmware sends, and how it answers commands.

Written from the protocols apart from the decoders, so that the two do not share a mistake.
"""

import binascii
import struct
from abc import ABC, abstractmethod
from typing import NamedTuple

from drivers.source import SourceError


class Reply(NamedTuple):
    data: bytes
    delay_s: float = 0.0


class Firmware(ABC):
    """One run of a board's program, from power-up. `fs` is for those whose rate the user can choose."""

    baud = 115200
    fs: float
    boot_s = 0.1  # pyserial discards what arrives while it is opening the port
    banner = b""
    streaming = True
    restarts_on_open = True  # as an Arduino does
    ecg_scale = 1.0  # of the synthetic ECG, for a board with too little range for a chest lead

    def __init__(self, fs: float | None = None) -> None:
        self.fs = fs or self.fs
        self.counter = 0

    @abstractmethod
    def frame(self, mv: float, lead_off: bool) -> bytes:
        """The bytes for one sample. A board that cannot flag a loose electrode goes to its rail."""

    def period_s(self, frame: bytes) -> float:
        """From this frame's sample to the next."""
        return 1 / self.fs

    def hear(self, byte: int) -> Reply | None:
        return None

    def count(self, wrap: int) -> int:
        self.counter += 1
        return (self.counter - 1) % wrap


def convert(mv: float, lead_off: bool, counts_per_mv: float, rest: int, lowest: int, highest: int) -> int:
    """An ADC with an amplifier before it."""
    return highest if lead_off else min(max(round(rest + mv * counts_per_mv), lowest), highest)


class Ascii(Firmware):
    fs = 250

    def frame(self, mv: float, lead_off: bool) -> bytes:
        return b"!\r\n" if lead_off else b"%d\r\n" % convert(mv, False, 225.28, 512, 0, 1023)


class Ad8232(Firmware):
    baud, fs = 9600, 961.5 / 5

    def frame(self, mv: float, lead_off: bool) -> bytes:
        return b"!\r\n" if lead_off else b"%d\r\n" % convert(mv, False, 225.28, 338, 0, 675)

    def period_s(self, frame: bytes) -> float:
        return len(frame) / (5 * self.fs)


class Olimex(Firmware):
    baud, fs = 57600, 250

    def frame(self, mv: float, lead_off: bool) -> bytes:
        count = convert(mv, lead_off, 292, 512, 0, 1023)  # with the trimmer at half its usual gain
        # The other five inputs are open, and follow the first.
        return struct.pack(">4B6HB", 0xA5, 0x5A, 2, self.count(256), *[count] * 6, 1)


def _envelope(fields: str, *values: int) -> bytes:
    payload = struct.pack("<" + fields, *values)
    return b"\x0a\xfa" + struct.pack("<HB", len(payload), 2) + payload + b"\x00\x0b"


def _ads1292r_count(mv: float, lead_off: bool) -> int:
    return 0 if lead_off else convert(mv, False, 1000 / 24.617, 0, -(2**15), 2**15 - 1)


class Ads1292r(Firmware):
    baud, fs, boot_s, banner = 57600, 125, 2.2, b"Initiliziation is done\r\n"

    def frame(self, mv: float, lead_off: bool) -> bytes:
        return _envelope("hhHHx", _ads1292r_count(mv, lead_off), 0, 0, 0)


class Max30003(Firmware):
    baud, fs, banner = 57600, 124, b"Max30003 read ID Success\r\nInitialising the chip ...\r\n"

    def frame(self, mv: float, lead_off: bool) -> bytes:
        count = convert(mv, lead_off, 2621.44, 0, -(2**17), 2**17 - 1)
        return _envelope("iII", count << 6 | 0b010_111, 0, 0)  # the tags: last in the FIFO, no pacing pulse


class Max30001(Firmware):
    fs = 128

    def frame(self, mv: float, lead_off: bool) -> bytes:
        ecg = convert(mv, lead_off, 10485.76, 0, -(2**17), 2**17 - 1)
        bioz = 50_000 + abs(self.count(512) // 2 - 128)  # at half the rate, with a breath every 4 s
        return _envelope("iiHH", ecg, bioz, 0, 0)


class Ads1293(Firmware):
    """Library 2, with three electrodes: the sketch works lead III out."""

    fs = 200

    def frame(self, mv: float, lead_off: bool) -> bytes:
        first, second = (convert(share * mv, lead_off, 6116.69, 0, -(2**22), 2**22) for share in (0.6, 1))
        return _envelope("iii", first, second, second - first)


class HealthyPi4(Firmware):
    fs, banner = 125, b"Setting up Healthy pI V4...\r\nInitialization is complete\r\n"

    def frame(self, mv: float, lead_off: bool) -> bytes:
        ecg = _ads1292r_count(mv, lead_off)
        return _envelope("hhiih6B", ecg, 0, 100_000, 90_000, 3650, 0, 98, 0, 80, 120, 0x1F * lead_off)


class HealthyPi5(Firmware):
    fs = 128

    def frame(self, mv: float, lead_off: bool) -> bytes:
        ecg = 64 * convert(mv, lead_off, 2621.44, 0, -(2**17), 2**17 - 1)
        return _envelope("iiBiih3B", ecg, 0, self.count(2), 90_000, 100_000, 3650, 98, 0, 0)


class Cyton(Firmware):
    fs, streaming, restarts_on_open, boot_s = 250, False, False, 0.0

    _BANNER = (
        b"OpenBCI V3 8-16 channel\nOn Board ADS1299 Device ID: 0x3E\nLIS3DH Device ID: 0x33\n"
        b"Firmware: v3.1.2\n$$$"
    )
    _GAINS = (1, 2, 4, 6, 8, 12, 24)

    _gain = 24  # of channel 1, which carries the ECG; 0 while it is off
    _settings: bytes | None = None  # the characters after an `x`

    def frame(self, mv: float, lead_off: bool) -> bytes:
        count = convert(mv, lead_off, self._gain * (2**23 - 1) / 4500, 0, -(2**23), 2**23 - 1)
        counter = self.count(256)
        upright = bytes(6) if counter % 10 else struct.pack(">3h", 16, -16, 8000)  # updated at 25 Hz
        return b"\xa0%c%b%b%b\xc0" % (counter, count.to_bytes(3, signed=True), bytes(21), upright)

    def hear(self, byte: int) -> Reply | None:
        command = bytes([byte])
        if self._settings is not None:
            return self._hear_settings(command)
        if command == b"x":
            self._settings = b""
        elif command == b"b" and not self.streaming:
            self.streaming, self.counter = True, 0
        elif command == b"s":
            self.streaming = False
        elif command in b"1!":
            self._gain = 24 * (command == b"!")
        elif command == b"v":
            self.streaming, self._gain = False, 24
            return Reply(self._BANNER, 0.5)
        elif command == b"d":
            self._gain = 24
            return self._unless_streaming(b"updating channel settings to default$$$")
        return None

    def _hear_settings(self, character: bytes) -> Reply | None:
        settings = self._settings = (self._settings or b"") + character
        if len(settings) < 8:
            return None
        self._settings = None
        if character != b"X" or settings[2] not in b"0123456":
            return self._unless_streaming(b"Failure: bad channel settings$$$")
        if settings.startswith(b"1"):
            self._gain = self._GAINS[int(settings[2:3])] * (settings[1:2] == b"0")
        return self._unless_streaming(b"Success: Channel set for %b$$$" % settings[:1])

    def _unless_streaming(self, text: bytes) -> Reply | None:
        return None if self.streaming else Reply(text)


class Chords(Firmware):
    """On an Uno R3."""

    fs, streaming, boot_s = 250, False, 0.0

    _command = b""

    def frame(self, mv: float, lead_off: bool) -> bytes:
        count = convert(mv, lead_off, 250, 512, 0, 1023)
        return struct.pack(">3B6HB", 0xC7, 0x7C, self.count(256), count, *[512] * 5, 1)

    def hear(self, byte: int) -> Reply | None:
        if byte != ord("\n"):
            self._command = self._command[-63:] + bytes([byte])
            return None
        command, self._command = self._command.strip().upper(), b""
        if command in (b"START", b"STOP"):
            self.streaming = command == b"START"
            return None
        answers = {b"WHORU": b"UNO-R3", b"STATUS": b"RUNNING" if self.streaming else b"STOPPED"}
        return Reply(answers.get(command, b"UNKNOWN COMMAND") + b"\r\n")


class Bitalino(Firmware):
    fs, streaming, restarts_on_open, boot_s = 1000, False, False, 0.0

    _CRC_STEPS = bytes.fromhex("00 03 06 05 0c 0f 0a 09 0b 08 0d 0e 07 04 01 02")
    _inputs: tuple[int, ...] = ()

    def frame(self, mv: float, lead_off: bool) -> bytes:
        ecg = convert(mv, lead_off, 1024 * 1.1 / 3.3, 512, 0, 1023)
        fields, bits = self.count(16) << 8, 12  # then the CRC and the digital pins, all 0
        for slot, pin in enumerate(self._inputs):
            width = 10 if slot < 4 else 6
            fields, bits = fields << width | (ecg if pin == 1 else 512) >> 10 - width, bits + width
        size = -(-bits // 8)
        frame = bytearray((fields << 8 * size - bits).to_bytes(size, "little"))
        frame[-1] |= self._crc(frame)
        return bytes(frame)

    def _crc(self, frame: bytes | bytearray) -> int:
        crc = 0
        for byte in frame:
            crc = self._CRC_STEPS[self._CRC_STEPS[crc] ^ byte >> 4] ^ byte & 15
        return crc

    def hear(self, byte: int) -> Reply | None:
        if self.streaming:
            self.streaming = byte not in (0x00, 0xFF)
        elif byte == 0x07:
            return Reply(b"BITalino_v5.2\n")
        elif byte == 0x0B:
            status = struct.pack("<7H2B", *[512] * 6, 600, 0, 0)
            return Reply(status + bytes([self._crc(status + b"\x00")]))
        elif byte & 0x3F == 0x03:
            self.fs = 10 ** (byte >> 6)
        elif byte & 3 in (1, 2) and byte >> 2:
            self._inputs = tuple(pin for pin in range(6) if byte >> 2 + pin & 1)
            self.streaming, self.counter = True, 0
        return None


class Spikerbox(Firmware):
    baud, fs, boot_s, banner = 222222, 2e6 / 199, 0.3, b"StartUp!\r\n"
    ecg_scale = 0.4  # it is made for the wrists

    _command = b""

    def frame(self, mv: float, lead_off: bool) -> bytes:
        count = convert(mv, lead_off, 786.432, 512, 0, 1023)
        return b"%c%c" % (0x80 | count >> 7, count & 0x7F)

    def hear(self, byte: int) -> Reply | None:
        self._command = self._command[-3:] + bytes([byte])
        if self._command != b"b:;\n":
            return None
        return Reply(b"\xff\xff\x01\x01\x80\xffHWT:HBLEOSB;\xff\xff\x01\x01\x81\xff")


class Ecgstream(Firmware):
    """The exported recorder's raw samples. It runs no chain, and so sends no results."""

    baud, fs = 230400, 250

    def frame(self, mv: float, lead_off: bool) -> bytes:
        count = 1 - 2**31 if lead_off else convert(mv, False, 1000, 0, -(2**23), 2**23 - 1)
        body = struct.pack("<BHiff", 0, self.count(2**16), count, self.fs, 1000)
        return b"\xa5\xec" + body + struct.pack("<H", binascii.crc_hqx(body, 0xFFFF))


def firmware_for(board: str) -> type[Firmware]:
    for firmware in Firmware.__subclasses__():
        if firmware.__name__.lower() == board and firmware.__module__ == __name__:
            return firmware
    raise SourceError(f"there is no simulator for a board called {board!r}")
