"""Whether the stretch before the QRS recurs from beat to beat, as a P wave does and fibrillation does not."""

from firmware_sim.analysis.labels.network import Features, contrast, put
from firmware_sim.analysis.labels.outlines import blend, compare, energy, root
from firmware_sim.analysis.labels.shapes import POutline
from firmware_sim.analysis.ticks import ONE, ZERO, f32
from firmware_sim.core.jit import step
from firmware_sim.core.structs import F32, Array

MEAN_BEATS = f32(8)


class MeanP:
    beats: F32
    outline: POutline
    likeness: F32  # the mean correlation of its beats with it
    scatter: F32  # the mean size of their differences from it


class Atria:
    usual: MeanP  # of beats of the normal shape
    sinus: MeanP  # of those that came late: an ectopic focus is faster than the sinus node
    previous: POutline
    found: F32  # the share of the usual beats in which the delineator found a P wave


@step
def describe_recurrence(atria: Atria, p: Array[float], qrs_size: float, features: Features) -> None:
    usual = atria.usual
    put(features, compare(p, usual.outline)[0])
    put(features, compare(p, atria.previous)[0])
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
    put(features, atria.found)


@step
def learn_p_wave(atria: Atria, p: Array[float], late: bool, found: bool) -> None:
    _learn(atria.usual, p)
    if late:
        _learn(atria.sinus, p)
    blend(atria.previous, p, ONE)
    atria.found += ((ONE if found else ZERO) - atria.found) / atria.usual.beats


@step
def _learn(mean: MeanP, p: Array[float]) -> None:
    if mean.beats > ZERO:
        likeness, difference = compare(p, mean.outline)
        mean.likeness += (likeness - mean.likeness) / mean.beats
        mean.scatter += (root(difference) - mean.scatter) / mean.beats
    mean.beats = min(mean.beats + ONE, MEAN_BEATS)
    blend(mean.outline, p, ONE / mean.beats)
