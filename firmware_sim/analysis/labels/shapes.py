"""Sorts beats into classes by their QRS, picks the normal class, and compares each beat with that.

What a class's beats have in common says more than one beat can: ventricular ones are wide, come early,
have no P wave, and are followed by a wait.
"""

from typing import Annotated

import numpy as np

from firmware_sim.analysis.delineation.state import R_AT
from firmware_sim.analysis.labels.network import TINY, Features, contrast, put
from firmware_sim.analysis.labels.outlines import blend, compare, energy, root, take_outline
from firmware_sim.analysis.ticks import HALF, ONE, TWO, ZERO, f32, ticks
from firmware_sim.core.jit import step
from firmware_sim.core.structs import F32, I32, Array

CLASSES = 8
QRS_POINTS, QRS_FROM, QRS_SPAN = 24, R_AT - ticks(96), ticks(16)  # a point every second tick
T_POINTS, T_FROM, T_STRIDE = 8, R_AT + ticks(40), ticks(32)
P_POINTS, P_FROM, P_STRIDE = 12, R_AT - ticks(288), ticks(16)
MOST_SHIFT = 5  # points
SAME_CLASS = f32(0.1)  # the most misfit
T_WEIGHT = f32(0.4)
CLASS_BEATS = f32(12)  # in a class's means
EARLY, EARLY_WEIGHT = f32(-0.07), f32(0.2)
COUNT_KEPT = f32(0.995)  # at each beat
USUAL_BREADTH = f32(1.5)
# What speaks for a class as the normal one, beside the contrast of its count
FOR_LATE, FOR_NARROW, FOR_P = f32(4), f32(3), f32(0.7)

QrsOutline = Annotated[Array[F32], QRS_POINTS]
POutline = Annotated[Array[F32], P_POINTS]


class Traits:
    """Of one beat, or the mean of a class."""

    qrs: QrsOutline
    t: Annotated[Array[F32], T_POINTS]
    p: POutline
    breadth: F32  # the QRS's rise over 48 ms against that over 16 ms; noise moves it less than the bounds
    area: F32  # under the QRS, over its height
    lateness: F32  # the contrast of the interval before with the usual one
    wait: F32  # and of the interval after
    p_likeness: F32  # the correlation with the class's P wave
    misfit: F32  # the energy of the difference from the class's QRS, over that of both


class ShapeClass:
    count: F32  # of its beats, the older counting less
    traits: Traits


class Shapes:
    own: I32  # this beat's class
    normal: I32
    total: F32  # of the counts
    shift: I32  # in ticks, which aligns the beat with its class
    normal_misfit: F32
    previous_misfit: F32  # that of the beat before
    usual_misfit: F32  # of the last beats with their own classes, which noise raises
    beat: Traits
    previous: QrsOutline
    wide: Annotated[Array[F32], QRS_POINTS + 2 * MOST_SHIFT]  # scratch: the QRS with room to shift
    products: Annotated[Array[F32], 2 * MOST_SHIFT + 1]  # scratch
    energies: Annotated[Array[F32], 2 * MOST_SHIFT + 1]
    classes: Annotated[Array[ShapeClass], CLASSES]


@step
def classify(
    shapes: Shapes, levels: Array[float], smooth: Array[float], lateness: float, wait: float
) -> None:
    """Finds the beat's traits and its class, and updates both the class and the choice of the normal one."""
    beat = shapes.beat
    take_outline(smooth, T_FROM, T_STRIDE, 2 * T_STRIDE, beat.t)
    _match(shapes, levels)
    blend(shapes.previous, beat.qrs, ONE)
    take_outline(levels, QRS_FROM + shapes.shift - 4, 2, 3 * QRS_SPAN, beat.qrs)
    broad = energy(beat.qrs)
    take_outline(levels, QRS_FROM + shapes.shift, 2, QRS_SPAN, beat.qrs)
    take_outline(smooth, T_FROM + shapes.shift, T_STRIDE, 2 * T_STRIDE, beat.t)
    take_outline(smooth, P_FROM + shapes.shift, P_STRIDE, 2 * P_STRIDE, beat.p)
    beat.breadth, beat.lateness, beat.wait = root(broad / (energy(beat.qrs) + TINY)), lateness, wait
    beat.area = _area(levels, QRS_FROM + shapes.shift)
    own = shapes.classes[shapes.own]
    beat.p_likeness = compare(beat.p, own.traits.p)[0] if own.count > ZERO else ZERO
    own.count += ONE
    # An early beat that only resembles the normal class must not draw that towards itself.
    strays = shapes.own == shapes.normal and lateness < EARLY and own.count > CLASS_BEATS
    _learn(own.traits, beat, (EARLY_WEIGHT if strays else ONE) / min(own.count, CLASS_BEATS))
    shapes.total = shapes.total * COUNT_KEPT + ONE
    shapes.usual_misfit += (beat.misfit - shapes.usual_misfit) / min(shapes.total, CLASS_BEATS)
    _pick_normal(shapes)


@step
def _area(levels: Array[float], first: int) -> float:
    total = low = high = ZERO
    for i in range(QRS_POINTS):
        level = levels[np.uint64(first + 2 * i)] - levels[first]
        total, low, high = total + abs(level), min(low, level), max(high, level)
    return total / (high - low + TINY)


