"""QVR baseline removal as a stage of its own: in single precision, its output lined up with its input."""

import numpy as np

from firmware_sim.core.jit import Record, kernel, step
from firmware_sim.export.c_source import stage_header
from firmware_sim.export.stage import Array, Stage
from firmware_sim.filters.qvr import lag_of, new_baseline, smooth


def baseline_stage(fs: float, corner_hz: float) -> Stage:
    if not 0 < corner_hz < fs / 2:
        raise ValueError(f"corner_hz must lie between 0 and half the sample rate, not {corner_hz:g}")
    smoother, work = new_baseline(fs, corner_hz, real=np.float32)
    hop, lag = int(smoother["hop"][0]), lag_of(smoother)
    fields = [
        ("smoother", smoother.dtype),
        ("priming", np.int32),  # outputs still to come that belong to the time before the first sample
        ("owed", np.int32),  # samples taken in and not yet put out
        ("missing", np.float32, (hop,)),  # what a flush feeds in
        ("work", np.float32, work.shape[1:]),
    ]
    state = np.zeros(1, np.dtype(fields, align=True))
    state["smoother"], state["work"], state["priming"], state["missing"] = smoother, work, lag, np.nan
    return Stage(
        "baseline",
        state,
        input=np.dtype(np.float32),
        to_input=np.float32,  # type: ignore[arg-type]
        output=np.dtype(np.float32),
        process=process_baseline,
        flush=flush_baseline,
        samples_per_output=1,
        spare_outputs=hop,
        flush_outputs=lag + 2 * hop,
    )


def baseline_header(stage: Stage, corner_hz: float) -> str:
    smoother = stage.state["smoother"]
    return stage_header(stage, corner_hz=f"{corner_hz:g}", delay=lag_of(smoother) + smoother["hop"][0] - 1)


@kernel
def process_baseline(state: Array, samples: Array, clean: Array) -> int:
    baseline = state[0]
    written = _advance(baseline, samples, clean)
    baseline.owed += len(samples) - written
    return written


@kernel
def flush_baseline(state: Array, clean: Array) -> int:
    baseline = state[0]
    written = 0
    while written < baseline.owed:
        written += _advance(baseline, baseline.missing, clean[written:])
    owed: int = baseline.owed
    baseline.owed = 0
    return owed


@step
def _advance(baseline: Record, samples: Array, clean: Array) -> int:
    written = smooth(baseline.smoother, baseline.work, samples, None, None, clean)
    early: int = min(written, baseline.priming)
    if early > 0:
        for index in range(written - early):
            clean[index] = clean[index + early]
        baseline.priming -= early
    return written - early
