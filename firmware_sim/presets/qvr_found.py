"""The `qvr` preset with `segments="found"`: the analysis stage bounds each beat's waves before the smoothing.

It is a kernel of its own, so that the fixed segments pay for none of it.
"""

import math
from typing import NamedTuple

from firmware_sim.analysis.segments import EARLIEST_P_S, LATEST_REPORT_S, mark_found_segments
from firmware_sim.analysis.stage import WAIT_S, Analysis, analysis_advance, analysis_init
from firmware_sim.chain.block import block_kernel
from firmware_sim.chain.stream import Design, Reports, Stream
from firmware_sim.core.events import AnalysedBeat
from firmware_sim.core.jit import inline, step
from firmware_sim.core.ring import hop_at, ring_put, ring_slot
from firmware_sim.core.structs import I64, Array, Samples, allocate
from firmware_sim.presets import qvr


class Progress:
    started: I64  # 0 until the first hop
    baseline_lag: I64  # samples
    beats: I64  # given to the analysis
    records: I64  # that it has returned


class State(NamedTuple):
    smoothing: qvr.State
    analysis: Analysis
    progress: Array[Progress]
    fresh: Array[AnalysedBeat]  # scratch
    records: Array[AnalysedBeat]  # a ring


def with_found_segments(fixed: Design[qvr.State], fs: float) -> Design[State]:
    """The same design, with as much more lag as the analysis takes."""
    config, (hop, baseline_lag) = fixed.state.config[0], fixed.state.baseline.timing
    known_s = max(baseline_lag / fs + WAIT_S, LATEST_REPORT_S) - EARLIEST_P_S
    longer = max(hop * math.ceil(known_s * fs / hop) - int(config.marking_lag), 0)
    config.marking_lag += longer
    config.smoothing_lag += longer
    analysis, progress = analysis_init(fs, baseline_lag, hop), allocate(Progress)
    progress[0].baseline_lag, waiting = baseline_lag, len(analysis.queue)
    state = State(
        fixed.state, analysis, progress, allocate(AnalysedBeat, waiting + 1), allocate(AnalysedBeat, 32)
    )
    return Design(hop, fixed.lag + longer, state, rings=fixed.rings, process=process)


@step
def advance(stream: Stream, rings: Samples, state: State, reports: Reports) -> None:
    config, hop = state.smoothing.config[0], stream.hop
    qvr.remove_baselines(stream, rings, state.smoothing)
    _analyse(stream, rings[max(stream.beat_lead, 0), qvr.CORRECTED], state)
    start = stream.now - hop - config.marking_lag
    lams = hop_at(rings[0, qvr.LAM], start, hop)
    mark_found_segments(state.records, state.progress[0].records, stream.fs, config.lams, start, lams)
    qvr.smooth(stream, rings, state.smoothing)


@inline
def _analyse(stream: Stream, corrected: Samples, state: State) -> None:
    """Gives the analysis each new beat, and then the hop that has just lost its baseline."""
    progress, (stages, queue) = state.progress[0], state.analysis
    start = stream.now - stream.hop - progress.baseline_lag
    if not progress.started:
        stages[0].resampler.taken, progress.started = start, 1
    trace = hop_at(corrected, start, stream.hop)
    for k in range(progress.beats, stream.beat_count + 1):
        at, is_beat = ring_slot(stream.beats, k), k < stream.beat_count
        beats, samples = stream.beats[at : at + is_beat], trace[: 0 if is_beat else stream.hop]
        for i in range(analysis_advance(stages, queue, samples, beats, False, state.fresh)):
            ring_put(state.records, progress.records, state.fresh[i])
            progress.records += 1
    progress.beats = stream.beat_count


process = block_kernel(advance)
