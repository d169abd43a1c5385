"""The run loop: blocks from a source go through a pipeline to the outputs."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from drivers.source import Block, Samples, Source
from firmware_sim.core.events import BEAT, STATE_CHANGE
from streaming.background import BackgroundPipeline
from streaming.outputs.interface import Output, Update
from streaming.outputs.run_events import Event, Summary
from streaming.outputs.states import NONE_LOST, Arrival
from streaming.outputs.status import Status
from streaming.pipeline import Pipeline, Result

MOST_HELD_BYTES = 64 << 20  # a quarter of an hour of eight leads at 1000 Hz; beyond it the source has to wait
_HELD_BLOCK_BYTES = 300  # about what a block weighs without its samples
_REDRAW_S = 0.2
_NO_RESULTS = "The run ended before the kernels were compiled, so no beats were looked for."
_SOME_RESULTS = "The run ended before all the kernels were compiled, so its results are incomplete."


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
        pipeline = BackgroundPipeline(info.fs, leads=len(info.leads), analysis=True)
    elif pipeline.fs != info.fs:
        raise ValueError(f"the pipeline is set for {pipeline.fs:g} Hz, but the source runs at {info.fs:g} Hz")
    limit = None if duration_s is None else max(1, round(duration_s * info.fs))
    length = min((n for n in (info.length, limit) if n is not None), default=None)
    status = Status(info, pipeline, length, stop or threading.Event())
    status.compiling = _is_compiling(pipeline)

    started: list[Output] = []
    failure: BaseException | None = None
    try:
        for output in outputs:
            output.start(status)
            started.append(output)
        _Loop(status, outputs).run(_blocks(source, status, limit))
    except BaseException as error:
        failure = error
        raise
    finally:
        summary = _closing_summary(source, status, failure)
        with ExitStack() as finishing:
            for output in reversed(started):
                finishing.callback(output.finish, summary)
    return summary


class StopAfterResults(Output):
    """Stops a run once `duration_s` of signal has passed with the kernel compiled."""

    def __init__(self, duration_s: float) -> None:
        self._duration_s = self._end_s = duration_s

    def start(self, status: Status) -> None:
        self._status = status

    def write(self, update: Update) -> None:
        if self._status.compiling:
            self._end_s = self._status.time_s + self._duration_s
        elif self._status.time_s >= self._end_s:
            self._status.stop.set()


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


class _Loop:
    """Hands each block to the pipeline and to the outputs.

    While the kernels compile, the outputs get the raw samples at once, and the leads are held for them.
    """

    def __init__(self, status: Status, outputs: Sequence[Output]) -> None:
        self._status, self._outputs = status, outputs
        self._columns = np.array(status.info.leads)
        self._no_raw, self._no_clean = (
            np.empty((0, len(status.info.channels))),
            np.empty((0, len(self._columns))),
        )
        self._held: deque[tuple[Arrival, Samples]] = deque()
        self._held_bytes = 0

    def run(self, blocks: Iterator[Block]) -> None:
        while True:
            try:
                block = next(blocks)
            except StopIteration:
                return self._end(patient=True)
            except BaseException as error:  # the samples before a fault or an interrupt are good
                self._end(patient=isinstance(error, Exception))
                raise
            self._take(block)

    def _take(self, block: Block) -> None:
        status = self._status
        if status.compiling:
            # A file that is read at full speed loses nothing by waiting.
            timeless = not status.info.live and block.arrival_s is None and len(block.samples) > 0

            def patient() -> bool:
                stuck = timeless and not self._can_take(len(block.samples))
                return (stuck or self._held_bytes > MOST_HELD_BYTES) and not status.stop.is_set()

            self._catch_up(patient)
            if status.compiling and timeless and status.stop.is_set():
                return
        leads = block.samples.take(self._columns, axis=1)
        arrival, events = status.add_block(block, leads)
        if not status.compiling:
            out = status.pipeline.push(leads, lead_off=block.lead_off)
            if block.arrival_s is not None and len(leads):
                status.latency_s = max(0.0, time.monotonic() - block.arrival_s)
            events += status.add_results(arrival, out.beats, out.states, out.waves, out.episodes)
            self._write(block.samples, out, events)
            return
        if len(leads):
            self._held.append((arrival, leads))
            self._held_bytes += leads.nbytes + _HELD_BLOCK_BYTES
        self._write(block.samples, self._nothing(), events)

    def _catch_up(self, patient: Callable[[], bool]) -> None:
        """Processes what was held, as far as the kernels are ready, or get ready while it is `patient`."""
        status = self._status
        while _is_compiling(status.pipeline, _REDRAW_S if patient() else 0.0):
            self._process_held()
            if not patient():
                return
            self._write(self._no_raw, self._nothing(), [])
        status.compiling = False
        self._process_held()

    def _process_held(self) -> None:
        status = self._status
        while self._held and self._can_take(len(self._held[0][1])):
            arrival, leads = self._held.popleft()
            self._held_bytes -= leads.nbytes + _HELD_BLOCK_BYTES
            out = status.pipeline.push(leads, lead_off=arrival.lead_off)
            events = status.add_results(arrival, out.beats, out.states, out.waves, out.episodes)
            self._write(self._no_raw, out, events)

    def _can_take(self, samples: int) -> bool:
        pipeline = self._status.pipeline
        return not isinstance(pipeline, BackgroundPipeline) or pipeline.can_take(samples)

    def _end(self, patient: bool) -> None:
        """A run that was stopped waits for the kernel only if its results are to be stored."""
        status = self._status
        patient = patient and status.samples > 0
        stopped = status.stop.is_set()
        status.end_source()
        try:
            self._catch_up(lambda: patient and (status.recording if stopped else not status.stop.is_set()))
        except KeyboardInterrupt:
            if status.compiling:
                self._end_without_results()
            raise
        if status.compiling:
            return self._end_without_results()
        out = status.pipeline.flush()
        events = status.add_results(
            Arrival(0, False, NONE_LOST), out.beats, out.states, out.waves, out.episodes
        )
        return self._write(self._no_raw, out, events + status.end_stretches())

    def _end_without_results(self) -> None:
        status, nothing = self._status, self._nothing()
        began = sum(len(leads) for _, leads in self._held) < status.samples
        events = [
            e for held, _ in self._held for e in status.add_results(held, nothing.beats, nothing.states)
        ]
        if status.samples:
            events.append(
                Event("warning", status.samples, status.samples, _SOME_RESULTS if began else _NO_RESULTS)
            )
        self._write(self._no_raw, nothing, events + status.end_stretches())

    def _nothing(self) -> Result:
        return Result(self._no_clean, np.empty(0, BEAT), np.empty(0, STATE_CHANGE))

    def _write(self, raw: Samples, out: Result, events: list[Event]) -> None:
        if len(out.waves):
            self._status.medians.add(out.waves)
        update = Update(raw, out.clean.reshape(-1, len(self._columns)), out.beats, tuple(events), out.waves)
        for output in self._outputs:
            output.write(update)


def _is_compiling(pipeline: Pipeline, wait_s: float = 0.0) -> bool:
    return isinstance(pipeline, BackgroundPipeline) and not pipeline.is_ready(wait_s)


def _closing_summary(source: Source, status: Status, failure: BaseException | None) -> Summary:
    summary = status.summary()
    summary["source"]["details"] = source.details()
    if isinstance(failure, Exception):
        summary.update(ended="failed", error=str(failure))
    else:
        summary["ended"] = "stopped" if failure or status.stop.is_set() else "finished"
    return summary
