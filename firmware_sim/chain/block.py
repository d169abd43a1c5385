"""The one compiled call that does a block's work: detect, cancel the mains, and denoise hop by hop."""

from collections.abc import Callable
from typing import Generic, NamedTuple

import numpy as np

from firmware_sim.chain.stream import INPUT, OUTPUT, Reports, Stream
from firmware_sim.core.events import Beat, StateChange
from firmware_sim.core.jit import inline, kernel, step
from firmware_sim.core.ring import hop_at, ring_put, ring_slot, view
from firmware_sim.core.structs import Array, Samples, T
from firmware_sim.detector.float_input import Detect
from firmware_sim.mains import Canceller

# What a call is asked to do. Only a profiler runs the stages apart, on at most the rest of a hop.
RUN_DETECTOR, RUN_MAINS, RUN_DENOISER, FLAG_LEAD_OFF, FLAG_FLUSH = 1, 2, 4, 8, 16
RUN_ALL = RUN_DETECTOR | RUN_MAINS | RUN_DENOISER
STAGES = {"call": 0, "detector": RUN_DETECTOR, "mains": RUN_MAINS, "denoiser": RUN_DENOISER}

# No unit makes a sample this large, and below it no sum of squares overflows, even in float32.
LARGEST_SAMPLE = 1e15

BlockKernel = Callable[..., tuple[int, int, int]]


class Parts(NamedTuple, Generic[T]):
    """The two stages that all presets share, and all the state of a chain."""

    detect: Detect
    cancel_mains: Callable[[Canceller, Samples], None]
    streams: Array[Stream]
    cancellers: Array[Canceller]
    rings: Samples  # [lead, ring, sample]
    state: T  # the preset's


def block_kernel(advance: Callable[[Stream, Samples, T, Reports], None]) -> BlockKernel:
    """The block kernel of the preset that does `advance` at the end of each hop."""

    def process(
        block: Samples,
        clean: Samples,
        flags: int,
        parts: Parts[T],
        beats: Array[Beat],
        changes: Array[StateChange],
    ) -> tuple[int, int, int]:
        """Returns how many values it wrote to `clean`, to `beats` and to `changes`.

        block: the input, with its leads interleaved. With FLAG_FLUSH it is empty, and the stream ends.
        clean: the output, interleaved too. It must hold every hop that the block can finish.
        beats: an output; or an input, if the stream's beats are given.
        """
        stream, rings, leads = parts.streams[0], parts.rings, len(parts.rings)
        reports = Reports(beats, changes)
        stream.lead_off, length = flags & FLAG_LEAD_OFF != 0, len(block) // leads
        if flags & FLAG_FLUSH:  # missing samples push out what is still in the rings
            stream.end, length = stream.now, stream.lag + stream.hop
        taken = written = remembered = 0
        if stream.beats_given:
            stream.beats_found = len(beats)
            remembered = _remember_beats(stream, beats, 0)
        elif flags & RUN_DETECTOR:
            stream.beats_found = stream.changes_found = 0
        while taken < length:
            at = ring_slot(rings[0, INPUT], stream.now)
            count = min(length - taken, stream.hop - (stream.now & (stream.hop - 1)))
            if flags & RUN_DETECTOR:
                _take(block[taken * leads :], rings, at, count)
                if stream.beat_lead >= 0 and not stream.detector_flushed:
                    _detect(parts.detect, stream, view(rings[stream.beat_lead, INPUT], at, count), reports)
            if flags & RUN_MAINS and stream.cancels_mains:
                for lead in range(leads):
                    parts.cancel_mains(parts.cancellers[lead], view(rings[lead, INPUT], at, count))
            if flags & RUN_DENOISER:
                stream.now += count
                remembered = _remember_beats(stream, beats, remembered)
                if stream.now & (stream.hop - 1) == 0:
                    advance(stream, rings, parts.state, reports)
                    written += _emit(stream, rings, clean[written:])
            taken += count
        return written, stream.beats_found, stream.changes_found

    # The name gives each preset a cache file of its own, so that two processes never write to one.
    process.__qualname__ = f"process_{advance.__module__.rpartition('.')[2]}"
    process.__module__ = advance.__module__  # where a second process finds it
    return kernel(process)


@inline
def _take(block: Samples, rings: Samples, at: int, count: int) -> None:
    leads = len(rings)
    for lead in range(leads):
        ring = view(rings[lead, INPUT], at, count)
        if not len(block):
            for i in range(count):
                ring[i] = np.nan
        elif leads == 1:  # apart, so that it vectorises
            for i in range(count):
                ring[i] = _usable(block[i])
        else:
            for i in range(count):
                ring[i] = _usable(block[np.uint64(i * leads + lead)])


@inline
def _usable(sample: float) -> float:
    return sample if abs(sample) < LARGEST_SAMPLE else np.nan


@step
def _detect(detect: Detect, stream: Stream, x: Samples, reports: Reports) -> None:
    """Runs the detector over the next samples. It never sees the missing ones that flush the rings."""
    detector, (beats, changes) = stream.detector, reports
    last = stream.detector_flushed = stream.now >= stream.end
    stream.beats_found, stream.changes_found = detect(
        detector,
        view(x, 0, 0 if last else len(x)),
        stream.lead_off,
        last,
        beats,
        stream.beats_found,
        changes,
        stream.changes_found,
    )
    stream.state, stream.heart_rate_bpm = detector.state, detector.heart_rate_bpm


@inline
def _remember_beats(stream: Stream, beats: Array[Beat], remembered: int) -> int:
    """Shows the preset each beat once the stream has reached it, however early the caller gave it."""
    while remembered < stream.beats_found and beats[remembered].reported < stream.now:
        ring_put(stream.beats, stream.beat_count, beats[remembered])
        stream.beat_count += 1
        remembered += 1
    return remembered


@step
def _emit(stream: Stream, rings: Samples, clean: Samples) -> int:
    """Copies out the finished hop, as far as it lies within the stream. What was missing stays missing."""
    leads, start = len(rings), stream.now - stream.lag - stream.hop
    count = min(start + stream.hop, stream.end) - stream.emitted
    if count <= 0:
        return 0
    for lead in range(leads):
        given = hop_at(rings[lead, INPUT], stream.emitted, count)
        cleaned = hop_at(rings[lead, OUTPUT], stream.emitted, count)
        if leads == 1:
            for i in range(count):
                clean[i] = cleaned[i] + (given[i] - given[i])  # NaN where the input was
        else:
            for i in range(count):
                clean[np.uint64(i * leads + lead)] = cleaned[i] + (given[i] - given[i])
    stream.emitted += count
    return count * leads
