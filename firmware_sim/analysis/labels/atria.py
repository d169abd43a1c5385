"""Whether the stretch before the QRS recurs from beat to beat, as a P wave does and fibrillation does not."""

from firmware_sim.analysis.labels.network import Features, contrast, put
from firmware_sim.analysis.labels.outlines import blend, compare, energy, root
from firmware_sim.analysis.labels.shapes import POutline
from firmware_sim.analysis.ticks import ONE, ZERO, f32
from firmware_sim.core.jit import step
from firmware_sim.core.structs import F32, Array

MEAN_BEATS, LONG_MEAN_BEATS = f32(8), f32(16)
LATE_P = 5  # the points of the outline from here on are clear of the last T wave, unless the rate is high
RECURRENCE_WEIGHT = f32(0.35)


class MeanP:
    beats: F32
    outline: POutline
    likeness: F32  # the mean correlation of its beats with it
    scatter: F32  # the mean size of their differences from it


class Atria:
    usual: MeanP  # of beats of the normal shape
    sinus: MeanP  # of those that came late: an ectopic focus is faster than the sinus node
    previous: POutline
    recurrence: F32  # the mean correlation of the last few with the one before
    late_likeness: F32  # that of the points from LATE_P on with the usual ones
    beats: F32  # in that mean and the next
    found: F32  # the share of the usual beats in which the delineator found a P wave


@step
def describe_recurrence(atria: Atria, p: Array[float], qrs_size: float, features: Features) -> None:
    usual = atria.usual
    put(features, compare(p, usual.outline)[0])
    put(features, compare(p, atria.previous)[0])
    put(features, atria.recurrence)
    put(features, atria.late_likeness)
    put(features, atria.found)
    put(features, usual.likeness)
    put(features, atria.sinus.likeness)
    put(features, contrast(root(energy(atria.sinus.outline)), atria.sinus.scatter))
    put(features, contrast(f32(10) * atria.sinus.scatter, qrs_size))


@step
def describe_p_wave(atria: Atria, p: Array[float], features: Features) -> None:
    sinus = atria.sinus
    likeness, difference = compare(p, sinus.outline)
    put(features, likeness)
    put(features, contrast(root(difference), sinus.scatter))
    put(features, contrast(root(difference), root(energy(sinus.outline))))
    put(features, contrast(root(energy(p)), root(energy(sinus.outline))))
    put(features, compare(atria.usual.outline, sinus.outline)[0])


@step
def learn_p_wave(atria: Atria, p: Array[float], late: bool, found: bool) -> None:
    atria.beats = min(atria.beats + ONE, LONG_MEAN_BEATS)
    likeness = compare(p[LATE_P:], atria.usual.outline[LATE_P:])[0]
    atria.late_likeness += (likeness - atria.late_likeness) / atria.beats
    _learn(atria.usual, p)
    if late:
        _learn(atria.sinus, p)
    atria.recurrence += RECURRENCE_WEIGHT * (compare(p, atria.previous)[0] - atria.recurrence)
    blend(atria.previous, p, ONE)
    atria.found += ((ONE if found else ZERO) - atria.found) / atria.beats


@step
def _learn(mean: MeanP, p: Array[float]) -> None:
    if mean.beats > ZERO:
        likeness, difference = compare(p, mean.outline)
        mean.likeness += (likeness - mean.likeness) / mean.beats
        mean.scatter += (root(difference) - mean.scatter) / mean.beats
    mean.beats = min(mean.beats + ONE, MEAN_BEATS)
    blend(mean.outline, p, ONE / mean.beats)
