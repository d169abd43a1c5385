"""Puts a chain together: all its state, its machine code, and the buffers that a call writes to."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple, cast

import numba
import numpy as np

from firmware_sim.chain.block import FLAG_FLUSH, FLAG_LEAD_OFF, RUN_ALL, STAGES, BlockKernel, Parts
from firmware_sim.chain.stream import Design, Stream
from firmware_sim.core.events import BEAT, STATE_CHANGE
from firmware_sim.core.jit import kernel
from firmware_sim.core.linking import Call, Link, Pinned
from firmware_sim.core.ring import rings_init
from firmware_sim.core.structs import Records, Samples, allocate, first_records
from firmware_sim.detector.float_input import (
    detector_link,
    float_input_init,
    float_input_lengths,
    most_beats,
    most_changes,
)
from firmware_sim.mains import Canceller, mains_init, mains_process

Events = tuple[Records, Records]  # buffers for beats, and for changes of state
Finished = tuple[Samples, Records, Records]  # clean samples, interleaved; beats; changes of state
StreamField = Literal["now", "emitted", "state", "heart_rate_bpm", "beats", "beat_count"]

_USUAL_BLOCK_S = 10  # a longer block borrows buffers for its events, so that the chain does not grow for good
_NO_SAMPLES, _NO_BEATS, _NO_CHANGES = NOTHING = np.empty(0), np.empty(0, BEAT), np.empty(0, STATE_CHANGE)

_CALLS: dict[BlockKernel, Call] = {}  # a preset's types are the same at every rate, and slow to work out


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

    def __init__(self, source: BlockKernel, design: Design[Any], config: ChainConfig) -> None:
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
        self._source, self._parts = source, Pinned(Parts._make((detector_link, mains_link, *self.state)))

    def calls(self) -> list[Call]:
        """The kernels that this chain runs, those that take longest to compile first."""
        return [detector_link.call, self._call(), mains_link.call]

    def _call(self) -> Call:
        if self._source not in _CALLS:
            examples = _NO_SAMPLES, _NO_SAMPLES, RUN_ALL, self._parts, *self._reports
            _CALLS[self._source] = Call.like(self._source, *examples)
        return _CALLS[self._source]

    def load_kernel(self) -> None:
        """Compiles the machine code now, or loads it from the cache. Otherwise the first block does."""
        self._bind()

    def _bind(self) -> tuple[BlockKernel, object]:
        """The block kernel, and what it takes as `parts`."""
        return self._parts.bind(self._call())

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
            reports = self._reports_for(len(block)) if len(block) > self._usual_block else reports
        if beats is not None:
            reports = beats, _NO_CHANGES
        flags = RUN_ALL | FLAG_LEAD_OFF if lead_off else RUN_ALL
        run, parts = self._parts.bound or self._bind()
        counts = run(block, clean, flags, parts, reports[0], reports[1])
        return NOTHING if counts == (0, 0, 0) else self._finished(clean, reports, counts)

    def flush(self) -> Finished:
        """Ends the stream, and returns the rest."""
        clean = np.empty((self.read("now") - self.read("emitted")) * self._leads)
        reports = (_NO_BEATS, _NO_CHANGES) if self.state[0][0].beats_given else self._reports
        run, parts = self._bind()
        return self._finished(clean, reports, run(_NO_SAMPLES, clean, RUN_ALL | FLAG_FLUSH, parts, *reports))

    def process_in_stages(self, block: Samples, lap: Callable[[str], object]) -> Finished:
        """`process` for a profiler, one hop and one stage at a time. Each stage ends with a call of `lap`."""
        (run, parts), hops = self._bind(), list[Finished]()
        while len(block) or not hops:
            piece = block[: (self.design.hop - self.read("now") % self.design.hop) * self._leads]
            lap("prepare")
            for name, flags in STAGES.items():
                counts = run(piece, self._one_hop, flags, parts, *self._reports)
                lap(name)
            hops.append(self._finished(self._one_hop, self._reports, counts))
            block = block[len(piece) :]
        clean, beats, changes = hops[0] if len(hops) == 1 else map(np.concatenate, zip(*hops, strict=True))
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
            first_records(reports[0], beats) if beats else _NO_BEATS,
            first_records(reports[1], changes) if changes else _NO_CHANGES,
        )


@kernel
def cancel_mains(canceller: Canceller, x: Samples) -> None:
    mains_process(canceller, x)


@Link
def mains_link() -> tuple[Call, object]:
    return Call.like(cancel_mains, allocate(Canceller)[0], _NO_SAMPLES), numba.none


def _bytes_in(state: Any) -> int:
    return sum(map(_bytes_in, state)) if isinstance(state, tuple) else int(state.nbytes)
