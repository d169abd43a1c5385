"""Latency in real time, from a simulated board's bytes to the pipeline's output.

Times count from when a block was due, by the board's clock, and not from when we got round to it. One stall
therefore shows in every block that it holds up.
"""

import time
from collections.abc import Callable

import numpy as np

from drivers.live.source import POLL_PAUSES_S
from streaming.pipeline import Pipeline
from streaming.profiler.board import TimedBoard
from streaming.profiler.statistics import Report, spread


def time_paced(
    pipeline: Pipeline, board: TimedBoard, block_samples: int, clock: Callable[[], float] = time.perf_counter
) -> Report:
    """Pushes the board's samples block by block, as they arrive."""
    pipeline.reset()
    taken_s, finished_s = [], []
    waiting = np.empty((0, pipeline.settings["leads"]))
    for samples in board.samples():
        waiting = np.concatenate([waiting, samples])
        while len(waiting) >= block_samples:
            taken_s.append(clock())
            pipeline.push(waiting[:block_samples])
            finished_s.append(clock())
            waiting = waiting[block_samples:]

    period_s, done_s = block_samples / pipeline.fs, np.array(finished_s)
    due_s = board.started_s + period_s * np.arange(1, len(done_s) + 1)
    return {
        "block_samples": block_samples,
        "blocks": len(done_s),
        "arrival_to_output_us": spread((done_s - board.arrivals_s) * 1e6),
        "wake_up_us": spread((np.array(taken_s) - due_s) * 1e6),  # until the block is read and decoded
        "due_to_output_us": spread((done_s - due_s) * 1e6),
        "missed_deadlines": int(np.sum(done_s > due_s + period_s)),  # not done when the next was due
        "attach_poll_ms": 1e3 * max(POLL_PAUSES_S),  # no part of the times above
    }
