"""The analysis stage on a host: its state, its machine code, and the buffer that a call writes to."""

import functools
from collections.abc import Callable
from typing import Any, cast

import numba
import numpy as np

from firmware_sim.analysis.stage import analysis_init, analysis_process
from firmware_sim.chain.assembly import NOTHING, ChainConfig
from firmware_sim.chain.stream import Design
from firmware_sim.core.events import ANALYSED_BEAT, NO_WAVES
from firmware_sim.core.structs import Records, Samples


class Analyser:
    """Follows a chain, and analyses one of its leads. Like `Chain`, it checks nothing."""

    def __init__(self, design: Design[Any], config: ChainConfig, lead: int) -> None:
        self.state = analysis_init(
            config.fs, design.lag, design.hop, lead=lead, leads=config.leads, first_sample=config.first_sample
        )
        self._records = np.zeros(2 * len(self.state.queue), ANALYSED_BEAT)

    @staticmethod
    @functools.cache
    def load_kernel() -> Callable[..., int]:
        """Compiles the machine code, or loads it from the cache. One serves every rate and preset."""
        arguments = (*analysis_init(1.0, 0, 1), NOTHING[0], NOTHING[1], False, NO_WAVES)
        machine_code = cast(Any, analysis_process).compile(tuple(map(numba.typeof, arguments)))
        return cast(Callable[..., int], machine_code)

    @property
    def state_bytes(self) -> int:
        return sum(np.asarray(part).nbytes for part in (*self.state, self._records))

    def process(self, clean: Samples, beats: Records, last: bool) -> Records:
        """Takes what a call of the chain returned, and gives the records that this finishes."""
        if not (len(clean) or len(beats) or last):
            return NO_WAVES
        room = len(beats) + len(self.state.queue)
        records = self._records if room <= len(self._records) else np.zeros(room, ANALYSED_BEAT)
        count = self.load_kernel()(*self.state, clean, beats, last, records)
        return records[:count].copy() if count else NO_WAVES
