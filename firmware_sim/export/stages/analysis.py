"""The analysis of each beat's waves as a stage. It takes what a call of the pipeline stage wrote."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from firmware_sim.analysis.delineation.measures import MS_PER_TICK
from firmware_sim.analysis.stage import Analysis, analysis_advance, analysis_init
from firmware_sim.analysis.ticks import NAN, f32, real
from firmware_sim.core.events import ANALYSED_BEAT, NO_MARK, AnalysedBeat, Beat
from firmware_sim.core.fixed_point import since
from firmware_sim.core.jit import step
from firmware_sim.core.structs import Array, Floats, allocate, remarks_of
from firmware_sim.detector import RAW_BEAT
from firmware_sim.detector.state import RawBeat
from firmware_sim.export.c.header import c_struct, stage_header
from firmware_sim.export.host import HostRunner
from firmware_sim.export.packing import Buffer, pack
from firmware_sim.export.stage import Arrays, Input, Output, Stage

MINUTE_MS = f32(60_000)


class State(NamedTuple):
    analysis: Analysis
    beats: Array[Beat]  # those of a call, in 64-bit time
    nothing: Floats


def analysis_stage(pipeline: Stage, fs: float) -> Stage:
    clean, beats = pipeline.outputs
    analysis = analysis_init(fs, lag=clean.flush_room - clean.spare, hop=clean.spare)
    waiting = len(analysis.queue)
    return Stage(
        "analysis",
        pack(State(analysis, allocate(Beat, beats.spare), np.zeros(1)), single=True),
        inputs=(Input("clean", clean.dtype, "float"), Input("beats", RAW_BEAT, "ecg_beat")),
        feed=partial(_outputs_of, pipeline),
        outputs=(Output("waves", ANALYSED_BEAT, "ecg_waves", 1, spare=waiting, flush_room=waiting),),
        kernels=analysis_kernels,
        narrowed=True,
    )


def analysis_header(stage: Stage) -> str:
    waves_type = c_struct("ecg_waves", ANALYSED_BEAT, remarks_of(AnalysedBeat))
    return stage_header(stage, waves_type=waves_type, no_mark=NO_MARK)


def analysis_kernels() -> Mapping[str, Callable[..., int]]:
    return {"process": _process, "flush": _flush}


def _outputs_of(pipeline: Stage, signal: Buffer, block_samples: int) -> Iterator[Arrays]:
    runner = HostRunner(pipeline)
    yield from (runner.process(*block) for block in pipeline.feed(signal, block_samples))
    yield runner.flush()


def _process(state: State, clean: Floats, beats: Array[RawBeat], waves: Array[AnalysedBeat]) -> int:
    """The beats go in as many at a time as the state holds, each lot with the trace that came before it."""
    (stages, queue), given, taken, written = state.analysis, 0, 0, 0
    while True:
        now, count = stages[0].resampler.taken, min(len(beats) - given, len(state.beats))
        for index in range(count):
            _convert(beats[given + index], now, stages[0].resampler.ticks_per_sample, state.beats[index])
        given, end = given + count, len(clean)
        if given < len(beats):
            end = min(taken + max(since(beats[given].reported, now) - stages[0].lag, 0), end)
        written += analysis_advance(
            stages, queue, clean[taken:end], state.beats[:count], False, waves[written:]
        )
        if given == len(beats):
            return written
        taken = end


@step
def _convert(raw: RawBeat, now: int, ticks_per_sample: float, beat: Beat) -> None:
    """The fields that the analysis reads."""
    ms_per_sample = MS_PER_TICK * ticks_per_sample
    beat.sample, beat.reported = now + since(raw.sample, now), now + since(raw.reported, now)
    beat.good = raw.good != 0
    beat.rr_ms = real(raw.rr_samples) * ms_per_sample if raw.rr_samples else NAN
    mean_rr_ms = real(raw.mean_rr_samples >> 4) * ms_per_sample
    beat.heart_rate_bpm = MINUTE_MS / mean_rr_ms if raw.mean_rr_samples else NAN


def _flush(state: State, waves: Array[AnalysedBeat]) -> int:
    stages, queue = state.analysis
    return analysis_advance(stages, queue, state.nothing[:0], state.beats[:0], True, waves)
