"""Puts a chain together: all its state, its machine code, and the buffers that a call writes to."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple, cast

import numba
import numpy as np

from firmware_sim.chain.block import FLAG_FLUSH, FLAG_LEAD_OFF, RUN_ALL, STAGES, BlockKernel
from firmware_sim.chain.stream import Design, Stream
from firmware_sim.core.events import BEAT, STATE_CHANGE
from firmware_sim.core.ring import rings_init
from firmware_sim.core.structs import Records, Samples, allocate
from firmware_sim.detector.float_input import float_input_init, float_input_lengths, most_beats, most_changes
from firmware_sim.mains import mains_init

Events = tuple[Records, Records]  # buffers for beats, and for changes of state
Finished = tuple[Samples, Records, Records]  # clean samples, interleaved; beats; changes of state
StreamField = Literal["now", "emitted", "state", "heart_rate_bpm", "beats", "beat_count"]

_USUAL_BLOCK_S = 10  # a longer block borrows buffers for its events, so that the chain does not grow for good
_NO_SAMPLES, _NO_BEATS, _NO_CHANGES = NOTHING = np.empty(0), np.empty(0, BEAT), np.empty(0, STATE_CHANGE)

# Calling the machine code directly saves numba's look at every argument's type in every block.
_MACHINE_CODE: dict[BlockKernel, BlockKernel] = {}


class ChainConfig(NamedTuple):
    fs: float
    leads: int = 1
    mains: str | float = "auto"  # or 50, 60 or "off"
    beat_lead: int | None = 0  # None if the caller gives the beats
    first_sample: int = 0
    compact: bool = False  # the detector takes less memory and more time, and gives the same results


class Chain:
    """One stream's detector, mains canceller and denoiser. `Preset.chain` makes one.

    It checks nothing: a block must be contiguous float64, with its leads interleaved, and none may follow
    `flush`. What it returns is the caller's to keep.
    """

    def __init__(self, kernel: BlockKernel, design: Design[Any], config: ChainConfig) -> None:
        fs, leads, mains, beat_lead, first_sample, compact = config
        detector = float_input_init(fs, compact)
        streams = allocate(Stream, 1, **float_input_lengths(compact))
        stream, detector[0].samples = streams[0], first_sample
        stream.fs, stream.hop, stream.lag, stream.detector = fs, design.hop, design.lag, detector[0]
        stream.now, stream.emitted, stream.end = first_sample, first_sample, np.iinfo(np.int64).max
        stream.beat_lead = beat_lead if design.detects and beat_lead is not None else -1
        stream.beats_given, stream.cancels_mains = beat_lead is None, mains != "off"
        stream.heart_rate_bpm = np.nan
        rings = rings_init(leads, design.rings, samples=design.history + design.lag + design.hop)

        self.design, self.state = design, (streams, mains_init(fs, mains, leads), rings, design.state)
        self._fs, self._leads, self._usual_block = fs, leads, int(_USUAL_BLOCK_S * fs) * leads
        self._one_hop, self._reports = np.empty(design.hop * leads), self._reports_for(self._usual_block)
        self._source, self._kernel = kernel, _MACHINE_CODE.get(kernel, kernel)

    def load_kernel(self) -> None:
        """Compiles the machine code now, or loads it from the cache. Otherwise the first block does."""
        if self._source not in _MACHINE_CODE:
            arguments = (_NO_SAMPLES, _NO_SAMPLES, RUN_ALL, *self.state, *self._reports)
            _MACHINE_CODE[self._source] = cast(Any, self._source).compile(tuple(map(numba.typeof, arguments)))
        self._kernel = _MACHINE_CODE[self._source]

    def read(self, field: StreamField) -> Any:
        """A field of the stream. Reading it as an attribute would take longer than a short block does."""
        return cast(Records, self.state[0])[field][0]

    @property
    def state_bytes(self) -> int:
        return _bytes_in((self.state, self._one_hop, self._reports))

    def process(self, block: Samples, lead_off: bool = False, beats: Records | None = None) -> Finished:
        """Takes the next samples. A chain with no beat lead must be given `beats`, even if there are none."""
        clean, reports = self._one_hop, self._reports
        if len(block) > len(clean):
            clean = np.empty(len(block) + len(clean))
        if beats is not None:
            reports = beats, _NO_CHANGES
        elif len(block) > self._usual_block:
            reports = self._reports_for(len(block))
        flags = RUN_ALL | FLAG_LEAD_OFF if lead_off else RUN_ALL
        return self._finished(clean, reports, self._kernel(block, clean, flags, *self.state, *reports))

    def flush(self) -> Finished:
        """Ends the stream, and returns the rest."""
        clean = np.empty((self.read("now") - self.read("emitted")) * self._leads)
        reports = (_NO_BEATS, _NO_CHANGES) if self.state[0][0].beats_given else self._reports
        counts = self._kernel(_NO_SAMPLES, clean, RUN_ALL | FLAG_FLUSH, *self.state, *reports)
        return self._finished(clean, reports, counts)

    def process_in_stages(self, block: Samples, lap: Callable[[str], object]) -> Finished:
        """`process` for a profiler, one hop and one stage at a time. Each stage ends with a call of `lap`."""
        parts: list[Finished] = []
        while len(block) or not parts:
            piece = block[: (self.design.hop - self.read("now") % self.design.hop) * self._leads]
            lap("prepare")
            for name, flags in STAGES.items():
                counts = self._kernel(piece, self._one_hop, flags, *self.state, *self._reports)
                lap(name)
            parts.append(self._finished(self._one_hop, self._reports, counts))
            block = block[len(piece) :]
        clean, beats, changes = parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
        return clean, beats, changes

    def _reports_for(self, block_length: int) -> Events:
        # A preset may detect on a signal that trails the input.
        count, fs = block_length // self._leads + self.design.lag + self.design.hop, self._fs
        return np.zeros(most_beats(count, fs), BEAT), np.zeros(most_changes(count, fs), STATE_CHANGE)

    def _finished(self, clean: Samples, reports: Events, counts: tuple[int, int, int]) -> Finished:
        samples, beats, changes = counts
        if samples and clean is self._one_hop:  # the caller keeps it, which is cheaper than a copy
            self._one_hop = np.empty(len(clean))
        if samples < len(clean):
            clean = clean[:samples] if samples else _NO_SAMPLES
        return (
            clean,
            reports[0][:beats].copy() if beats else _NO_BEATS,
            reports[1][:changes].copy() if changes else _NO_CHANGES,
        )


def _bytes_in(state: Any) -> int:
    return sum(map(_bytes_in, state)) if isinstance(state, tuple) else int(state.nbytes)
