"""A simulated board as a function of time: firmware, a subject, a cable, and their faults."""

import math
from collections import deque
from collections.abc import Callable
from random import Random

from drivers.simulator.faults import Faults
from drivers.simulator.protocols import Firmware, firmware_for
from drivers.simulator.subject import Subject
from drivers.source import Source

_BAUD_TOLERANCE = 0.04


class Spells:
    """Something that happens at random, so many times a minute, and lasts a while."""

    def __init__(self, name: str, faults: Faults, shortest_s: float = 0, longest_s: float = 0) -> None:
        self._per_s = getattr(faults, name) / 60
        self._random = Random(f"{name} {faults.seed}")  # its own, so that one fault does not move another
        self._lengths_s = shortest_s, longest_s
        self._start_s = self._end_s = 0.0
        self._draw()

    def _draw(self) -> None:
        wait_s = self._random.uniform(0.2, 1.8) / self._per_s if self._per_s else math.inf
        self._start_s = self._end_s + wait_s
        self._end_s = self._start_s + self._random.uniform(*self._lengths_s)

    def covers(self, time_s: float) -> bool:
        while time_s >= self._end_s:
            self._draw()
        return time_s >= self._start_s

    def strikes(self, time_s: float) -> bool:
        """For things that take no time: whether one has come due since the last call."""
        due = time_s >= self._start_s
        self.covers(time_s)
        return due


class SimulatedBoard:
    """The subject's time, and that of the faults, starts with the first sample and then never stops."""

    def __init__(
        self, firmware: Callable[[], Firmware], subject: Subject, faults: Faults | None = None
    ) -> None:
        self._new_firmware, self._subject = firmware, subject
        self.firmware = firmware()
        self.faults = faults = faults or Faults()
        self.ended = False  # the recording is over
        self.host_baud: int | None = None  # None while no host has the port open
        self._random = Random(faults.seed)
        self._lost_bytes = Spells("lost_bytes", faults)
        self._corrupt_bytes = Spells("corrupt_bytes", faults)
        self._lost_frames = Spells("lost_frames", faults, 0.01, 3)
        self._lead_off = Spells("lead_off", faults, 2, 4)
        self._unplugged = Spells("unplug", faults, 1, 4)
        self._powered = False
        self._awake_s = math.inf  # when the firmware has booted
        self.first_sample_s: float | None = None
        self._next_sample_s: float | None = None
        self._replies: deque[tuple[float, bytes]] = deque()
        self._unsent = bytearray()
        self._next_burst_s = 0.0

    def signal_time_s(self, now_s: float) -> float:
        return 0.0 if self.first_sample_s is None else now_s - self.first_sample_s

    def plugged_in(self, now_s: float) -> bool:
        if self._unplugged.covers(self.signal_time_s(now_s)):
            self._powered, self.host_baud = False, None
            return False
        return True

    def port_opened(self, now_s: float, baud: int) -> None:
        if self.firmware.restarts_on_open or not self._powered:
            self.firmware = self._new_firmware()
            self._powered, self._next_sample_s = True, None
            self._awake_s = now_s + max(self.firmware.boot_s, self.faults.slow_boot)
            self._replies = deque([(self._awake_s, self.firmware.banner)])
        else:
            self.transmit(now_s)  # to nobody
        self._unsent.clear()
        self.host_baud = baud

    def receive(self, data: bytes, now_s: float) -> None:
        if now_s < self._awake_s or self._garbled():
            return
        self._run_until(now_s)
        for byte in data:
            if reply := self.firmware.hear(byte):
                self._replies.append((now_s + reply.delay_s, reply.data))
        if self.firmware.streaming and self._next_sample_s is None:
            self._next_sample_s = now_s

    def transmit(self, now_s: float) -> bytes:
        """The bytes that have reached the host since the last call."""
        until_s = now_s
        if self.faults.bursts:
            until_s = now_s // self.faults.bursts * self.faults.bursts
            if until_s < self._next_burst_s:
                return b""
            self._next_burst_s = until_s + self.faults.bursts / 2
        self._run_until(until_s)
        data = bytes(self._unsent)
        self._unsent.clear()
        return self._random.randbytes(len(data)) if self._garbled() else data

    def _garbled(self) -> bool:
        wrong = self.host_baud is not None and abs(self.host_baud / self.firmware.baud - 1) > _BAUD_TOLERANCE
        return wrong and bool(self.faults.baud)

    def _run_until(self, now_s: float) -> None:
        while self._replies and self._replies[0][0] <= now_s:
            self._unsent += self._replies.popleft()[1]
        firmware = self.firmware
        if not firmware.streaming or now_s < self._awake_s:
            self._next_sample_s = None
            return
        time_s = self._awake_s if self._next_sample_s is None else self._next_sample_s
        if self.first_sample_s is None:
            self.first_sample_s = time_s
            self._subject.prepare(firmware.fs)
        speed = 1 + self.faults.clock / 100
        while time_s <= now_s:
            signal_s = time_s - self.first_sample_s
            mv = self._subject.at(signal_s)
            if mv is None:
                self.ended = True
                break
            lead_off = not math.isfinite(mv) or self._lead_off.covers(signal_s)
            frame = firmware.frame(0.0 if lead_off else mv, lead_off)
            self._unsent += self._over_the_cable(frame, signal_s)
            time_s += firmware.period_s(frame) / speed
        self._next_sample_s = time_s

    def _over_the_cable(self, frame: bytes, signal_s: float) -> bytes:
        if self._lost_frames.covers(signal_s):
            return b""
        if self._corrupt_bytes.strikes(signal_s):
            at = self._random.randrange(len(frame))
            frame = frame[:at] + bytes([frame[at] ^ self._random.randrange(1, 256)]) + frame[at + 1 :]
        if self._lost_bytes.strikes(signal_s):
            at = self._random.randrange(len(frame))
            frame = frame[:at] + frame[at + self._random.randint(1, 4) :]
        return frame


def simulated_board(name: str, source: Source, faults: Faults | None = None) -> SimulatedBoard:
    """The board of that name, wired to the first lead of `source`."""
    return SimulatedBoard(firmware_for(name), Subject(source), faults)
