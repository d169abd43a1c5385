"""The one compiled call that does a block's work: detect, cancel the mains, and denoise hop by hop."""

from collections.abc import Callable
from typing import Any

import numpy as np

from firmware_sim.chain.stream import INPUT, OUTPUT, Found, report_beats
from firmware_sim.core.events import RECENT_BEATS
from firmware_sim.core.jit import Record, inline, kernel, step
from firmware_sim.core.ring import hop_at
from firmware_sim.core.structs import Records, Samples
from firmware_sim.mains import cancel_mains

# What a call is asked to do. Only a profiler runs the stages apart, on at most the rest of a hop.
DETECTOR, MAINS, DENOISER, LEAD_OFF = 1, 2, 4, 8
ALL_STAGES = DETECTOR | MAINS | DENOISER

# No unit makes a sample this large, and below it no sum of squares overflows, even in float32.
LARGEST_SAMPLE = 1e15


def block_kernel(advance: Callable[[Record, Samples, Any, Found], None]) -> Any:
    """The block kernel of the preset that does `advance` at the end of each hop."""

    def process(
        block: Samples,
        clean: Samples,
        flags: int,
        streams: Records,
        mains: Records,
        rings: Samples,
        memory: Any,
        beats: Records,
        changes: Records,
    ) -> tuple[int, int]:
        """Block and clean have their leads interleaved. Returns how many beats and changes it found."""
        stream, found, leads = streams[0], Found(beats, changes), len(rings)
        stream.lead_off = flags & LEAD_OFF != 0
        taken = written = remembered = 0
        if stream.beats_given:
            remembered = _remember_beats(stream, beats, 0)
        elif flags & DETECTOR:
            stream.beats_found = stream.changes_found = 0
        while taken < len(block):
            at = stream.now & stream.mask
            count = min((len(block) - taken) // leads, stream.hop - (stream.now & (stream.hop - 1)))
            if flags & DETECTOR:
                _take(block[taken:], rings, at, count)
                if stream.beat_lead >= 0:
                    report_beats(stream, rings[stream.beat_lead, INPUT][at : at + count], found)
            if flags & MAINS and stream.cancels_mains:
                for lead in range(leads):
                    cancel_mains(mains[lead], rings[lead, INPUT][at : at + count])
            if flags & DENOISER:
                stream.now += count
                remembered = _remember_beats(stream, beats, remembered)
                if stream.now & (stream.hop - 1) == 0:
                    advance(stream, rings, memory, found)
                    written += _emit(stream, rings, clean[written:])
            taken += count * leads
        return stream.beats_found, stream.changes_found

    # The name gives each preset a cache file of its own, so that two processes never write to one.
    process.__qualname__ = f"process_{advance.__module__.rpartition('.')[2]}"
    return kernel(process)


@inline
def _take(block: Samples, rings: Samples, at: int, count: int) -> None:
    leads = len(rings)
    for lead in range(leads):
        ring = rings[lead, INPUT][at:]
        for i in range(count):
            sample = block[i] if leads == 1 else block[np.uint64(i * leads + lead)]  # one lead vectorises
            ring[i] = sample if abs(sample) < LARGEST_SAMPLE else np.nan


@inline
def _remember_beats(stream: Record, beats: Records, remembered: int) -> int:
    """Shows the preset each beat once the stream has reached it, however early the caller gave it."""
    while remembered < stream.beats_found and beats[remembered].reported < stream.now:
        stream.beats[stream.beat_count % RECENT_BEATS] = beats[remembered]
        stream.beat_count += 1
        remembered += 1
    return remembered


@step
def _emit(stream: Record, rings: Samples, clean: Samples) -> int:
    """Copies out the finished hop, as far as it lies within the stream. What was missing stays missing."""
    leads, start = len(rings), stream.now - stream.lag - stream.hop
    count: int = min(start + stream.hop, stream.end) - stream.emitted
    if count <= 0:
        return 0
    for lead in range(leads):
        given = hop_at(stream, rings[lead, INPUT], start)[stream.emitted - start :]
        cleaned = hop_at(stream, rings[lead, OUTPUT], start)[stream.emitted - start :]
        for i in range(count):
            sample = cleaned[i] + (given[i] - given[i])  # NaN where the input was
            if leads == 1:
                clean[i] = sample
            else:
                clean[np.uint64(i * leads + lead)] = sample
    stream.emitted += count
    return count * leads
