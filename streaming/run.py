"""The run loop: blocks from a source go through a pipeline to the outputs."""

import math
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from drivers.source import Block, Source
from streaming.outputs.interface import Output, Update
from streaming.outputs.run_events import Summary
from streaming.outputs.status import Status
from streaming.pipeline import Pipeline


def run_stream(
    source: Source,
    *outputs: Output,
    pipeline: Pipeline | None = None,
    duration_s: float | None = None,
    stop: threading.Event | None = None,
) -> Summary:
    """Runs an open source until it ends, `duration_s` of signal has passed, or `stop` is set.

    `pipeline` is a fresh one for the source's rate and leads; by default it has the default preset.
    Returns what summary.json holds. If the source or an output fails, every output is still finished, in
    the order given, before the error is raised. The caller closes the source.
    """
    info = source.info
    if duration_s is not None and not 0 < duration_s < math.inf:
        raise ValueError(f"duration_s must be a positive number of seconds, not {duration_s}")
    if pipeline is None:
        pipeline = Pipeline(info.fs, leads=len(info.leads))
    elif pipeline.fs != info.fs:
        raise ValueError(f"the pipeline is set for {pipeline.fs:g} Hz, but the source runs at {info.fs:g} Hz")
    limit = None if duration_s is None else max(1, round(duration_s * info.fs))
    length = min((n for n in (info.length, limit) if n is not None), default=None)
    status = Status(info, pipeline, length, stop or threading.Event())

    started: list[Output] = []
    failure: BaseException | None = None
    try:
        for output in outputs:
            output.start(status)
            started.append(output)
        _process(_blocks(source, status, limit), status, outputs)
    except BaseException as error:
        failure = error
        raise
    finally:
        summary = _closing_summary(source, status, failure)
        with ExitStack() as finishing:
            for output in reversed(started):
                finishing.callback(output.finish, summary)
    return summary


def _blocks(source: Source, status: Status, limit: int | None) -> Iterator[Block]:
    stopping = False
    for block in source.blocks():
        if limit is not None and status.samples + len(block.samples) >= limit:
            yield replace(block, samples=block.samples[: limit - status.samples])
            return
        yield block
        if status.stop.is_set() and not stopping:
            if not source.info.live:
                return
            stopping = True
            source.stop()  # what has already arrived still belongs to the run


def _process(blocks: Iterator[Block], status: Status, outputs: Sequence[Output]) -> None:
    columns = np.array(status.info.leads)
    while True:
        try:
            block = next(blocks)
        except StopIteration:
            return _flush(status, outputs)
        except BaseException:
            _flush(status, outputs)  # the samples before a fault or an interrupt are good
            raise
        leads = block.samples.take(columns, axis=1)
        out = status.pipeline.push(leads, lead_off=block.lead_off)
        events = status.add_block(block, leads) + status.add_results(out.beats, out.states)
        update = Update(block.samples, out.clean, out.beats, tuple(events))
        for output in outputs:
            output.write(update)


def _flush(status: Status, outputs: Sequence[Output]) -> None:
    out = status.pipeline.flush()
    events = status.add_results(out.beats, out.states) + status.end_stretches()
    no_samples = np.empty((0, len(status.info.channels)))
    update = Update(no_samples, out.clean.reshape(-1, len(status.info.leads)), out.beats, tuple(events))
    for output in outputs:
        output.write(update)


def _closing_summary(source: Source, status: Status, failure: BaseException | None) -> Summary:
    summary = status.summary()
    summary["source"]["details"] = source.details()
    if isinstance(failure, Exception):
        summary.update(ended="failed", error=str(failure))
    else:
        summary["ended"] = "stopped" if failure or status.stop.is_set() else "finished"
    return summary
