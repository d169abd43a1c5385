"""The whole chain as a stage: the host's block kernel, between ADC counts and the detector's own beats."""

import json
import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from firmware_sim.chain.assembly import Chain, ChainConfig
from firmware_sim.chain.block import FLAG_FLUSH, FLAG_LEAD_OFF, RUN_ALL, BlockKernel, Parts
from firmware_sim.chain.stream import Stream
from firmware_sim.core.events import BEAT, STATE_CHANGE, Beat, StateChange
from firmware_sim.core.jit import step
from firmware_sim.core.structs import I32, Array, Floats, Samples, allocate
from firmware_sim.detector import LEAD_OFF_COUNT
from firmware_sim.detector.float_input import detect, most_beats, most_changes
from firmware_sim.detector.state import RawBeat
from firmware_sim.export.c.header import stage_header
from firmware_sim.export.packing import pack
from firmware_sim.export.settings import ChainSettings
from firmware_sim.export.stage import Output, Stage
from firmware_sim.export.stages.detector import COUNTS, beat_output, feed_counts
from firmware_sim.mains import Canceller, mains_process
from firmware_sim.presets.table import PRESETS

Counts = tuple[int, int]  # of clean samples, and of beats


class Call:
    """The block kernel's arguments for one call, beside its arrays."""

    flags: I32
    count: I32  # of the values in `samples`


class State(NamedTuple):
    chain: tuple[Array[Stream], Array[Canceller], Samples, object]  # `Chain.state`
    call: Array[Call]
    samples: Floats  # at most a hop
    beats: Array[Beat]  # of one call
    changes: Array[StateChange]


def new_pipeline_stage(fs: float, settings: ChainSettings) -> Stage:
    config = ChainConfig(fs, mains=settings.mains, compact=True)
    return pipeline_stage(
        settings.preset, PRESETS[settings.preset].chain(config, settings.parameters), config
    )


def pipeline_stage(preset: str, chain: Chain, config: ChainConfig) -> Stage:
    """`chain` is a new one of this preset. Its state is copied."""
    if chain.design.process:
        raise ValueError(f"as firmware, the {preset} preset has only its fixed segments")
    hop, lag, fs = chain.design.hop, chain.design.lag, config.fs
    reports = np.zeros(most_beats(hop, fs), BEAT), np.zeros(most_changes(hop, fs), STATE_CHANGE)
    state = State(cast(Any, chain.state), allocate(Call), np.zeros(hop * config.leads), *cast(Any, reports))
    clean = Output("clean", np.dtype(np.float32), "float", 1, spare=hop, flush_room=lag + hop)
    return Stage(
        "pipeline",
        pack(state, single=True),
        inputs=(COUNTS,),
        feed=feed_counts,
        outputs=(clean, beat_output(fs)),
        kernels=partial(pipeline_kernels, preset),
        narrowed=True,
    )


def pipeline_header(stage: Stage, settings: ChainSettings, fs: float) -> str:
    return stage_header(
        stage,
        flags=settings.flags,
        settings=json.dumps(settings.as_json(fs)),
        delay=stage.outputs[0].flush_room - 1,
        signal_byte=stage.packed.offset_of(stage.packed.nesting.chain[0], "state"),
    )


def pipeline_kernels(preset: str) -> Mapping[str, Callable[..., Any]]:
    block: BlockKernel = step(PRESETS[preset].module.process.py_func)
    detect_step = step(cast(Any, detect).py_func)

    @step
    def run(state: State, clean: Floats, beats: Array[RawBeat]) -> Counts:
        """One call of the block kernel. The host fills in `state.call` itself, and calls only this."""
        call = state.call[0]
        streams, cancellers, rings, own = state.chain
        parts = Parts(detect_step, mains_process, streams, cancellers, rings, own)
        counts = block(state.samples[: call.count], clean, call.flags, parts, state.beats, state.changes)
        for index in range(counts[1]):
            _in_samples(state.beats[index], state.chain[0][0].fs, beats[index])
        return counts[0], counts[1]

    def process(state: State, counts: Array[int], clean: Floats, beats: Array[RawBeat]) -> Counts:
        taken = written = found = 0
        while taken < len(counts):
            taken += _take_counts(state.call[0], counts[taken:], state.samples)
            more_clean, more_beats = run(state, clean[written:], beats[found:])
            written, found = written + more_clean, found + more_beats
        return written, found

    def flush(state: State, clean: Floats, beats: Array[RawBeat]) -> Counts:
        state.call[0].flags, state.call[0].count = RUN_ALL | FLAG_FLUSH, 0
        stream = state.chain[0][0]
        return run(state, clean, beats) if stream.now < stream.end else (0, 0)

    def run_alone(state: State, clean: Floats, beats: Array[RawBeat]) -> Counts:
        return run(state, clean, beats)

    return {"process": process, "flush": flush, "run": run_alone}


@step
def _take_counts(call: Call, counts: Array[int], samples: Floats) -> int:
    """Converts counts for as long as the electrodes stay on, or off, and returns how many."""
    lead_off, count = counts[0] == LEAD_OFF_COUNT, 0
    for index in range(min(len(counts), len(samples))):
        if (counts[index] == LEAD_OFF_COUNT) != lead_off:
            break
        samples[index] = np.float32(counts[index]) if counts[index] > LEAD_OFF_COUNT else np.nan
        count += 1
    call.flags, call.count = RUN_ALL | FLAG_LEAD_OFF if lead_off else RUN_ALL, count
    return count


@step
def _in_samples(beat: Beat, fs: float, raw: RawBeat) -> None:
    raw.sample, raw.reported = beat.sample, beat.reported
    raw.rr_samples = 0 if math.isnan(beat.rr_ms) else round(beat.rr_ms * fs / 1000)
    raw.mean_rr_samples = 0 if math.isnan(beat.heart_rate_bpm) else round(60 * 16 * fs / beat.heart_rate_bpm)
    raw.quality, raw.good, raw.morphology = beat.quality, beat.good, beat.morphology
    raw.dominant, raw.novel = beat.dominant, beat.novel
