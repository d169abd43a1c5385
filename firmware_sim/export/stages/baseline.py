"""QVR baseline removal as a stage of its own: in single precision, its output lined up with its input."""

from collections.abc import Callable, Iterator, Mapping
from typing import Annotated

import numpy as np

from firmware_sim.core.jit import kernel, step
from firmware_sim.core.structs import I32, Array, Floats, allocate
from firmware_sim.export.c.header import stage_header
from firmware_sim.export.packing import Buffer, pack
from firmware_sim.export.stage import Arrays, Input, Output, Stage, split
from firmware_sim.filters.qvr import QvrLead, baseline_init, qvr_process


class Baseline:
    qvr: QvrLead
    priming: I32  # outputs still to come that belong to the time before the first sample
    owed: I32  # samples taken in and not yet put out
    missing: Annotated[Floats, "hop"]  # what a flush feeds in
    work: Annotated[Floats, "work"]


def baseline_stage(fs: float, corner_hz: float) -> Stage:
    if not 0 < corner_hz < fs / 2:
        raise ValueError(f"corner_hz must lie between 0 and half the sample rate, not {corner_hz:g}")
    qvr = baseline_init(fs, corner_hz, real=np.float32)
    hop, lag = qvr.timing
    states = allocate(Baseline, real=np.float32, hop=(np.float32, hop), work=(np.float32, qvr.work.shape[1:]))
    states[0].qvr, states[0].work, states[0].priming = qvr.leads[0], qvr.work[0], lag
    states[0].missing.fill(np.nan)
    return Stage(
        "baseline",
        pack(states),
        inputs=(Input("samples", np.dtype(np.float32), "float"),),
        feed=_feed,
        outputs=(Output("clean", np.dtype(np.float32), "float", 1, spare=hop, flush_room=lag + 2 * hop),),
        kernels=baseline_kernels,
    )


def _feed(signal: Buffer, block_samples: int) -> Iterator[Arrays]:
    return split(signal.astype(np.float32), block_samples)


def baseline_kernels() -> Mapping[str, Callable[..., int]]:
    return {"process": stage_process, "flush": stage_flush}


def baseline_header(stage: Stage, corner_hz: float) -> str:
    qvr = stage.packed.parts[0].qvr
    return stage_header(stage, corner_hz=f"{corner_hz:g}", delay=(qvr.ahead + 1) * qvr.hop - 1)


@kernel
def stage_process(state: Array[Baseline], samples: Floats, clean: Floats) -> int:
    baseline = state[0]
    written = _advance(baseline, samples, clean)
    baseline.owed += len(samples) - written
    return written


@kernel
def stage_flush(state: Array[Baseline], clean: Floats) -> int:
    baseline = state[0]
    written = 0
    while written < baseline.owed:
        written += _advance(baseline, baseline.missing, clean[written:])
    owed, baseline.owed = baseline.owed, 0
    return owed


@step
def _advance(baseline: Baseline, samples: Floats, clean: Floats) -> int:
    written = qvr_process(baseline.qvr, baseline.work, samples, lam=None, weights=None, highpass=clean)
    early = min(written, baseline.priming)
    if early > 0:
        for index in range(written - early):
            clean[index] = clean[index + early]
        baseline.priming -= early
    return written - early
