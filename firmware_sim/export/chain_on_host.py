"""The exported chain behind the host's own interface, so that a recording can be tried without a board."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from firmware_sim.chain.assembly import Chain, ChainConfig
from firmware_sim.chain.block import LARGEST_SAMPLE, BlockKernel
from firmware_sim.core.linking import Call
from firmware_sim.core.structs import Samples
from firmware_sim.export.llvm.native import c_function, host_address
from firmware_sim.export.stage import counts_in
from firmware_sim.export.stages.pipeline import pipeline_stage
from firmware_sim.presets.table import Preset


class FirmwareChain(Chain):
    """Its state is the pipeline stage's, and each hop is a call of that stage's machine code."""

    def __init__(self, preset: Preset, config: ChainConfig, parameters: Mapping[str, object]) -> None:
        config = config._replace(compact=True)
        design = preset.module.design(config.fs, config.leads, **parameters)
        super().__init__(preset.module.process, design, config)
        self._stage = pipeline_stage(preset.name, self, config)
        self._outputs = [np.zeros(each.flush_room * config.leads, each.dtype) for each in self._stage.outputs]
        self._view_state()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_c_function"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._view_state()

    def _view_state(self) -> None:
        """A copy needs views of its own state."""
        self._packed = self._stage.packed.parts
        self.state = self._packed.chain
        self.design = dataclasses.replace(self.design, state=self.state[-1])

    @functools.cached_property
    def _c_function(self) -> Callable[..., int]:
        return c_function(host_address(self._stage, "run"), self._stage, "run")

    def _bind(self) -> tuple[BlockKernel, object]:
        return self._block_kernel, None

    def calls(self) -> list[Call]:
        return []

    def load_kernel(self) -> None:
        host_address(self._stage, "run")

    @property
    def state_bytes(self) -> int:
        return self._stage.state.nbytes

    def _block_kernel(self, block: Samples, clean: Samples, flags: int, *rest: Any) -> tuple[int, int, int]:
        parts, (beats, changes) = self._packed, rest[-2:]
        call, stream, hop = parts.call[0], parts.chain[0][0], len(parts.samples)
        addresses = [array.ctypes.data for array in (self._stage.state, *self._outputs)]
        block = np.where(abs(block) < LARGEST_SAMPLE, block, np.nan)  # which single precision may not hold
        n_clean = n_beats = n_changes = 0
        for start in range(0, max(len(block), 1), hop):
            piece = block[start : start + hop]
            call.flags, call.count, parts.samples[: len(piece)] = flags, len(piece), piece
            written, found = counts_in(self._c_function(*addresses))
            changed = int(stream.changes_found)
            clean[n_clean : n_clean + written] = self._outputs[0][:written]
            beats[n_beats : n_beats + found] = parts.beats[:found]
            changes[n_changes : n_changes + changed] = parts.changes[:changed]
            n_clean, n_beats, n_changes = n_clean + written, n_beats + found, n_changes + changed
        return n_clean, n_beats, n_changes
