"""Scripted sources, and readers of what a run stored."""

import csv
import json
import queue
import threading
import time
from contextlib import contextmanager, suppress

import numpy as np

from drivers.source import Block, Channel, Source, StreamInfo
from drivers.synthetic import synthetic_ecg
from streaming.outputs.interface import Output
from streaming.run import run_stream

FS = 250
LIMIT_S = 120  # for what should take a moment


def ecg(duration_s, **options):
    """A column of millivolts."""
    return synthetic_ecg(duration_s, FS, **options)[0][:, None]


def in_blocks(samples, size=100, **options):
    return [Block(samples[start : start + size], **options) for start in range(0, len(samples), size)]


def info(**changes):
    return StreamInfo(**{"name": "scripted", "fs": FS, "channels": (Channel("ECG"),), **changes})


class Scripted(Source):
    """Yields the blocks of a script, and raises the exceptions in it."""

    def __init__(self, script, **changes):
        self.info, self._script = info(**changes), script

    def blocks(self):
        for step in self._script:
            if isinstance(step, BaseException):
                raise step
            yield step


class Fed(Source):
    """A live source that yields what the test feeds it."""

    def __init__(self, **changes):
        self.info, self._queue = info(live=True, **changes), queue.Queue()

    def feed(self, blocks):
        for block in blocks:
            self._queue.put(block)

    def stop(self):
        self._queue.put(None)

    def blocks(self):
        while True:
            block = Block(np.empty((0, len(self.info.channels))))
            with suppress(queue.Empty):
                block = self._queue.get(timeout=0.05)
            if block is None:
                return
            yield block


class Collector(Output):
    def __init__(self):
        self.updates, self.status, self.summary = [], None, None

    def start(self, status):
        self.status = status

    def write(self, update):
        self.updates.append(update)

    def finish(self, summary):
        self.summary = summary

    @property
    def samples(self):
        return sum(len(update.raw) for update in self.updates)

    def joined(self, field):
        return np.concatenate([getattr(update, field) for update in self.updates])

    def stretches(self, kind):
        events = [event for update in self.updates for event in update.events]
        return [(event.start, event.end) for event in events if event.kind == kind and event.end is not None]


@contextmanager
def running(source, *outputs):
    """Runs a live source on a thread for as long as the context lasts."""
    collector, stop = Collector(), threading.Event()
    thread = threading.Thread(target=run_stream, args=(source, *outputs, collector), kwargs={"stop": stop})
    thread.start()
    try:
        wait_until(lambda: collector.status and not collector.status.compiling, limit_s=600)
        yield collector
    finally:
        stop.set()
        thread.join(LIMIT_S)
    assert collector.summary["ended"] == "stopped"


def wait_until(condition, limit_s=LIMIT_S):
    deadline_s = time.monotonic() + limit_s
    while not condition():
        assert time.monotonic() < deadline_s, "waited in vain"
        time.sleep(0.02)


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text())
