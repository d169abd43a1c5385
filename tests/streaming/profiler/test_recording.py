"""Listening to a recorder, on frames that are written here from the documented format."""

import binascii
import struct
from types import SimpleNamespace

import pytest

from drivers.link.ports import Socket
from drivers.source import SourceError
from streaming.profiler import recording
from streaming.profiler.recording import record
from tests.drivers.rig import wire_frames


def frame(kind, payload):
    body = (
        bytes([kind]) + (struct.pack("<HH", len(payload), 0xFFFF - len(payload)) if kind else b"") + payload
    )
    return b"\xa5\xec" + body + struct.pack("<H", binascii.crc_hqx(body, 0xFFFF))


INFO = frame(2, struct.pack("<IIB", 64_000_000, 1234, 0) + b'{"fs":250,"preset":"monitor","mains":"auto"}')


def block(number, missing=0, lost=0):
    first = (65_530 + 8 * number) % 2**16  # the samples' numbers wrap in the first block
    sent = [i for i in range(8) if not (missing | lost) >> i & 1]
    samples = [frame(0, struct.pack("<Hiff", (first + i) % 2**16, 8 * number + i, 250, 0)) for i in sent]
    result = struct.pack("<HIIHHBBBBf", first, number, 6400, 700, 1, 0, 1, 0, missing, 1.5)
    return b"".join(samples) + frame(1, result)


class Board(Socket):
    name, baudrate = "test", 0

    def __init__(self, before, after):
        self.unread, self.after, self.heard = before, after, b""

    def open(self, baud):
        return self

    def read(self, size):
        data, self.unread = self.unread[:50], self.unread[50:]
        return data

    def write(self, data):
        self.heard += data
        self.unread, self.after = self.unread + self.after, b""

    def close(self):
        pass


@pytest.fixture(autouse=True)
def simulated_time(monkeypatch):
    clock = iter(range(10**6))
    monkeypatch.setattr(recording, "time", SimpleNamespace(monotonic=lambda: next(clock) / 100, sleep=abs))


def test_a_sample_that_was_not_taken_is_told_from_one_that_was_lost_on_the_line():
    board = Board(block(90)[5:], INFO + block(0) + block(1, missing=0b110) + block(2, lost=1) + block(3))
    heard = record(board, 4 * 8 / 250)
    assert (board.heard, heard.clock_hz, heard.state_bytes) == (b"\xecR", 64_000_000, 1234)
    absent = -(2**31)
    expected = [list(range(8)), [8, absent, absent, *range(11, 16)], None, list(range(24, 32))]
    assert [each.counts for each in heard.blocks] == expected
    assert [each.missing for each in heard.blocks] == [0, 2, 0, 0]
    assert {(each.cycles, each.stack_bytes, *each.clean) for each in heard.blocks} == {(6400, 700, 1.5)}


@pytest.mark.parametrize(
    ("before", "after", "cause"),
    [
        (b"".join(wire_frames("ecgstream", 50)), b"", "does not answer"),
        (block(9), INFO + block(0), "stopped sending"),
        (block(9), INFO + frame(1, b"short"), "another version"),
        (block(9), (INFO + block(0)) * 9, "keeps restarting"),
    ],
    ids=["a simulator", "unplugged", "other frames", "a reset loop"],
)
def test_a_board_that_cannot_be_profiled_is_explained(before, after, cause):
    with pytest.raises(SourceError, match=cause):
        record(Board(before, after), 10)


def test_nothing_is_written_to_another_kind_of_board():
    board = Board(b"".join(wire_frames("cyton", 50)), b"")
    with pytest.raises(SourceError, match="no recorder"):
        record(board, 10)
    assert not board.heard
