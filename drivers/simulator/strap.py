"""A simulated Polar H10: its firmware, its clocks, and the faults of its radio link.

Its bytes are written out here from Polar's documents, and share nothing with the decoder.
"""

import asyncio
import math
import struct
from collections.abc import Callable
from random import Random

from drivers.simulator.board import Spells
from drivers.simulator.faults import Faults
from drivers.simulator.subject import Subject

_FS = 130
_POWER_UP_NS = 599_616_000 * 10**9  # 1 January 2019, counted from 2000
_POWER_DOWN_S = 60.0  # a strap that is left alone for this long forgets the time
_CRYSTAL = 1 + 20e-6  # the pace of the stamps; the ADC has a clock of its own, which is far worse
_CONNECTION_INTERVAL_S = 0.045  # the radio's turn to send comes this often
_LARGEST_UV = 20_000


class SimulatedStrap:
    """Of `faults` it heeds `lost_frames`, `bursts`, `clock` and `unplug`, which takes it out of reach."""

    def __init__(
        self,
        subject: Subject,
        faults: Faults | None = None,
        *,
        name: str = "Polar H10 5111A7ED",
        address: str = "02:00:00:00:00:01",
        frame_samples: int = 73,
        away_s: tuple[float, float] = (1, 20),
    ) -> None:
        self.name, self.address = name, address
        self.commands: list[bytes] = []  # all that it was told
        self.measuring = False
        self.connected = False
        self.powers_down_s = _POWER_DOWN_S
        self._subject, self._frame_samples = subject, frame_samples
        self._faults = faults = faults or Faults()
        self.true_fs = _FS * (1 + faults.clock / 100)
        self._random = Random(faults.seed)
        self._lost_frames = Spells("lost_frames", faults, 0.01, 3)
        self._away = Spells("unplug", faults, *away_s)
        self._first_s: float | None = None  # the subject's time, and that of the faults, starts here
        self._powered_s = 0.0
        self._left_s = -math.inf
        self._sender: asyncio.Task[None] | None = None
        subject.prepare(_FS)

    def _time_s(self) -> float:
        return 0.0 if self._first_s is None else asyncio.get_running_loop().time() - self._first_s

    def in_reach(self) -> bool:
        return not self._away.covers(self._time_s())

    def connect(self, send: Callable[[bytes], None], drop: Callable[[], None]) -> None:
        """`send` takes each frame, and `drop` is called if the link fails."""
        self.connected, self._send, self._drop = True, send, drop
        if self._time_s() - self._left_s > self.powers_down_s:
            self._powered_s, self.measuring = self._time_s(), False

    def disconnect(self) -> None:
        """It goes on measuring, unless it was told to stop."""
        self.connected, self._left_s = False, self._time_s()
        self._stop_sending()

    def command(self, data: bytes) -> bytes:
        """The reply of the control point."""
        self.commands.append(data)
        starts = data == bytes([2, 0, 0, 1, _FS, 0, 1, 1, 14, 0])
        if not starts and data != bytes([3, 0]):
            return b"\xf0" + data[:2] + b"\x05\x00"  # invalid parameter
        if starts == self.measuring:
            return b"\xf0" + data[:2] + b"\x06\x00"  # already in that state
        self.measuring = starts
        self._stop_sending()
        if starts:
            self._sender = asyncio.create_task(self._send_frames())
        return b"\xf0" + data[:2] + b"\x00\x00"

    def frame(self, last_s: float, microvolts: list[int]) -> bytes:
        stamp_ns = _POWER_UP_NS + round((last_s - self._powered_s) * _CRYSTAL * 1e9)
        samples = b"".join(value.to_bytes(3, "little", signed=True) for value in microvolts)
        return struct.pack("<BQB", 0, stamp_ns, 0) + samples

    def _stop_sending(self) -> None:
        if self._sender is not None:
            self._sender.cancel()

    async def _send_frames(self) -> None:
        if self._first_s is None:
            self._first_s = asyncio.get_running_loop().time()
        first = math.ceil(self._time_s() * self.true_fs)
        while True:
            times_s = [number / self.true_fs for number in range(first, first + self._frame_samples)]
            first += self._frame_samples
            due_s = times_s[-1] + self._random.uniform(0, _CONNECTION_INTERVAL_S)
            if burst_s := self._faults.bursts:
                due_s = math.ceil(due_s / burst_s) * burst_s
            await asyncio.sleep(due_s - self._time_s())
            if not self.in_reach():
                self.disconnect()
                return self._drop()
            if not self._lost_frames.covers(times_s[-1]):
                self._send(self.frame(times_s[-1], [self._microvolts(time_s) for time_s in times_s]))

    def _microvolts(self, time_s: float) -> int:
        mv = self._subject.at(time_s)
        if mv is None or math.isnan(mv):
            return 0
        return max(-_LARGEST_UV, min(round(1000 * mv), _LARGEST_UV))
