"""The analysis stage: the clean trace and the beats go in, and a record comes out for each beat.

It is a kernel of its own, so it is compiled once for all presets, and a chain without it pays nothing. Its
clock is the clean trace. A beat is analysed when that has passed it by WAIT_S, or as soon after as the beat
is sure to have been reported. So any split of the input gives the same records.
"""

import math
from typing import NamedTuple

import numpy as np

from firmware_sim.analysis.activity import Activity, activity_process
from firmware_sim.analysis.delineation.beat import delineate
from firmware_sim.analysis.delineation.measures import clear_record, write_record
from firmware_sim.analysis.delineation.state import UNKNOWN, Delineator, delineator_init
from firmware_sim.analysis.intervals import is_reliable
from firmware_sim.analysis.labels.beat import Labeller, label_beat, labeller_init
from firmware_sim.analysis.ticks import (
    NAN,
    RING_TICKS,
    ZERO,
    Resampler,
    nearest,
    real,
    resampler_init,
    resampler_process,
    ticks_ago,
)
from firmware_sim.core.events import LABEL_Q, LONG_AGO, AnalysedBeat, Beat
from firmware_sim.core.jit import inline, kernel, step
from firmware_sim.core.ring import ring_get
from firmware_sim.core.structs import F32, I32, I64, Array, Bool, Floats, allocate

WAIT_S = 1.2  # for the T wave, and for the next beat, which bounds it
LATEST_S = 1.5  # a record waits for the end of the chain's hop too, so a long hop shortens the wait
MOST_BEATS_PER_S = 5
LONGEST_INTERVAL = 1 << 30  # samples


class Waiting:
    sample: I64  # input index of the R peak
    known: I64  # when the clean trace has come this far, the beat has been reported
    good: Bool
    unbroken: Bool  # no sample is missing since the beat before, and no lead was off
    rated: Bool  # the signal supported a heart rate


class Stage:
    lead: I32  # the one that is analysed
    leads: I32
    lag: I32  # the least that the clean trace trails the input, in samples
    wait: I32  # samples
    memory: I32  # how many samples the ring of ticks covers
    ms_per_sample: F32
    admitted: I64  # beats that have entered the queue
    analysed: I64  # and left it
    previous: I64  # input index of the last of those
    previous_sure: Bool  # that was a beat, and no noise
    beats_given: Bool  # by a caller, who vouches for them
    resampler: Resampler
    activity: Activity
    delineator: Delineator
    labeller: Labeller


class Analysis(NamedTuple):
    stages: Array[Stage]  # one
    queue: Array[Waiting]  # a ring


def analysis_init(
    fs: float,
    lag: int,
    hop: int,
    *,
    lead: int = 0,
    leads: int = 1,
    first_sample: int = 0,
    beats_given: bool = False,
) -> Analysis:
    """The state for a chain with this lag and hop."""
    stages = allocate(Stage)
    stage = stages[0]
    stage.lead, stage.leads, stage.lag = lead, leads, lag
    stage.wait = min(round(WAIT_S * fs), int(LATEST_S * fs) - hop)
    stage.beats_given, stage.ms_per_sample = beats_given, 1000 / fs
    labeller_init(stage.labeller)
    resampler_init(stage.resampler, fs, first_sample)
    delineator_init(stage.delineator, fs)
    stage.previous, stage.memory = LONG_AGO, int(RING_TICKS / stage.resampler.ticks_per_sample)
    most_waiting = math.ceil(MOST_BEATS_PER_S * ((lag + hop) / fs + WAIT_S))
    return Analysis(stages, allocate(Waiting, 1 << most_waiting.bit_length()))


@step
def analysis_advance(
    stages: Array[Stage],
    queue: Array[Waiting],
    clean: Floats,
    beats: Array[Beat],
    last: bool,
    records: Array[AnalysedBeat],
) -> int:
    """Takes what one call of the chain finished, and returns how many records it wrote.

    clean:   with its leads interleaved.
    last:    the stream ends here.
    records: the output. It must hold `len(beats) + len(queue)`.
    """
    stage, resampler = stages[0], stages[0].resampler
    start, given, written = resampler.taken, 0, 0
    end = start + int(np.int32(len(clean)) // stage.leads)
    while True:
        given = _admit(stage, queue, beats, given)
        due = end + 1
        if stage.analysed < stage.admitted:
            oldest = ring_get(queue, stage.analysed)
            due = max(oldest.sample + stage.wait, oldest.known, resampler.taken)
        first = (resampler.taken - start) * stage.leads + stage.lead
        count = min(min(due, end) - resampler.taken, stage.memory >> 1)
        resampler_process(resampler, clean, first, stage.leads, count)
        activity_process(stage.activity, resampler)
        if resampler.taken < min(due, end):
            continue
        overflows = given < len(beats)
        if stage.analysed == stage.admitted or not (due <= end or last or overflows):
            return written
        _analyse_oldest(stage, queue, due, records[written])
        written += 1


analysis_process = kernel(analysis_advance)


@inline
def _admit(stage: Stage, queue: Array[Waiting], beats: Array[Beat], given: int) -> int:
    while given < len(beats) and stage.admitted - stage.analysed < len(queue):
        waiting = ring_get(queue, stage.admitted)
        waiting.sample, waiting.known = beats[given].sample, beats[given].reported + 1 - stage.lag
        waiting.good = beats[given].good
        waiting.unbroken = beats[given].rr_ms > ZERO
        waiting.rated = stage.beats_given or beats[given].heart_rate_bpm > ZERO
        stage.admitted += 1
        given += 1
    return given


@step
def _analyse_oldest(stage: Stage, queue: Array[Waiting], due: int, record: AnalysedBeat) -> None:
    oldest, resampler, delineator = ring_get(queue, stage.analysed), stage.resampler, stage.delineator
    sample = oldest.sample
    stage.analysed += 1
    following = ring_get(queue, stage.analysed)
    has_next = stage.analysed < stage.admitted and following.known <= due
    rr_before = _interval_ticks(stage, sample - stage.previous)
    rr_after = _interval_ticks(stage, following.sample - sample) if has_next else UNKNOWN
    rr_ms = real(min(sample - stage.previous, LONGEST_INTERVAL)) * stage.ms_per_sample
    stage.previous, sure = sample, False
    clear_record(record, sample)
    record.label, record.rr_ms = LABEL_Q, NAN
    record.label_log_odds = record.irregular_log_odds = ZERO
    if 0 < resampler.taken - sample < stage.memory:
        ago = ticks_ago(resampler, sample)
        delineate(delineator, resampler, resampler.count - nearest(ago), rr_before, rr_after)
        write_record(delineator, ago - real(nearest(ago)), resampler.ticks_per_sample, record)
        label_beat(stage.labeller, delineator, oldest.good, record)
        sure = oldest.good or record.label != LABEL_Q
        follows = sure and stage.previous_sure and oldest.unbroken
        if follows and is_reliable(stage.activity, resampler.count - nearest(ago), rr_ms, oldest.rated):
            record.rr_ms = rr_ms
    stage.previous_sure = sure


@inline
def _interval_ticks(stage: Stage, samples: int) -> int:
    if samples >= stage.memory:
        return UNKNOWN
    return max(nearest(real(samples) * stage.resampler.ticks_per_sample), 1)
