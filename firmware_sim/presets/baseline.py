"""The `baseline` preset: QVR baseline removal, and no smoothing."""

from firmware_sim.chain.block import block_kernel
from firmware_sim.chain.stream import INPUT, OUTPUT, Design, Reports, Stream
from firmware_sim.core.jit import step
from firmware_sim.core.structs import Samples
from firmware_sim.filters.qvr import Qvr, baseline_init, baseline_process


def design(fs: float, leads: int, corner_hz: float) -> Design[Qvr]:
    baseline = baseline_init(fs, corner_hz, leads)
    hop, lag = baseline.timing
    return Design(hop, lag, state=baseline)


@step
def advance(stream: Stream, rings: Samples, state: Qvr, reports: Reports) -> None:
    for lead in range(len(rings)):
        baseline_process(state, lead, rings[lead, INPUT], rings[lead, OUTPUT], stream.now)


process = block_kernel(advance)
