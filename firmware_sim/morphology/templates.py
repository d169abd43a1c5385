"""Beat templates: a running median for each class, and the steps between a ring of samples and a template.

A template is a row of evenly spaced points. Positions in a ring are an int64 sample and a fractional offset
from it, so they lose no precision however long the stream is.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from firmware_sim.core.events import MORPHOLOGY_CLASSES
from firmware_sim.core.jit import inline, pasted, step, vector_step
from firmware_sim.core.ring import ring_get, ring_slot
from firmware_sim.core.structs import I32, U8, Array, Samples, allocate

Points = NDArray[np.float32]

# The rows of one slot: the template, then its last beats in order of time, then the same in order of size.
TEMPLATE, _HISTORY = range(2)
_NEWEST, _BELOW = range(2)  # the rows of work
_ABSENT = np.float32(np.inf)  # sorts last

LINE_POINTS = 16  # in a cache line; rows that are a multiple of this long are learnt twice as fast


class TemplateSize(NamedTuple):
    """Memory goes with the first two. Averaging takes none, and so makes up for a shallow median."""

    depth: int  # beats in each median; below 256
    slots: int = MORPHOLOGY_CLASSES  # how many classes have a template at a time
    averaged: int = 1  # a template is a running mean of about this many medians


class Slots:
    """Which classes of one lead have a template."""

    averaged: I32
    of_class: Annotated[Array[U8], MORPHOLOGY_CLASSES]  # the slot that each class had last
    by_age: Annotated[Array[U8], MORPHOLOGY_CLASSES]  # the classes, the one that learnt last first


class Templates(NamedTuple):
    slots: Array[Slots]
    rows: Points  # [lead, slot, row, point]
    work: Points  # [row, point]

    def of(self, lead: int, morphology: int) -> Points:
        """A view of a class's template. It means nothing unless the class has learnt a beat."""
        template: Points = self.rows[lead, self.slots[lead].of_class[morphology], TEMPLATE]
        return template


template_of = pasted(Templates.of)  # for kernels, which cannot call a method


def templates_init(leads: int, size: TemplateSize, points: int) -> Templates:
    slots = allocate(Slots, leads)
    for lead in slots:
        lead.averaged = size.averaged
        for morphology in range(MORPHOLOGY_CLASSES):
            lead.by_age[morphology], lead.of_class[morphology] = morphology, morphology % size.slots
    rows = _in_cache_lines(leads, size.slots, _HISTORY + 2 * size.depth, points)
    rows[:, :, TEMPLATE] = np.nan
    return Templates(slots, rows, work=_in_cache_lines(2, points))


def _in_cache_lines(*shape: int) -> Points:
    buffer = np.zeros(math.prod(shape) + LINE_POINTS, np.float32)
    aligned = -buffer.ctypes.data // buffer.itemsize % LINE_POINTS
    return buffer[aligned : aligned - LINE_POINTS].reshape(shape)


@step
def claim_slot(templates: Templates, lead: int, morphology: int, dominant: int, learnt: Array[int]) -> None:
    """Gives a class a slot if it has none. The class that has not learnt for longest loses its template.

    dominant: the class that never loses it.
    learnt:   how many beats each class has seen. The loser's count goes back to 0.
    """
    slots, last = templates.slots[lead], templates.rows.shape[1] - 1
    order, age = slots.by_age, 0
    while order[age] != morphology:
        age += 1
    if age > last:
        if order[last] == dominant:
            order[last], order[last - 1] = order[last - 1], order[last]
        slots.of_class[morphology], learnt[order[last]] = slots.of_class[order[last]], 0
    for younger in range(age, 0, -1):
        order[younger] = order[younger - 1]
    order[0] = morphology


@step
def learn(templates: Templates, lead: int, morphology: int, learnt: int, beat: Points) -> None:
    """Adds a beat to a class that has seen `learnt` of them, in place of its oldest. With 0, it starts anew.

    A point of the beat that is NaN has no vote. The template is NaN where most beats had none.
    """
    slots, work = templates.slots[lead], templates.work
    rows = templates.rows[lead, slots.of_class[morphology]]
    depth, points = (len(rows) - _HISTORY) // 2, len(beat)
    if learnt == 0:
        rows[_HISTORY:] = _ABSENT
    beats = min(learnt + 1, depth)
    oldest, ranked = rows[_HISTORY + learnt % depth], rows[_HISTORY + depth :]
    newest, below = work[_NEWEST], work[_BELOW]
    for i in range(points):
        newest[i] = beat[i] if beat[i] < _ABSENT else _ABSENT
        below[i] = -_ABSENT
    for rank in range(beats - 1):
        _replace_at_rank(ranked[rank], ranked[rank + 1], below, oldest, newest)
    highest = ranked[beats - 1]
    for i in range(points):
        highest[i], oldest[i] = newest[i] if newest[i] > below[i] else below[i], newest[i]

    medians = min(learnt + 2 - depth, slots.averaged)
    _take_median(ranked, beats, newest if medians > 1 else rows[TEMPLATE])
    if medians > 1:
        _average_in(rows[TEMPLATE], newest, np.float32(1 / medians))


@step
def _take_median(ranked: Points, beats: int, median: Points) -> None:
    """Absent values sort last, so a point has so many votes if it has a value at that rank."""
    for i in range(len(median)):
        median[i] = np.nan
    for votes in range((beats + 1) >> 1, beats + 1):
        _mean_where_present(ranked[(votes - 1) >> 1], ranked[votes >> 1], ranked[votes - 1], median)


