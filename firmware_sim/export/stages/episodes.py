"""Episodes as a stage. It takes what a call of the analysis stage wrote."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import NamedTuple

from firmware_sim.analysis.episodes import KINDS, MOST_PER_BEAT, Episodes, episodes_advance, episodes_init
from firmware_sim.analysis.limits import Limits
from firmware_sim.core.events import ANALYSED_BEAT, EPISODE, ONGOING, AnalysedBeat, Episode, EpisodeKind
from firmware_sim.core.structs import Array, Floats, allocate, remarks_of
from firmware_sim.export.c.header import c_enum, c_struct, stage_header
from firmware_sim.export.host import HostRunner
from firmware_sim.export.packing import Buffer, pack
from firmware_sim.export.stage import Arrays, Input, Output, Stage


class State(NamedTuple):
    episodes: Array[Episodes]
    nothing: Array[AnalysedBeat]


def episodes_stage(analysis: Stage, fs: float, limits: Limits) -> Stage:
    found = Output("episodes", EPISODE, "ecg_episode", 1, spare=KINDS, flush_room=KINDS, each=MOST_PER_BEAT)
    return Stage(
        "episodes",
        pack(State(episodes_init(fs, limits), allocate(AnalysedBeat)), single=True),
        inputs=(analysis.inputs[0], Input("waves", ANALYSED_BEAT, "ecg_waves")),
        feed=partial(_outputs_of, analysis),
        outputs=(found,),
        kernels=episodes_kernels,
        narrowed=True,
    )


def episodes_header(stage: Stage, limits: Limits) -> str:
    return stage_header(
        stage,
        limits="\n".join(f" *   {name} = {value:g}" for name, value in limits._asdict().items()),
        kind_type=c_enum("ecg_episode_kind", EpisodeKind),
        episode_type=c_struct("ecg_episode", EPISODE, remarks_of(Episode)),
        ongoing=ONGOING,
    )


def episodes_kernels() -> Mapping[str, Callable[..., int]]:
    return {"process": _process, "flush": _flush}


def _outputs_of(analysis: Stage, signal: Buffer, block_samples: int) -> Iterator[Arrays]:
    runner = HostRunner(analysis)
    for clean, beats in analysis.feed(signal, block_samples):
        yield clean, *runner.process(clean, beats)
    yield clean[:0], *runner.flush()


def _process(state: State, clean: Floats, waves: Array[AnalysedBeat], episodes: Array[Episode]) -> int:
    return episodes_advance(state.episodes, waves, len(clean), False, episodes)


def _flush(state: State, episodes: Array[Episode]) -> int:
    return episodes_advance(state.episodes, state.nothing[:0], 0, True, episodes)
