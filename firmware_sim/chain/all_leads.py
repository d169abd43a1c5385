"""Finding beats in all leads, as a kernel of its own. It hands them to a chain, as a caller could."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np

from firmware_sim.chain.assembly import Chain, ChainConfig, Finished, StreamField
from firmware_sim.chain.block import BlockKernel
from firmware_sim.chain.stream import Design
from firmware_sim.core.events import BEAT, STATE_CHANGE, Beat, StateChange
from firmware_sim.core.jit import kernel
from firmware_sim.core.linking import Call, Pinned
from firmware_sim.core.structs import Array, Records, Samples, first_records
from firmware_sim.detector.float_input import Detect, detector_link, most_beats, most_changes
from firmware_sim.detector.multilead.core import multilead_process
from firmware_sim.detector.multilead.state import PENDING, Lead, Panel, multilead_init


class Parts(NamedTuple):
    detect: Detect
    panels: Array[Panel]
    leads: Array[Lead]


@kernel
def all_leads_process(
    parts: Parts,
    block: Array[float],
    lead_off: bool,
    last: bool,
    beats: Array[Beat],
    changes: Array[StateChange],
) -> tuple[int, int]:
    return multilead_process(
        parts.detect, parts.panels[0], parts.leads, block, lead_off, last, beats, changes
    )


class AllLeads:
    """The detectors of several leads, and their vote. Like `Chain`, it checks nothing."""

    def __init__(self, fs: float, leads: int, first_sample: int = 0) -> None:
        self.state, self._fs, self._leads = multilead_init(fs, leads, first_sample), fs, leads
        self._reports = self._reports_for(int(fs))
        self._parts = Pinned(Parts._make((detector_link, *self.state)))

    @staticmethod
    @functools.cache
    def call() -> Call:
        """One compiled kernel serves every rate and preset."""
        example = AllLeads(360, 2)
        return Call.like(all_leads_process, example._parts, np.empty(0), False, False, *example._reports)

    def load_kernel(self) -> tuple[Callable[..., tuple[int, int]], int]:
        return self._parts.bind(self.call())

    def process(self, block: Samples, lead_off: bool = False, last: bool = False) -> tuple[Records, Records]:
        """The beats and the changes of state that an interleaved block decides. `last` ends the stream."""
        count = len(block) // self._leads
        beats, changes = self._reports if count <= self._fs else self._reports_for(count)
        run, parts = self.load_kernel()
        n_beats, n_changes = run(parts, block, lead_off, last, beats, changes)
        return first_records(beats, n_beats), first_records(changes, n_changes)

    def _reports_for(self, count: int) -> tuple[Records, Records]:
        beats = np.zeros(most_beats(count, self._fs) + 2 * PENDING, BEAT)
        return beats, np.zeros(2 * most_changes(count, self._fs), STATE_CHANGE)


class AllLeadsChain(Chain):
    """A chain whose beats, signal state and heart rate come from all its leads."""

    def __init__(self, kernel: BlockKernel, design: Design[Any], config: ChainConfig) -> None:
        super().__init__(kernel, design, config._replace(beat_lead=None))
        self._all_leads = AllLeads(config.fs, config.leads, config.first_sample)

    def calls(self) -> list[Call]:
        return [*super().calls(), AllLeads.call()]

    def load_kernel(self) -> None:
        super().load_kernel()
        self._all_leads.load_kernel()

    def read(self, field: StreamField) -> Any:
        if field in ("state", "heart_rate_bpm"):
            return cast(Records, self._all_leads.state[0])[field][0]
        return super().read(field)

    @property
    def state_bytes(self) -> int:
        return super().state_bytes + sum(np.asarray(part).nbytes for part in self._all_leads.state)

    def process(self, block: Samples, lead_off: bool = False, beats: Records | None = None) -> Finished:
        beats, changes = self._all_leads.process(block, lead_off)
        return super().process(block, lead_off, beats)[0], beats, changes

    def flush(self) -> Finished:
        beats, changes = self._all_leads.process(np.empty(0), last=True)
        super().process(np.empty(0), beats=beats)
        return super().flush()[0], beats, changes
