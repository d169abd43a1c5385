"""Replay at the pace of a clock."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from drivers.source import Block, Source

_TICK_S = 0.04  # of the clock between blocks, unless a packet size is given
_LONGEST_SLEEP_S = 0.2


class PacedSource(Source):
    """Hands each sample over once its time has come.

    Every deadline is counted from the start, so neither a late wake-up nor a slow reader adds up to drift.
    Each packet of `packet_samples` is late by a random time of up to `jitter_s`.
    """

    def __init__(
        self,
        source: Source,
        speed: float,
        *,
        packet_samples: int | None = None,
        jitter_s: float = 0,
        seed: int = 0,
        clock: Callable[[], float] = time.monotonic,
        sleep: Callable[[float], None] = time.sleep,
    ) -> None:
        if not 0 < speed < math.inf:
            raise ValueError(f"speed must be above 0, not {speed:g}")
        self.info = source.info
        self._source = source
        self._samples_per_s = source.info.fs * speed
        self._packet_samples = packet_samples or math.ceil(_TICK_S * self._samples_per_s)
        self._jitter_s = jitter_s / speed
        self._random = np.random.default_rng(seed)
        self._clock, self._sleep = clock, sleep

    def blocks(self) -> Iterator[Block]:
        start_s = None
        sent, due_s = 0, -math.inf
        for block in self._source.blocks():
            if start_s is None:
                start_s = self._clock()
            if not len(block.samples):
                yield block
            while len(block.samples):
                into_packet = sent % self._packet_samples
                if into_packet == 0:
                    complete_s = start_s + (sent + self._packet_samples) / self._samples_per_s
                    due_s = max(due_s, complete_s + self._jitter_s * self._random.random())
                    yield from self._wait(due_s, block)
                piece, rest = np.split(block.samples, [self._packet_samples - into_packet])
                sent += len(piece)
                yield replace(block, samples=piece, arrival_s=due_s, taken_s=None)
                block = Block(rest, block.lead_off)

    def _wait(self, due_s: float, coming: Block) -> Iterator[Block]:
        while (left_s := due_s - self._clock()) > _LONGEST_SLEEP_S:
            self._sleep(_LONGEST_SLEEP_S)
            yield Block(coming.samples[:0], coming.lead_off)
        if left_s > 0:
            self._sleep(left_s)

    def details(self) -> dict[str, object]:
        return self._source.details()

    def close(self) -> None:
        self._source.close()


def paced(
    source: Source, speed: float = 1, *, packet_samples: int | None = None, jitter_s: float = 0, seed: int = 0
) -> Source:
    """The source at `speed` times real time. An infinite speed, or a live source, needs no pacing."""
    if speed == math.inf or source.info.live:
        return source
    return PacedSource(source, speed, packet_samples=packet_samples, jitter_s=jitter_s, seed=seed)
