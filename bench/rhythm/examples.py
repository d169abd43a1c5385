"""What the networks learn from: each beat's features, as the kernel takes them, and the truth."""

import zlib
from dataclasses import replace
from typing import NamedTuple

import numba
import numpy as np
import wfdb

from bench.rhythm import variants
from bench.rhythm.records import DS1, OTHER, Recording, annotated, handheld, within
from bench.scoring import TOLERANCE_S, labelled_records, match_beats
from firmware_sim.analysis.labels.beat import LABEL_FEATURES
from firmware_sim.analysis.stage import analysis_init, analysis_process
from firmware_sim.chain.assembly import ChainConfig
from firmware_sim.core.events import ANALYSED_BEAT
from firmware_sim.core.jit import step
from firmware_sim.presets.table import preset_named

_analyse = step(analysis_process.py_func)

FIBRILLATING = "804"  # model-labelled: svdb names no rhythms, and this one is irregular with no P waves
EXCERPT_S = 30  # as short as a handheld recording, so that the networks also know the start of a stream


class Lesson(NamedTuple):
    patient: str
    variant: str
    recording: Recording
    preset: str = "diagnostic"


def lessons(data):
    noise = {name: wfdb.rdrecord(str(data / "nstdb" / name)).p_signal[:, 1] for name in ("em", "ma")}
    for path in [*(data / "mitdb" / str(name) for name in DS1), *labelled_records(data / "svdb")]:
        recording = annotated(path)
        if path.name == FIBRILLATING:
            recording = replace(recording, fibrillation=np.array([[0, len(recording.x)]]))
        yield from _lessons_of(recording, noise)
    for recording in handheld(data / "cinc2017"):
        yield Lesson(recording.name, "handheld", recording)


def _lessons_of(both, noise):
    name, rng = both.name, np.random.default_rng(zlib.crc32(both.name.encode()))
    first, second, third = variants.one_lead(both, 0), variants.one_lead(both, 1), len(both.x) // 3
    yield Lesson(name, "first", first)
    yield Lesson(name, "second", second)
    changed = variants.resampled(variants.excerpt(first, third, 3 * third), 250, rng.uniform(0.8, 1.2))
    yield Lesson(name, "other speed", changed, "monitor")
    coarse = variants.resampled(variants.excerpt(first, 0, third // 2), rng.choice([50, 64, 80, 100]))
    yield Lesson(name, "coarse", coarse)
    mixed = noise["em"] * rng.uniform(0, 1) + noise["ma"] * rng.uniform(0, 2)
    yield Lesson(name, "noisy", variants.with_noise(variants.excerpt(first, 0, 2 * third), mixed, rng))
    yield Lesson(name, "loose", variants.with_loose_lead(variants.excerpt(first, 0, third // 2), mixed, rng))
    for start in rng.integers(0, len(both.x) - EXCERPT_S * both.fs, 8):
        yield Lesson(name, "short", variants.excerpt(first, start, start + round(EXCERPT_S * both.fs)))
    yield Lesson(name, "turning", variants.turning(both, rng))
    intact = variants.excerpt(first, third, third + third // 2)
    loose = variants.with_loose_lead(intact, mixed, rng)
    yield Lesson(name, "beats from another lead", replace(loose, x=np.hstack([intact.x, loose.x])))
    for rhythm in variants.RHYTHMS:
        if made := variants.rearranged(both, rhythm, rng):
            yield Lesson(name, rhythm.__name__, made)


def cleaned(lesson):
    """The lesson with its clean trace in place of the raw one, the beats that were found, and the lag."""
    recording = lesson.recording
    leads = recording.x.shape[1]  # the beats are those of the first, and the trace is that of the last
    chain = preset_named(lesson.preset).chain(ChainConfig(float(recording.fs), leads), {})
    parts = chain.process(recording.x.flatten()), chain.flush()
    clean, beats, _ = map(np.concatenate, zip(*parts, strict=True))
    trace = clean[leads - 1 :: leads].astype(np.float32)
    return lesson._replace(recording=replace(recording, x=trace)), beats, chain.design.lag


@numba.njit
def _analyse_in_steps(stages, queue, clean, beats, stride, records, features):
    """Feeds the stage so little at a time that the features of nearly every beat can be read from it."""
    given = written = 0
    for start in range(0, len(clean), stride):
        end, known, last = start + stride, given, start + stride >= len(clean)
        while known < len(beats) and (last or beats[known].reported < end + stages[0].lag):
            known += 1
        count = _analyse(stages, queue, clean[start:end], beats[given:known], last, records[written:])
        given, written = known, written + count
        if count:
            for i in range(stages[0].labeller.features.count):
                features[written - 1, i] = stages[0].labeller.features.values[i]


class Examples(NamedTuple):
    lesson: Lesson
    records: np.ndarray
    features: np.ndarray  # a row for each record; NaN if they were not taken
    classes: np.ndarray  # N, S or V; Q for a beat that is none; empty if it is not known
    fibrillates: np.ndarray  # 1 or 0; -1 in atrial flutter, which may or may not be irregular


def examples(lesson, beats, lag):
    """Of what `cleaned` returns."""
    recording = lesson.recording
    records = np.zeros(len(beats), ANALYSED_BEAT)
    features = np.full((len(beats), LABEL_FEATURES), np.nan, np.float32)
    state, stride = analysis_init(recording.fs, lag, round(recording.fs)), round(0.15 * recording.fs)
    _analyse_in_steps(*state, recording.x, beats, stride, records, features)
    classes = np.full(len(beats), "")
    if recording.beats is not None:
        true, found = match_beats(recording.beats, beats["sample"], round(TOLERANCE_S * recording.fs))
        classes[:] = "Q"
        classes[found] = recording.classes[true]
        classes[within(recording.unscored, beats["sample"]) | (classes == OTHER)] = ""
    elif recording.verdict == "N":
        classes[beats["good"] & beats["dominant"]] = "N"
    elif recording.verdict == "~":
        classes[~beats["good"]] = "Q"
    fibrillates = within(recording.fibrillation, beats["sample"]).astype(int)
    fibrillates[within(recording.flutter, beats["sample"])] = -1
    return Examples(lesson, records, features, classes, fibrillates)
