"""The time that a pipeline spends on each block, fed as fast as it can go."""

import time
from collections import defaultdict
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from drivers.source import Samples
from streaming.pipeline import Pipeline
from streaming.profiler.statistics import Report, histogram, rounded, spread

Clock: TypeAlias = Callable[[], int]  # nanoseconds

# Two laps of `push_in_stages` are no stages: its own preparations, and a call that does no work.
_PREPARATION, _EMPTY_CALL = "prepare", "call"
_STAGE_PASSES = 3
_WARM_UP_BLOCKS = 100


def time_blocks(
    pipeline: Pipeline, signal: Samples, block_samples: int, clock: Clock = time.perf_counter_ns
) -> Report:
    """Times `push` on every whole block of the signal, and then each stage in further passes."""
    blocks = signal[: len(signal) // block_samples * block_samples].reshape(
        -1, block_samples, signal.shape[1]
    )
    for block in blocks[:_WARM_UP_BLOCKS]:
        pipeline.push(block)

    pipeline.reset()
    block_us = np.empty(len(blocks))
    beat_delays_ms: list[float] = []
    for index, block in enumerate(blocks):
        start = clock()
        out = pipeline.push(block)
        block_us[index] = (clock() - start) / 1e3
        if len(out.beats):
            waited = (index + 1) * block_samples - 1 - out.beats["sample"]
            beat_delays_ms.extend(waited / pipeline.fs * 1e3 + block_us[index] / 1e3)

    period_us = block_samples / pipeline.fs * 1e6
    return {
        "block_samples": block_samples,
        "blocks": len(blocks),
        "period_us": rounded(period_us),
        "block_us": spread(block_us),
        "realtime_factor": rounded(period_us / block_us.mean()),
        "histogram_us": histogram(block_us),
        "stages": _shares(_time_stages(pipeline, blocks, clock), block_us),
        "beat_delay_ms": spread(beat_delays_ms),
    }


def algorithm_delay(pipeline: Pipeline, signal: Samples) -> Report:
    """How long the methods themselves wait for later samples. No computer is fast enough to shorten it."""
    pipeline.reset()
    beats = pipeline.push(signal).beats
    return {
        "clean_ms": rounded(pipeline.delay * 1e3),
        "beats": len(beats),
        "beat_ms": spread((beats["reported"] - beats["sample"]) / pipeline.fs * 1e3),
    }


def _time_stages(pipeline: Pipeline, blocks: Samples, clock: Clock) -> dict[str, Samples]:
    """Microseconds for each stage and block.

    A block is the same work in every pass, so the least of its times is free of the system's interruptions.
    """
    passes = [_one_pass(pipeline, blocks, clock) for _ in range(_STAGE_PASSES)]
    return {stage: np.min([times[stage] for times in passes], axis=0) for stage in passes[0]}


def _one_pass(pipeline: Pipeline, blocks: Samples, clock: Clock) -> dict[str, Samples]:
    laps_ns: defaultdict[str, list[int]] = defaultdict(list)
    rounds = []  # of laps, up to the end of each block
    since = 0

    def lap(name: str) -> None:
        nonlocal since
        elapsed = clock() - since
        laps_ns[name].append(elapsed)
        since = clock()

    pipeline.reset()
    for block in blocks:
        since = clock()
        pipeline.push_in_stages(block, lap)
        rounds.append(len(laps_ns[_EMPTY_CALL]))

    laps_ns.pop(_PREPARATION, None)
    call_ns = np.median(laps_ns.pop(_EMPTY_CALL))
    return {
        stage: np.add.reduceat(np.maximum(np.array(laps) - call_ns, 0), [0, *rounds[:-1]]) / 1e3
        for stage, laps in laps_ns.items()
    }


def _shares(stages_us: dict[str, Samples], block_us: Samples) -> Report:
    """What `push` takes beyond its stages is Python's: checking the block, the call, and the result."""
    python_us = rounded(max(float(np.median(block_us - sum(stages_us.values()))), 0.0))
    parts = {name: spread(times) or {} for name, times in stages_us.items()}
    parts["python"] = {"mean": python_us, "p50": python_us}  # a difference of two passes has no true tail
    total_us = sum(part["mean"] for part in parts.values())
    return {name: {"share": rounded(part["mean"] / total_us), "us": part} for name, part in parts.items()}
