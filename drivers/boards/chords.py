"""Upside Down Labs' Chords firmware for BioAmp front ends."""

import re

from drivers.boards.board import Board, Handshake, Layout, Setup, adc_channel
from drivers.boards.frames import FrameCounter, Frames
from drivers.boards.framing import ConfirmingFramer, FixedFrameDecoder, FrameBytes, big_endian_words

# By the name that the board gives: ADC bits and sample rate. The number of channels is read from the frames,
# because one name can stand for two.
_MODELS = {
    "UNO-R3": (10, 250),
    "GENUINO-UNO": (10, 250),
    "UNO-CLONE": (10, 250),
    "NANO-CLASSIC": (10, 250),
    "NANO-CLONE": (10, 250),
    "MEGA-2560-R3": (10, 250),
    "MEGA-2560-CLONE": (10, 250),
    "UNO-R4": (14, 500),
    "RPI-PICO-RP2040": (12, 500),
    "STM32F4-BLACK-PILL": (12, 500),
    "STM32G4-CORE-BOARD": (12, 500),  # the vendor's web program says 250; the clock decides
    "GIGA-R1": (16, 500),
    "NPG-LITE": (12, 500),
    "NPG-LITE-3CH": (12, 500),
    "NPG-LITE-6CH": (12, 500),
}
_NAME = re.compile(rb"(?<![A-Z0-9 -])(?!RUNNING|STOP|START)([A-Z][A-Z0-9_-]{3,31})\r?\n")
_MOST_CHANNELS = 16


def _frame_pattern(channels: int, bits: int) -> bytes:
    """Sync, counter, the channels, end byte."""
    return rb"\xc7\x7c.(?:[\x00-\x%02x].){%d}\x01" % (2 ** (bits - 8) - 1, channels)


class ChordsDecoder(FixedFrameDecoder):
    def __init__(self, setup: Setup) -> None:
        names = [name.decode() for name in _NAME.findall(setup.greeting)]
        model = next((_MODELS[name] for name in names if name in _MODELS), None)
        self._bits = model[0] if model else 16
        self._rates = (model[1],) if model else (250, 500)
        self._counter = FrameCounter(256)

    def _learn(self, window: bytes) -> None:
        if b"\xc7\x7c" not in window:
            return
        for channels in range(1, _MOST_CHANNELS + 1):
            pattern, size = _frame_pattern(channels, self._bits), 2 * channels + 4
            back_to_back = re.findall(pattern + rb"(?=\xc7\x7c|\Z)", window, re.DOTALL)
            if 2 * size * len(back_to_back) > len(window):
                inputs = tuple(adc_channel(f"A{pin}", self._bits) for pin in range(channels))
                self.layout = Layout(inputs, self._rates, wrap=256)
                self._framer = ConfirmingFramer(pattern, size)
                return

    def _unpack(self, frames: FrameBytes, gaps: dict[int, int], last: bool) -> Frames:
        return self._counter.check(big_endian_words(frames[:, 3:-1]), frames[:, 2], last)


CHORDS = Board(
    "chords",
    (115200, 230400),
    ChordsDecoder,
    Handshake(
        hello=(b"WHORU\n",),
        answer=_NAME,
        patience_s=1.5,  # some firmware acts only after a second of silence
        start=lambda setup: (b"START\n",),
        stop=b"STOP\n",
        puzzled=b"UNKNOWN COMMAND",
        risk=2,  # `R` starts a BITalino, and `H` makes a Cyton log to its card
    ),
)