@vector_step
def _mean_where_present(lower: Points, upper: Points, last: Points, median: Points) -> None:
    for i in range(len(median)):
        mean, before = np.float32(0.5) * (lower[i] + upper[i]), median[i]
        median[i] = mean if last[i] < _ABSENT else before


@inline
def _average_in(mean: Points, median: Points, share: np.float32) -> None:
    for i in range(len(mean)):
        mean[i] = median[i] if np.isnan(mean[i]) else mean[i] + share * (median[i] - mean[i])


@vector_step
def _replace_at_rank(here: Points, above: Points, below: Points, old: Points, new: Points) -> None:
    """One value leaves each sorted column and one enters, without a branch, so all points move at once."""
    for i in range(len(here)):
        value, higher, lower, entering = here[i], above[i], below[i], new[i]
        remaining = value if value < old[i] else higher
        smaller = remaining if remaining < entering else entering
        here[i] = smaller if smaller > lower else lower
        below[i] = remaining


@inline
def _between(ring: Samples, sample: int, fraction: float) -> float:
    early, late = ring_get(ring, sample), ring_get(ring, sample + 1)
    return float(early + fraction * (late - early))


@step
def capture(ring: Samples, sample: int, offset: float, spacing: float, level: float, points: Points) -> None:
    """Resamples the ring, less `level`, from sample + offset on. Each point is the mean over its spacing."""
    taps = max(round(spacing), 1)
    offset -= (taps - 1) / 2
    whole = math.floor(offset)
    sample, offset, share = sample + whole, offset - whole, 1 / taps
    if spacing == 1:  # the usual case, in a form that vectorises
        done = 0
        while done < len(points):
            stretch, part = ring[ring_slot(ring, sample + done) :], points[done:]
            run = min(len(part), len(stretch)) - 1
            for i in range(run):
                part[i] = stretch[i] + offset * (stretch[i + 1] - stretch[i]) - level
            part[run] = _between(ring, sample + done + run, offset) - level  # here the ring may wrap
            done += run + 1
        return
    for i in range(len(points)):
        position = offset + i * spacing
        whole = int(position)
        total = _between(ring, sample + whole, position - whole)
        for tap in range(1, taps):
            total += _between(ring, sample + whole + tap, position - whole)
        points[i] = total * share - level


@inline
def value_at(points: Points, position: float) -> float:
    """The template between its points, and its end values beyond them."""
    last = len(points) - 1
    position = position if position > 0 else 0.0
    position = position if position < last else last
    i = min(int(position), last - 1)
    early, late = np.float64(points[np.uint64(i)]), np.float64(points[np.uint64(i + 1)])
    return float(early + (position - i) * (late - early))


@step
def lay_out(points: Points, position: float, stride: float, samples: Samples) -> None:
    """Fills the samples from the template, at position, position + stride, and so on."""
    done = 0
    if stride == 1 and position >= 0:  # the usual case, in a form that vectorises
        stretch, fraction = points[int(position) :], position - int(position)
        done = max(min(len(samples), len(stretch) - 1), 0)
        for i in range(done):
            samples[i] = stretch[i] + fraction * (stretch[i + 1] - stretch[i])
    for i in range(done, len(samples)):
        samples[i] = value_at(points, position + i * stride)


@inline
def _line_fit(points: Points) -> tuple[float, float, float]:
    """The mean, the slope, and the energy that these two leave."""
    count = len(points)
    total = totals = squares = 0.0
    for i in range(count):
        value = np.float64(points[i])
        total += value
        totals += total
        squares += value * value
    moment = total * (count + 1) / 2 - totals
    mean, slope = total / count, moment * 12 / (count * (count * count - 1))
    return mean, slope, squares - mean * total - slope * moment


@step
def _score(qrs: Points, mean: float, slope: float, seen: Points, shift: int) -> float:
    """The product of the shifted stretch and the template, less its line."""
    score, line = 0.0, mean - slope * (len(qrs) - 1) / 2
    for i in range(len(qrs)):
        score += (qrs[i] - line) * seen[np.uint64(shift + i)]
        line += slope
    return score


@step
def fit(qrs: Points, seen: Points, scores: Samples) -> tuple[float, float, float]:
    """Finds a template's QRS in a longer stretch, whatever the baseline's level and slope there.

    Returns its shift from the middle in points, its amplitude, and the share of the stretch's energy that it
    explains. All are 0 if it is not there, or if either has a gap.
    """
    shifts = len(seen) - len(qrs) + 1
    mean, slope, energy = _line_fit(qrs)
    best = shifts // 2
    scores[best] = _score(qrs, mean, slope, seen, best)
    for direction in (1, -1):  # uphill from the middle, to the nearest peak
        shift = shifts // 2 + direction
        while 0 <= shift < shifts:
            scores[shift] = _score(qrs, mean, slope, seen, shift)
            if not scores[shift] > scores[best]:
                break
            best, shift = shift, shift + direction
    peak, fraction = scores[best], 0.0
    if 0 < best < shifts - 1:
        early, late = scores[best - 1], scores[best + 1]
        if early + late < 2 * peak:
            fraction = (late - early) / (2 * (2 * peak - early - late))
    seen_energy = _line_fit(seen[best : best + len(qrs)])[2]
    if not (peak > 0 and energy > 0 and seen_energy > 0):
        return 0.0, 0.0, 0.0
    return best + fraction - shifts // 2, peak / energy, peak * peak / (energy * seen_energy)
