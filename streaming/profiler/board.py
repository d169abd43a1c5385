"""A simulated `ascii` board that keeps exact time and says when it sent each block."""

import itertools
import math
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from drivers.boards.board import Setup
from drivers.boards.text import TextDecoder
from drivers.simulator.protocols import Ascii
from drivers.source import Samples

_MOST_COLUMNS = 32  # of a text line; further leads repeat these
_LINES_TO_LEARN = 64  # from which the decoder works out the columns
_READ_BYTES = 1 << 16


class TimedBoard:
    """A thread sends each block's bytes when they are due, and the reader sleeps until they come.

    They go through a pair of local sockets, which wakes the reader as a serial port would, on any system.
    """

    def __init__(self, signal: Samples, fs: float, block_samples: int, blocks: int) -> None:
        self.started_s = 0.0  # on time.perf_counter, like the arrivals
        self.arrivals_s: list[float] = []
        self._period_s, self._blocks, self._leads = block_samples / fs, blocks, signal.shape[1]
        # Encoded ahead, so that playing the board costs this computer next to nothing.
        length = min(blocks, len(signal) // block_samples) * block_samples
        self._columns = min(self._leads, _MOST_COLUMNS)
        lines = list(_lines(_about_a_millivolt(signal[:length, : self._columns])))
        self._packets = [b"".join(lines[at : at + block_samples]) for at in range(0, length, block_samples)]

    def samples(self) -> Iterator[Samples]:
        """What the real decoder makes of the bytes, as they arrive."""
        decoder = TextDecoder(Setup())
        decoder.feed(b"".join(_lines(np.zeros((_LINES_TO_LEARN, self._columns)))))
        columns = np.arange(self._leads) % self._columns
        board_end, our_end = socket.socketpair()
        with our_end:
            threading.Thread(target=self._send, args=(board_end,), name="board", daemon=True).start()
            while data := our_end.recv(_READ_BYTES):
                if len(counts := decoder.feed(data).counts):
                    yield counts[:, columns]

    def _send(self, wire: socket.socket) -> None:
        with wire, suppress(OSError):  # the reader has gone
            self.started_s = time.perf_counter()
            for number, packet in zip(range(1, self._blocks + 1), itertools.cycle(self._packets)):
                time.sleep(max(self.started_s + number * self._period_s - time.perf_counter(), 0))
                self.arrivals_s.append(time.perf_counter())
                wire.sendall(packet)


def _about_a_millivolt(signal: Samples) -> Samples:
    """The board's ADC has ten bits, and a recording may be in any unit."""
    present = signal[np.isfinite(signal)]
    low, middle, high = np.percentile(present, [0.5, 50, 99.5]) if present.size else (0, 0, 1)
    scaled: Samples = (signal - middle) / (high - low or 1)
    return scaled


def _lines(signal_mv: Samples) -> Iterator[bytes]:
    firmware = Ascii()
    for row in signal_mv.tolist():
        if all(map(math.isfinite, row)):
            yield b",".join(firmware.frame(mv, lead_off=False).rstrip() for mv in row) + b"\r\n"
        else:
            yield firmware.frame(0, lead_off=True)