@step
def _match(shapes: Shapes, levels: Array[float]) -> None:
    """If no class fits, the rarest starts again."""
    take_outline(levels, QRS_FROM - 2 * MOST_SHIFT, 2, QRS_SPAN, shapes.wide)
    for k in range(len(shapes.energies)):
        shapes.energies[k] = ZERO
    for i in range(QRS_POINTS):
        for k in range(len(shapes.energies)):
            shapes.energies[k] += shapes.wide[i + k] * shapes.wide[i + k]
    least, rarest = TWO, 0
    for index in range(CLASSES):
        each = shapes.classes[index]
        each.count *= COUNT_KEPT
        if each.count < shapes.classes[rarest].count:
            rarest = index
        if each.count > ZERO:
            misfit, shift = _fit(shapes, each.traits.qrs)
            if misfit < least:
                misfit += _t_misfit(shapes, each.traits)
            if misfit < least:
                least, shapes.own, shapes.shift = misfit, index, shift
    shapes.beat.misfit = min(least, HALF)
    if not least < SAME_CLASS:
        shapes.own, shapes.shift, shapes.classes[rarest].count = rarest, 0, ZERO


@step
def _fit(shapes: Shapes, qrs: Array[float]) -> tuple[float, int]:
    """The beat's least misfit with this QRS, and the shift in ticks that gives it."""
    products, size = shapes.products, ZERO
    for k in range(len(products)):
        products[k] = ZERO
    for i in range(QRS_POINTS):
        point = qrs[i]
        size += point * point
        for k in range(len(products)):
            products[k] += point * shapes.wide[np.uint64(i + k)]
    most, best = -ONE, MOST_SHIFT
    for k in range(len(products)):
        fit = TWO * products[k] / (size + shapes.energies[k] + TINY)
        if fit > most:
            most, best = fit, k
    return max(ONE - most, ZERO), 2 * (best - MOST_SHIFT)


@step
def _t_misfit(shapes: Shapes, mean: Traits) -> float:
    """Some ventricular beats differ from the normal ones less in the QRS than after it."""
    size = energy(mean.qrs) + shapes.energies[MOST_SHIFT] + energy(mean.t) + energy(shapes.beat.t)
    return T_WEIGHT * compare(shapes.beat.t, mean.t)[1] / (size + TINY)


@step
def _learn(mean: Traits, beat: Traits, weight: float) -> None:
    blend(mean.qrs, beat.qrs, weight)
    blend(mean.t, beat.t, weight)
    blend(mean.p, beat.p, weight)
    mean.breadth += weight * (beat.breadth - mean.breadth)
    mean.area += weight * (beat.area - mean.area)
    mean.lateness += weight * (beat.lateness - mean.lateness)
    mean.wait += weight * (beat.wait - mean.wait)
    mean.p_likeness += weight * (beat.p_likeness - mean.p_likeness)
    mean.misfit += weight * (beat.misfit - mean.misfit)


@step
def _pick_normal(shapes: Shapes) -> None:
    most = -f32(np.inf)
    for index in range(CLASSES):
        each = shapes.classes[index]
        merit = TWO * contrast(each.count, f32(0.15) * shapes.total) + FOR_P * each.traits.p_likeness
        merit += FOR_LATE * min(each.traits.lateness, ZERO)
        merit += FOR_NARROW * contrast(USUAL_BREADTH, each.traits.breadth)
        if each.count > ZERO and merit > most:
            most, shapes.normal = merit, index
    shapes.previous_misfit = shapes.normal_misfit
    shapes.normal_misfit = _fit(shapes, shapes.classes[shapes.normal].traits.qrs)[0]


@step
def describe_shape(shapes: Shapes, features: Features) -> None:
    beat, own, normal = shapes.beat, shapes.classes[shapes.own], shapes.classes[shapes.normal]
    size, normal_size = root(energy(beat.qrs)), root(energy(normal.traits.qrs))
    put(features, ONE if shapes.own == shapes.normal else ZERO)
    put(features, contrast(own.count, f32(4)))
    put(features, own.count / (shapes.total + ONE))
    put(features, normal.count / (shapes.total + ONE))
    put(features, ONE / shapes.total)
    for misfit in (shapes.normal_misfit, shapes.previous_misfit, beat.misfit, normal.traits.misfit):
        put(features, contrast(misfit, SAME_CLASS))
    put(features, min(shapes.normal_misfit, ONE))
    put(features, contrast(shapes.normal_misfit, f32(4) * normal.traits.misfit))
    put(features, compare(beat.qrs, shapes.previous)[0])
    put(features, contrast(size, normal_size))
    put(features, contrast(beat.breadth, normal.traits.breadth))
    put(features, contrast(beat.area, normal.traits.area))
    put(features, contrast(own.traits.breadth, normal.traits.breadth))
    put(features, contrast(beat.breadth, USUAL_BREADTH))
    for traits in (beat, own.traits):
        likeness, difference = compare(traits.t, normal.traits.t)
        put(features, likeness)
        put(features, contrast(f32(4) * root(difference), normal_size))
    put(features, contrast(f32(4) * root(energy(beat.t)), size))
    put(features, contrast(root(energy(beat.t)), root(energy(normal.traits.t))))
    put(features, compare(own.traits.p, normal.traits.p)[0])
    put(features, own.traits.p_likeness)
    put(features, own.traits.lateness)
    put(features, own.traits.wait)
    put(features, beat.p_likeness)
