"""The analysis stage on a host: its state, its machine code, and the buffers that a call writes to."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from firmware_sim.analysis.episodes import KINDS, MOST_PER_BEAT, episodes_init, episodes_process
from firmware_sim.analysis.limits import Limits
from firmware_sim.analysis.stage import analysis_init, analysis_process
from firmware_sim.chain.assembly import NOTHING, ChainConfig
from firmware_sim.chain.stream import Design
from firmware_sim.core.events import ANALYSED_BEAT, EPISODE, NO_EPISODES, NO_WAVES, EpisodeKind
from firmware_sim.core.linking import Call
from firmware_sim.core.structs import Records, Samples


class Analyser:
    """Follows a chain, and analyses one of its leads. Like `Chain`, it checks nothing."""

    def __init__(self, design: Design[Any], config: ChainConfig, lead: int, limits: Limits) -> None:
        self.state = analysis_init(
            config.fs,
            design.lag,
            design.hop,
            lead=lead,
            leads=config.leads,
            first_sample=config.first_sample,
            beats_given=config.beat_lead is None,
        )
        self._episodes, self._leads = episodes_init(config.fs, limits, config.first_sample), config.leads
        self._buffers = _buffers(2 * len(self.state.queue))
        self._no_records = self._buffers[0][:0]

    @staticmethod
    @functools.cache
    def calls() -> tuple[Call, Call]:
        """These two kernels serve every rate and preset."""
        records, episodes = _buffers(1)
        return (
            Call.like(analysis_process, *analysis_init(1.0, 0, 1), NOTHING[0], NOTHING[1], False, records),
            Call.like(episodes_process, episodes_init(1.0, Limits()), records, 0, False, episodes),
        )

    @staticmethod
    @functools.cache
    def load_kernel() -> tuple[Callable[..., int], ...]:
        """Compiles the machine code, or loads it from the cache."""
        return tuple(call.machine_code() for call in Analyser.calls())

    @property
    def state_bytes(self) -> int:
        return sum(np.asarray(part).nbytes for part in (*self.state, self._episodes, *self._buffers))

    def process(self, clean: Samples, beats: Records, last: bool) -> tuple[Records, Records]:
        """Takes what a call of the chain returned, and gives the records and episodes that this finishes."""
        if not (len(clean) or len(beats) or last):
            return NO_WAVES, NO_EPISODES
        room = len(beats) + len(self.state.queue)
        records, episodes = self._buffers if room <= len(self._buffers[0]) else _buffers(room)
        analyse, find_episodes = self.load_kernel()
        count = analyse(*self.state, clean, beats, last, records)
        records = records[:count] if count else self._no_records
        told = find_episodes(self._episodes, records, len(clean) // self._leads, last, episodes)
        return (
            records.view(NO_WAVES.dtype).copy() if count else NO_WAVES,
            _named(episodes[:told]) if told else NO_EPISODES,
        )


def _buffers(beats: int) -> tuple[Records, Records]:
    return np.zeros(beats, ANALYSED_BEAT), np.zeros(MOST_PER_BEAT * beats + KINDS, EPISODE)


def _named(episodes: Records) -> Records:
    rows = [(EpisodeKind(kind).label, start, end) for start, end, kind in episodes.tolist()]
    return np.array(rows, NO_EPISODES.dtype)
