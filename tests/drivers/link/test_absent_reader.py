"""The computer sleeps, or the program is stopped, while the board goes on."""

import sys
import time

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from drivers.live.clock import Clock
from drivers.simulator.protocols import firmware_for
from tests.drivers.rig import ScriptedSocket, attach, envelope, olimex_frame, record_for, timed

FS, AWAY_AT_S = 250, 5.0
NUMBERED = {
    "ascii": lambda number: b"%d\r\n" % (10_000 + number),
    "healthypi5": lambda number: envelope(2, (10_000 + number).to_bytes(4, "little") + bytes(18)),
    "olimex": olimex_frame,
}


class BufferedSocket(ScriptedSocket):
    """Its reader is away once, just before or just after a read. A full buffer drops the newest bytes."""

    def __init__(self, script, away_s, room, drain=1 << 20, after_read=False):
        super().__init__(script)
        self._away_s, self._room, self._drain, self._after_read = away_s, room, drain, after_read
        self._buffer, self._read_s = b"", None

    def read(self, size):
        if not self._after_read:
            self._go_away()
        self._buffer += super().read(size)
        data = b"" if self._read_s == self.clock.now() else self._buffer[: min(size, self._drain)]
        self._buffer, self._read_s = self._buffer[len(data) :], self.clock.now()
        if self._after_read:
            self._go_away()
        return data

    def _go_away(self):
        if self._away_s and self.clock.now() >= AWAY_AT_S:
            self.clock.sleep(self._away_s)
            self._buffer, self._away_s = super().read(0)[: self._room], 0


def play(name, away_s, room, **port):
    """The recording, and how far each sample lies from its own place."""
    count = round((AWAY_AT_S + away_s + 5) * FS)
    socket = BufferedSocket(timed([NUMBERED[name](n) for n in range(count)], FS), away_s, room, **port)
    recording = record_for(attach(socket, name, fs=FS), socket, count / FS + 0.1)
    samples = recording.samples
    numbers = samples[:, 0] + 1024 * samples[:, 1] if name == "olimex" else samples[:, 0] - 10_000
    return recording, (np.arange(len(numbers)) - numbers)[~recording.lost]


@pytest.mark.parametrize("name", NUMBERED)
@pytest.mark.parametrize(("away_s", "buffered_s"), [(25, 17), (25, 0.7), (3, 2), (18, 17.5)])
@pytest.mark.parametrize("odd_bytes", [0, 3])
@pytest.mark.parametrize("after_read", [False, True])
def test_a_stopped_programs_gap_comes_after_what_the_port_had_buffered(
    name, away_s, buffered_s, odd_bytes, after_read
):
    room = round(buffered_s * FS) * len(NUMBERED[name](0)) + odd_bytes
    recording, errors = play(name, away_s, room, after_read=after_read)
    [(start, length)] = recording.gaps
    assert start / FS == pytest.approx(AWAY_AT_S + buffered_s, abs=0.07)
    # Up to 0.06 s of the buffer was in use already, and 0.05 s may be given up where the place is unsure.
    assert 0 <= length - round((away_s - buffered_s) * FS) + 1 <= 0.12 * FS
    assert np.abs(errors).max() <= 1
    assert recording.messages("warning") == []


@pytest.mark.parametrize("name", NUMBERED)
def test_a_backlog_that_takes_many_reads(name):
    _, errors = play(name, 25, 17 * FS * len(NUMBERED[name](0)), drain=4095)
    assert np.count_nonzero(np.abs(errors) > 1) <= 1


@pytest.mark.parametrize("name", NUMBERED)
def test_a_stop_that_the_buffer_outlasts_loses_nothing(name):
    recording, errors = play(name, 25, 1 << 20)
    assert recording.gaps == []
    assert_array_equal(errors, 0)


@pytest.mark.parametrize("name", NUMBERED)
def test_a_minute_of_sleep_is_a_gap_of_a_minute(name):
    recording, errors = play(name, 60, room=0)
    [(start, length)] = recording.gaps
    assert (start / FS, length / FS) == pytest.approx((AWAY_AT_S, 60), abs=0.07)
    assert np.abs(errors).max() <= 1
    assert recording.messages("warning") == []


def test_a_board_that_must_be_started_is_not_blamed_for_the_sleep():
    firmware = firmware_for("cyton")()
    frames = [firmware.frame(0.0, False) for _ in range(20 * FS)]
    socket = BufferedSocket(timed(frames, FS), 10, room=0)
    recording = record_for(attach(socket), socket, 20.1)
    assert recording.messages("disconnect") == []
    assert len(recording.samples) > 19 * FS


@pytest.mark.skipif(sys.platform != "linux", reason="Linux's own clocks")
def test_the_clock_counts_sleep_and_arrivals_stay_on_the_monotonic_one(monkeypatch):
    clock, read = Clock(), time.clock_gettime
    before_s = clock.now()
    # As after a suspend, which moves no other monotonic clock.
    monkeypatch.setattr(
        time, "clock_gettime", lambda which: read(which) + 600 * (which == time.CLOCK_BOOTTIME)
    )
    assert clock.now() - before_s >= 600
    assert clock.as_monotonic(clock.now()) == pytest.approx(time.monotonic(), abs=30)
