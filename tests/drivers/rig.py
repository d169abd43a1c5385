"""Boards for tests: scripted or simulated, in virtual time or on a pseudo-terminal."""

import struct
import sys
import threading
import time
from collections import deque
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np
import pytest
from serial.tools.list_ports_common import ListPortInfo

from drivers.boards import board_named
from drivers.boards.board import Setup
from drivers.link.board_source import BoardSource
from drivers.link.connection import Request
from drivers.link.ports import Socket
from drivers.live.clock import VirtualClock
from drivers.simulator.board import simulated_board
from drivers.simulator.in_process import SimulatedSocket
from drivers.simulator.protocols import firmware_for
from drivers.simulator.terminal import PseudoTerminal
from drivers.source import SourceError
from drivers.synthetic import SyntheticSource

needs_terminals = pytest.mark.skipif(sys.platform == "win32", reason="needs pseudo-terminals")


def listed(device, vid=None, description="n/a"):
    """An entry for a made-up list of ports."""
    port = ListPortInfo(device, skip_link_detection=True)
    port.vid, port.pid, port.description = vid, 1, description
    return port


def olimex_frame(number, value=None):
    """Carries its own number: the low ten bits in the first channel, and the rest in the second."""
    first = number % 1024 if value is None else value
    return (
        bytes([0xA5, 0x5A, 2, number % 256])
        + first.to_bytes(2)
        + (number >> 10).to_bytes(2)
        + bytes(8)
        + b"\1"
    )


def envelope(kind, payload):
    return b"\x0a\xfa" + struct.pack("<HB", len(payload), kind) + payload + b"\x00\x0b"


def wire_frames(name, count):
    """The simulated firmware's frames for a wave that never repeats a value twice running."""
    firmware = firmware_for(name)()
    firmware.hear(0x09)  # starts a BITalino, on its ECG input
    return [firmware.frame(0.6 * np.sin(0.7 * number), False) for number in range(count)]


def decode(name, chunks, **setup):
    """The decoder, the counts with NaN rows for what was lost, and the lead-off flag of each row."""
    decoder = board_named(name).decoder(Setup(**setup))
    chunks = [chunks] if isinstance(chunks, bytes) else chunks
    rows, lead_off = [], []
    for frames in [*map(decoder.feed, chunks), decoder.feed(b"", last=True)]:
        for row in range(len(frames.counts) + 1):
            for _ in range(frames.gaps.get(row, 0)):
                rows.append([np.nan] * len(decoder.layout.channels))
                lead_off.append(False)
            if row < len(frames.counts):
                rows.append(frames.counts[row])
                lead_off.append(frames.lead_off is not None and bool(frames.lead_off[row]))
    return decoder, np.array(rows), lead_off


class ScriptedSocket(Socket):
    """A port that delivers (time, bytes) pairs, as junk unless it is set to `baud`.

    From `gone_s` on it has been unplugged.
    """

    name = "the scripted port"

    def __init__(self, script=(), baud=None, answer=lambda socket, command: None, gone_s=float("inf")):
        self.clock, self.script = VirtualClock(), deque(script)
        self.written, self.closed = [], True
        self._baud, self._answer, self._gone_s = baud, answer, gone_s
        self._random = np.random.default_rng(0)

    def _check_present(self, error=OSError):
        if self.clock.now() >= self._gone_s:
            raise error("gone")

    def open(self, baud):
        self._check_present(SourceError)
        self.baudrate, self.closed = baud, False
        return self

    def read(self, size):
        self._check_present()
        data = b""
        while self.script and self.script[0][0] <= self.clock.now():
            data += self.script.popleft()[1]
        return data if self._baud in (None, self.baudrate) else self._random.bytes(len(data))

    def write(self, data):
        self._check_present()
        self.written.append(data)
        if self._baud in (None, self.baudrate):
            self._answer(self, data)

    def send(self, frames, fs=None, after_s=0.0):
        self.script += timed(frames, fs or float("inf"), start_s=self.clock.now() + after_s)

    def close(self):
        self.closed = True


def timed(frames, fs, *, start_s=0.0, burst_s=0.0):
    """A script that sends a frame each period; None stands for one that is lost."""
    times_s = start_s + np.arange(len(frames)) / fs
    if burst_s:
        times_s = np.ceil(times_s / burst_s) * burst_s
    return [(time_s, frame) for time_s, frame in zip(times_s.tolist(), frames, strict=True) if frame]


def simulated_socket(name, faults=None, source=None):
    source = source or SyntheticSource(None, 250, muscle_mv=0.02)
    return SimulatedSocket(simulated_board(name, source, faults), VirtualClock())


def attach(socket, board=None, *, gain=None, **request):
    return BoardSource(
        socket, Request(board and board_named(board), **request), gain=gain, clock=socket.clock
    )


@dataclass
class Recording:
    blocks: list = field(default_factory=list)

    @property
    def samples(self):
        return np.concatenate([block.samples for block in self.blocks])

    @property
    def lead_off(self):
        return np.concatenate([np.full(len(block.samples), block.lead_off) for block in self.blocks])

    @property
    def lost(self):
        return np.isnan(self.samples[:, 0]) & ~self.lead_off

    @property
    def gaps(self):
        """(start, length) of each."""
        edges = np.flatnonzero(np.diff(self.lost, prepend=False, append=False)).reshape(-1, 2)
        return [(start, stop - start) for start, stop in edges.tolist()]

    def messages(self, kind):
        return [event.message for block in self.blocks for event in block.events if event.kind == kind]


def record(source, until):
    """Reads until `until(samples so far)` holds, then stops the source and reads the rest."""
    recording, count = Recording(), 0
    deadline = time.monotonic() + 120
    with source:
        for block in source.blocks():
            recording.blocks.append(block)
            count += len(block.samples)
            assert time.monotonic() < deadline
            if until(count):
                source.stop()
    return recording


def record_for(source, socket, seconds):
    """Up to that time on the socket's virtual clock."""
    return record(source, lambda _: socket.clock.now() >= seconds)


@contextmanager
def on_pseudo_terminal(board):
    """Plays a simulated board on a thread, and gives its port."""
    stop = threading.Event()
    with PseudoTerminal(board) as terminal:
        player = threading.Thread(target=terminal.play, args=(None, stop))
        player.start()
        try:
            yield terminal.port
        finally:
            stop.set()
            player.join()


def wait_until(condition, limit_s=60):
    deadline = time.monotonic() + limit_s
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)
