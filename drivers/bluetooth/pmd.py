"""Polar Measurement Data (PMD), the protocol in which an H10 sends its ECG. It knows nothing of radios."""

import struct
from collections import deque
from statistics import median
from typing import NamedTuple

import numpy as np

from drivers.boards.frames import Frames
from drivers.live.stamps import Packet
from drivers.source import Samples

SERVICE = "fb005c80-02e7-f387-1cad-8acd2d8df0c8"
CONTROL_POINT = "fb005c81-02e7-f387-1cad-8acd2d8df0c8"
DATA = "fb005c82-02e7-f387-1cad-8acd2d8df0c8"

NOMINAL_FS = 130
COUNTS_PER_MV = 1000
BITS = 16  # a sample has 24 on the wire, but the strap's range is 20 mV either way

START_ECG = bytes.fromhex("02 00 0001 8200 0101 0e00")  # start, ECG; rate: 130 Hz; resolution: 14 bits
STOP_ECG = bytes.fromhex("03 00")
SUCCESS, ALREADY_SO = 0, 6

_ECG = 0
_MEASUREMENT_BITS = 0x3F
_REPLY, _STOPPED = 0xF0, 0x01
_HEADER = struct.Struct("<BQB")  # measurement, the last sample's time in nanoseconds, frame type
_SAMPLE_BYTES = 3

_RATE_TOLERANCE = 0.06  # Polar allows 5 % at the ends of the range of temperature
_FEWEST_RATES, _MOST_RATES = 3, 15
_RECENT_FRAMES = 64

_REFUSALS = {
    2: "it does not know the ECG; update its firmware with Polar's app",
    3: "it does not support the ECG; update its firmware with Polar's app",
    ALREADY_SO: "it is already sending it; close any other app that uses the strap",
    10: "the Bluetooth link's packets are too small; try another adapter",
    12: "it is busy; close any other app that uses the strap",
}


def reply_status(message: bytes, command: bytes) -> int | None:
    """None if this message of the control point is no reply to that command."""
    return message[3] if len(message) >= 4 and message[:3] == bytes([_REPLY]) + command[:2] else None


def refusal(status: int) -> str:
    return _REFUSALS.get(status, f"it answers with error {status}; take its battery out for half a minute")


def announces_stop(message: bytes) -> bool:
    """Whether the strap says that it has stopped the ECG by itself."""
    return message[:1] == bytes([_STOPPED]) and any(kind & _MEASUREMENT_BITS == _ECG for kind in message[1:])


class _Frame(NamedTuple):
    counts: Samples
    stamp_ns: int
    arrival_s: float


class EcgDecoder:
    """Notifications in, packets out, with the samples lost before each.

    A frame has no counter, but the stamps count as well as one, once the strap's true rate is known. A frame
    whose stamp does not follow on is held until the next one bears it out. So a stray stamp costs one frame.
    """

    def __init__(self) -> None:
        self.discarded = 0  # frames that were damaged, repeated, out of order, or of an unknown type
        self._rates_hz: deque[float] = deque(maxlen=_MOST_RATES)
        self._recent: deque[_Frame] = deque(maxlen=_RECENT_FRAMES)
        self._waiting: list[_Frame] = []  # for the rate to be known
        self._last: _Frame | None = None
        self._held: _Frame | None = None

    @property
    def rate_hz(self) -> float:
        return median(self._rates_hz) if self._rates_hz else NOMINAL_FS

    def feed(self, data: bytes, arrival_s: float) -> list[Packet]:
        if data and data[0] & _MEASUREMENT_BITS != _ECG:  # acceleration shares the characteristic
            return []
        frame = _parse(data, arrival_s)
        if frame is None or self._is_repeated(frame) or self._has_wrong_length(frame):
            self.discarded += 1
            return []
        if self._recent and _follows_on(self._recent[-1], frame):
            self._rates_hz.append(len(frame.counts) / _step_s(self._recent[-1], frame))
        self._recent.append(frame)
        self._waiting.append(frame)
        if len(self._rates_hz) < _FEWEST_RATES:
            return []
        waiting, self._waiting = self._waiting, []
        return [packet for frame in waiting for packet in self._judge(frame)]

    def finish(self) -> list[Packet]:
        """Ends a connection. The next one's stamps need not follow on, but its rate is the same."""
        packets = []
        if self._held is not None:
            if self._last is not None and self._lost(self._last, self._held) >= 0:
                packets.append(self._accept(self._held))
            else:
                self.discarded += 1
        self._last = self._held = None
        self._recent.clear()
        return packets

    def _is_repeated(self, frame: _Frame) -> bool:
        return any(frame.stamp_ns == earlier.stamp_ns for earlier in self._recent)

    def _has_wrong_length(self, frame: _Frame) -> bool:
        """Its stamp says that it was as long as the frame before it, but it is not."""
        if not self._recent:
            return False
        before = self._recent[-1]
        return round(_step_s(before, frame) * self.rate_hz) == len(before.counts) != len(frame.counts)

    def _judge(self, frame: _Frame) -> list[Packet]:
        packets = []
        held, self._held = self._held, None
        if held is not None:
            if self._bears_out(held, frame):
                packets.append(self._accept(held))
            else:
                self.discarded += 1
        if self._last is not None and _follows_on(self._last, frame):
            packets.append(self._accept(frame))
        else:
            self._held = frame
        return packets

    def _bears_out(self, held: _Frame, following: _Frame) -> bool:
        last, lost = self._last, self._lost(held, following)
        if last is None:  # nothing else vouches for a first frame, so only whole frames may be missing
            return lost >= 0 and lost % len(held.counts) == 0
        if self._lost(last, held) >= 0:
            return lost >= 0
        return _follows_on(held, following) and self._lost(last, following) < 0  # the clock was set back

    def _lost(self, earlier: _Frame, later: _Frame) -> int:
        """The samples between two frames. Negative if they overlap."""
        if _follows_on(earlier, later):
            return 0
        return round(_step_s(earlier, later) * self.rate_hz) - len(later.counts)

    def _accept(self, frame: _Frame) -> Packet:
        lost = 0 if self._last is None else self._lost(self._last, frame)
        self._last = frame
        return Packet(
            Frames(frame.counts, {0: lost} if lost > 0 else {}), frame.stamp_ns / 1e9, frame.arrival_s
        )


def _parse(data: bytes, arrival_s: float) -> _Frame | None:
    """None unless it is a whole frame of type 0, the only one that an H10 is known to send."""
    if len(data) <= _HEADER.size or (len(data) - _HEADER.size) % _SAMPLE_BYTES:
        return None
    _, stamp_ns, frame_type = _HEADER.unpack_from(data)
    if frame_type != 0:
        return None
    starts = range(_HEADER.size, len(data), _SAMPLE_BYTES)
    counts = [int.from_bytes(data[at : at + _SAMPLE_BYTES], "little", signed=True) for at in starts]
    column = np.array(counts, np.float64)[:, None]
    column[np.abs(column) >= 2 ** (BITS - 1)] = np.nan
    return _Frame(column, stamp_ns, arrival_s)


def _step_s(earlier: _Frame, later: _Frame) -> float:
    return (later.stamp_ns - earlier.stamp_ns) / 1e9


def _follows_on(earlier: _Frame, later: _Frame) -> bool:
    return abs(_step_s(earlier, later) * NOMINAL_FS / len(later.counts) - 1) <= _RATE_TOLERANCE
