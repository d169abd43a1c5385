"""One beat's features, and what two small networks make of them."""

from typing import Annotated

import numpy as np

from firmware_sim.analysis.delineation.state import R_AT, UNKNOWN, Delineator
from firmware_sim.analysis.labels.atria import Atria, describe_p_wave, describe_recurrence, learn_p_wave
from firmware_sim.analysis.labels.network import Features, contrast, evaluate, put, stored_weights
from firmware_sim.analysis.labels.outlines import energy, root
from firmware_sim.analysis.labels.shapes import Shapes, classify, describe_shape
from firmware_sim.analysis.labels.timing import (
    Timing,
    describe_steadiness,
    describe_timing,
    quantile,
    take_intervals,
    wait_after,
)
from firmware_sim.analysis.ticks import ONE, ZERO, f32, real, ticks
from firmware_sim.core.events import LABEL_N, LABEL_Q, LABEL_S, LABEL_V, LABELS, AnalysedBeat
from firmware_sim.core.jit import inline, step
from firmware_sim.core.structs import F32, Array, Bool

RHYTHM_FEATURES, RHYTHM_UNITS = 26, 10  # the first of the features
LABEL_FEATURES, LABEL_UNITS = 78, 32
DOUBT = f32(2)  # in log odds: how much Q gains if the detector does not call the beat good

LEVELS = R_AT + ticks(400)  # the part of the delineator's window that is read
FIRST_LEVEL = R_AT - ticks(352)
SMOOTHING = ticks(24)
QRS_CORE, QRS_REACH, FLANKS = ticks(60), ticks(108), ticks(248)  # to each side of the R peak
NORMAL_MISFIT = f32(0.2)  # the most, for a beat to count as conducted
LATE = f32(0.85)  # of a long interval
MEAN_WEIGHT = f32(0.125)
WIDE_MS = f32(120)


class Labeller:
    timing: Timing
    shapes: Shapes
    atria: Atria
    previous_normal: Bool  # in shape
    doubted: F32  # the share of the last beats that were not good
    qrs_ms: F32  # of the last beats of the normal shape
    levels: Annotated[Array[F32], LEVELS]  # scratch, like the next five
    smooth: Annotated[Array[F32], LEVELS]
    features: Features
    rhythm_units: Annotated[Array[F32], RHYTHM_UNITS]
    label_units: Annotated[Array[F32], LABEL_UNITS]
    log_odds: Annotated[Array[F32], 1]
    scores: Annotated[Array[F32], len(LABELS)]
    rhythm_weights: Annotated[Array[F32], (RHYTHM_FEATURES + 2) * RHYTHM_UNITS + 1]
    label_weights: Annotated[Array[F32], (LABEL_FEATURES + 1) * LABEL_UNITS + (LABEL_UNITS + 1) * len(LABELS)]


def labeller_init(labeller: Labeller) -> None:
    labeller.rhythm_weights, labeller.label_weights = stored_weights()["rhythm"], stored_weights()["label"]


@step
def label_beat(labeller: Labeller, delineator: Delineator, good: bool, record: AnalysedBeat) -> None:
    """Labels the beat that the delineator has just taken. One whose QRS is cut by a gap keeps its Q."""
    timing, shapes, features = labeller.timing, labeller.shapes, labeller.features
    features.count = 0
    take_intervals(timing, _known(delineator.rr_before), _known(delineator.rr_after))
    if delineator.first > R_AT - QRS_REACH or delineator.last < R_AT + QRS_REACH:
        labeller.previous_normal = False
        return
    _take_levels(labeller, delineator.slopes)
    classify(shapes, labeller.levels, labeller.smooth, contrast(timing.rr, timing.usual), wait_after(timing))
    normal = shapes.normal_misfit < NORMAL_MISFIT

    _describe_rhythm(labeller, normal and labeller.previous_normal and delineator.rr_before != UNKNOWN, good)
    evaluate(labeller.rhythm_weights, features, labeller.rhythm_units, labeller.log_odds)
    record.irregular_log_odds = labeller.log_odds[0]

    describe_timing(timing, features)
    describe_shape(shapes, features)
    describe_p_wave(labeller.atria, shapes.beat.p, features)
    _describe_waves(labeller, delineator, good, record.qrs_ms)
    evaluate(labeller.label_weights, features, labeller.label_units, labeller.scores)
    _choose_label(labeller.scores, ZERO if good else DOUBT, record)

    if normal:
        late = timing.rr > LATE * quantile(timing.all, 7)
        learn_p_wave(labeller.atria, shapes.beat.p, late, delineator.p.found)
        if record.qrs_ms > ZERO:
            weight = MEAN_WEIGHT if labeller.qrs_ms > ZERO else ONE
            labeller.qrs_ms += weight * (record.qrs_ms - labeller.qrs_ms)
    labeller.previous_normal = normal


@inline
def _known(interval: int) -> float:
    return ZERO if interval == UNKNOWN else real(interval)


@step
def _take_levels(labeller: Labeller, slopes: Array[float]) -> None:
    """The trace again from its slopes, and its moving average."""
    levels, level, total, scale = labeller.levels, ZERO, ZERO, ONE / real(SMOOTHING)
    for i in range(FIRST_LEVEL, LEVELS):
        level += slopes[i]
        levels[i] = level
        total += level - levels[i - SMOOTHING]
        labeller.smooth[i - SMOOTHING // 2] = total * scale


@step
def _describe_rhythm(labeller: Labeller, conducted: bool, good: bool) -> None:
    shapes, features = labeller.shapes, labeller.features
    describe_steadiness(labeller.timing, conducted, features)
    describe_recurrence(labeller.atria, shapes.beat.p, root(energy(shapes.beat.qrs)), features)
    labeller.doubted += MEAN_WEIGHT * ((ZERO if good else ONE) - labeller.doubted)
    put(features, labeller.doubted)
    put(features, contrast(shapes.usual_misfit, f32(0.05)))
    put(features, contrast(shapes.classes[shapes.normal].traits.misfit, f32(0.02)))


@step
def _describe_waves(labeller: Labeller, delineator: Delineator, good: bool, qrs_ms: float) -> None:
    features, levels = labeller.features, labeller.levels
    put(features, ONE if good else ZERO)
    put(features, ONE if delineator.p.found else ZERO)
    put(features, ONE if qrs_ms > ZERO else ZERO)
    put(features, contrast(qrs_ms, WIDE_MS))
    put(features, contrast(qrs_ms, labeller.qrs_ms))
    # A QRS stands out from the trace on both sides of it, and an artefact seldom does.
    inside = _steepest(levels, R_AT - QRS_CORE, R_AT + QRS_CORE)
    put(features, contrast(inside, f32(4) * _steepest(levels, R_AT - FLANKS, R_AT - QRS_REACH)))
    put(features, contrast(inside, f32(4) * _steepest(levels, R_AT + QRS_REACH, R_AT + FLANKS)))


@step
def _steepest(levels: Array[float], first: int, last: int) -> float:
    most = ZERO
    for i in range(first, last, 2):
        most = max(most, abs(levels[i + 2] - levels[i - 2]))
    return most


@inline
def _choose_label(scores: Array[float], doubt: float, record: AnalysedBeat) -> None:
    label, most, second = LABEL_Q, scores[3] + doubt, -f32(np.inf)
    for k, code in enumerate((LABEL_N, LABEL_S, LABEL_V)):
        second = max(second, min(scores[k], most))
        if scores[k] > most:
            label, most = code, scores[k]
    record.label, record.label_log_odds = label, most - second
