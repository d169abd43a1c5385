import threading

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from drivers.live.read_ahead import ReadAhead
from drivers.source import Block, Channel, Source, SourceError, SourceEvent, StreamInfo
from tests.drivers.rig import Recording, attach, record, simulated_socket, wait_until


class Feed(Source):
    """Gives its blocks as fast as they are taken, but waits at each Event among them."""

    info = StreamInfo("feed", 250, (Channel("ECG"),), live=True)

    def __init__(self, items):
        self.items, self.given = items, 0

    def blocks(self):
        for item in self.items:
            if isinstance(item, Exception):
                raise item
            if isinstance(item, threading.Event):
                assert item.wait(60)
            else:
                yield item
            self.given += 1


def ramp(start, stop, **keywords):
    return [Block(np.arange(n, n + 10.0)[:, None], **keywords) for n in range(start, stop, 10)]


def test_overflow_is_one_gap_of_its_true_length():
    resume = threading.Event()
    unplugged = Block(np.empty((0, 1)), events=(SourceEvent("disconnect", "gone"),))
    feed = Feed([*ramp(0, 5000), unplugged, *ramp(5000, 10_000), resume, *ramp(10_000, 10_100)])
    source = ReadAhead(feed, room_bytes=48_000)
    wait_until(lambda: feed.given == 1001)  # the reader has not waited for anyone
    recording = record(source, lambda count: count >= 10_000 and resume.set())
    assert recording.gaps == [(1000, 9000)]
    assert_array_equal(recording.samples[:, 0], np.where(recording.lost, np.nan, np.arange(10_100)))
    assert source.details()["samples_dropped_in_queue"] == 9000
    assert len(recording.messages("warning")) == 1
    assert recording.messages("disconnect") == ["gone"]


def test_a_backlog_is_joined_but_keeps_its_flags_and_events_in_place():
    back = ramp(200, 210, events=(SourceEvent("reconnect"),))
    feed = Feed([*ramp(0, 100), *ramp(100, 200, lead_off=True), *back, *ramp(210, 300)])
    source = ReadAhead(feed)
    wait_until(lambda: feed.given == 30)
    blocks = [block for block in record(source, lambda _: False).blocks if len(block.samples)]
    shapes = [(len(block.samples), block.lead_off, len(block.events)) for block in blocks]
    assert shapes == [(100, False, 0), (100, True, 0), (100, False, 1)]


def test_a_failure_comes_after_the_good_samples():
    recording = Recording()
    with ReadAhead(Feed([*ramp(0, 50), SourceError("broken")])) as source, pytest.raises(SourceError):
        recording.blocks.extend(source.blocks())
    assert len(recording.samples) == 50


def test_nothing_is_lost_while_the_kernels_compile_for_three_minutes():
    socket = simulated_socket("cyton")
    inner, sleep = attach(socket, "cyton"), socket.clock.sleep
    socket.clock.sleep = lambda seconds: (sleep(seconds), socket.clock.now() > 180 and inner.stop())
    source = ReadAhead(inner)
    wait_until(lambda: not socket.board.firmware.streaming)
    recording = record(source, lambda _: False)
    assert len(recording.samples) == pytest.approx(socket.board.firmware.counter, abs=15)
    assert len(recording.samples) > 44_000
    assert recording.gaps == []
