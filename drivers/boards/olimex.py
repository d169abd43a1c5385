"""Olimex SHIELD-EKG-EMG, and other senders of OpenEEG's P2 frame."""

from drivers.boards.board import Board, Layout, Setup, adc_channel
from drivers.boards.frames import FrameCounter, Frames
from drivers.boards.framing import FixedFrameDecoder, FrameBytes, Framer, big_endian_words

# Sync, version, counter, six 10-bit channels, four switches.
_FRAME = rb"\xa5\x5a\x02.(?:[\x00-\x03].){6}[\x00-\x0f]"


class OlimexDecoder(FixedFrameDecoder):
    # Olimex's sketch says 256 Hz and runs at 250; ModularEEG runs at 256, and a third sketch at 125.
    layout = Layout(tuple(adc_channel(f"A{pin}", 10) for pin in range(6)), rates=(250, 256, 125), wrap=256)

    def __init__(self, setup: Setup) -> None:
        self._framer = Framer(_FRAME, 17)
        self._counter = FrameCounter(256)

    def _unpack(self, frames: FrameBytes, gaps: dict[int, int], last: bool) -> Frames:
        return self._counter.check(big_endian_words(frames[:, 4:16]), frames[:, 3], last)


OLIMEX = Board("olimex", (57600, 115200), OlimexDecoder)
