"""The `baseline` preset: QVR baseline removal, and no smoothing."""

from typing import NamedTuple

from firmware_sim.chain.block import block_kernel
from firmware_sim.chain.stream import INPUT, OUTPUT, Design, Found
from firmware_sim.core.jit import Record, step
from firmware_sim.core.ring import hop_at
from firmware_sim.core.structs import Floats, Records, Samples
from firmware_sim.filters.qvr import lag_of, new_baseline, smooth


class Memory(NamedTuple):
    baselines: Records
    work: Floats


def design(fs: float, leads: int, corner_hz: float) -> Design:
    baselines, work = new_baseline(fs, corner_hz, leads)
    return Design(hop=int(baselines["hop"][0]), lag=lag_of(baselines), memory=Memory(baselines, work))


@step
def advance(stream: Record, rings: Samples, memory: Memory, found: Found) -> None:
    newest = stream.now - stream.hop
    for lead in range(len(rings)):
        given = hop_at(stream, rings[lead, INPUT], newest)
        cleaned = hop_at(stream, rings[lead, OUTPUT], newest - stream.lag)
        smooth(memory.baselines[lead], memory.work[lead], given, None, None, cleaned)


process = block_kernel(advance)
