"""Reads a live source on a thread that never waits for whoever uses its samples."""

import threading
from collections import deque
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from drivers.blocks import LONGEST_BLOCK, missing_blocks
from drivers.source import Block, Source, SourceEvent

# Minutes of the fastest board: the first run compiles its kernels after the port has opened.
ROOM_BYTES = 48 << 20
_BLOCK_OVERHEAD_BYTES = 400
_HEARTBEAT_S = 0.2
_MOST_WAITING_EVENTS = 1000
_OVERFLOW = SourceEvent("warning", "Processing fell too far behind the board, and samples were dropped.")


class ReadAhead(Source):
    """What does not fit in the queue is dropped, and comes out as a gap of just that length."""

    def __init__(self, source: Source, room_bytes: int = ROOM_BYTES) -> None:
        self.info, self._source = source.info, source
        self._changed = threading.Condition()
        self._queue: deque[Block | int] = deque()  # a number is so many dropped samples
        self._room_bytes = self._free_bytes = room_bytes
        self._dropping = False
        self._dropped = 0
        self._waiting_events = 0
        self._ended = False
        self._failure: Exception | None = None
        self._thread = threading.Thread(target=self._read, name="board reader", daemon=True)
        self._thread.start()

    def _read(self) -> None:
        try:
            for block in self._source.blocks():
                if len(block.samples) or block.events:
                    with self._changed:
                        self._put(block)
                        self._changed.notify()
        except Exception as error:
            self._failure = error
        finally:
            with self._changed:
                self._ended = True
                self._changed.notify()

    def _put(self, block: Block) -> None:
        # Once full, wait for real room: one long gap does less harm than many short ones.
        was_dropping = self._dropping
        self._dropping = self._free_bytes < (self._room_bytes // 2 if was_dropping else 0) + _size(block)
        if not self._dropping:
            self._append(block)
            return
        events = block.events if was_dropping else (_OVERFLOW, *block.events)
        if events and self._waiting_events < _MOST_WAITING_EVENTS:
            self._append(Block(np.empty((0, len(self.info.channels))), events=events))
        count = len(block.samples)
        self._dropped += count
        if self._queue and isinstance(self._queue[-1], int):
            self._queue[-1] += count
        else:
            self._queue.append(count)

    def _append(self, block: Block) -> None:
        self._queue.append(block)
        self._free_bytes -= _size(block)
        self._waiting_events += bool(block.events)

    def blocks(self) -> Iterator[Block]:
        nothing = Block(np.empty((0, len(self.info.channels))))
        while True:
            with self._changed:
                if not self._queue and not self._ended:
                    self._changed.wait(_HEARTBEAT_S)
                if not self._queue and self._ended:
                    break
                taken = self._take() if self._queue else nothing
            if isinstance(taken, Block):
                yield taken
            else:
                yield from missing_blocks(taken, len(self.info.channels))
        if self._failure is not None:
            raise self._failure

    def _take(self) -> Block | int:
        """The next item, joined with those like it behind it, so that a backlog is cleared quickly."""
        first = self._queue.popleft()
        if isinstance(first, int):
            return first
        taken, count = [first], len(first.samples)
        while self._queue and isinstance(following := self._queue[0], Block):
            count += len(following.samples)
            if following.events or following.lead_off != first.lead_off or count > LONGEST_BLOCK:
                break
            taken.append(following)
            self._queue.popleft()
        self._free_bytes += sum(map(_size, taken))
        self._waiting_events -= bool(first.events)
        if len(taken) == 1:
            return first
        samples = np.concatenate([block.samples for block in taken])
        return replace(first, samples=samples, arrival_s=taken[-1].arrival_s, taken_s=taken[-1].taken_s)

    def stop(self) -> None:
        self._source.stop()

    def details(self) -> dict[str, object]:
        return {**self._source.details(), "samples_dropped_in_queue": self._dropped}

    def close(self) -> None:
        self._source.stop()
        try:
            self._thread.join(timeout=5)
        finally:
            self._source.close()


def _size(block: Block) -> int:
    return block.samples.nbytes + _BLOCK_OVERHEAD_BYTES
