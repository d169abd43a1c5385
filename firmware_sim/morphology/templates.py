"""Beat templates: a running median for each class, and the steps between a ring of samples and a template.

A template is a row of evenly spaced points. Positions in a ring are an int64 sample and a fractional offset
from it, so they lose no precision however long the stream is.
"""

import math

import numpy as np
from numpy.typing import NDArray

from firmware_sim.core.events import MORPHOLOGY_CLASSES
from firmware_sim.core.jit import inline, step
from firmware_sim.core.ring import ring_get, ring_slot
from firmware_sim.core.structs import Samples

Points = NDArray[np.float32]

# The rows of one class: these three, then its last beats in order of time, then the same in order of size.
MEDIAN, _VOTES, _BELOW, _HISTORY = range(4)
_ABSENT = np.float32(np.inf)  # sorts last

LINE_POINTS = 16  # in a cache line; rows that are a multiple of this long are learnt twice as fast


def templates_init(leads: int, depth: int, points: int) -> Points:
    """Empty templates, [lead, class, row, point], each over the last `depth` (< 256) beats of its class."""
    shape = (leads, MORPHOLOGY_CLASSES, _HISTORY + 2 * depth + 1, points)
    buffer = np.zeros(math.prod(shape) + LINE_POINTS, np.float32)
    aligned = -buffer.ctypes.data // buffer.itemsize % LINE_POINTS
    templates = buffer[aligned : aligned - LINE_POINTS].reshape(shape)
    templates[:, :, MEDIAN] = np.nan
    return templates


@step
def learn(rows: Points, learnt: int, beat: Points) -> None:
    """Adds a beat to a class that has seen `learnt` of them, in place of its oldest. With 0, it starts anew.

    A point of the beat that is NaN has no vote. The median is NaN where most beats had none.
    """
    depth, points = (len(rows) - _HISTORY) // 2, len(beat)
    if learnt == 0:
        rows[_VOTES] = 0
        rows[_HISTORY:] = _ABSENT
    beats = min(learnt + 1, depth)
    slot, ranked = rows[_HISTORY + learnt % depth], rows[_HISTORY + depth :]
    median, votes, below = rows[MEDIAN], rows[_VOTES], rows[_BELOW]
    newest = median  # borrowed until the ranks are in order
    for i in range(points):
        newest[i] = beat[i] if beat[i] < _ABSENT else _ABSENT
        below[i] = -_ABSENT
    for i in range(points):
        votes[i] += np.float32(newest[i] < _ABSENT) - np.float32(slot[i] < _ABSENT)
    for rank in range(beats):
        # The casts hide how the rows lie, or LLVM would find that they overlap and not vectorise.
        _replace_at_rank(ranked[np.uint8(rank)], ranked[np.uint8(rank + 1)], below, slot, newest)
    for i in range(points):
        slot[i] = newest[i]

    lower_middle, upper_middle, half = ranked[(beats - 1) // 2], ranked[beats // 2], np.float32(0.5)
    for i in range(points):
        median[i] = half * (lower_middle[i] + upper_middle[i])
    for i in range(points):
        if votes[i] < beats:
            count = int(votes[i])
            enough = 2 * count >= beats
            median[i] = half * (ranked[(count - 1) >> 1, i] + ranked[count >> 1, i]) if enough else np.nan


@inline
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
    stretch = ring[ring_slot(ring, sample) :]
    if spacing == 1 and len(points) < len(stretch):  # the usual case, in a form that vectorises
        for i in range(len(points)):
            points[i] = stretch[i] + offset * (stretch[i + 1] - stretch[i]) - level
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
    last = len(points) - 1.000001
    position = position if position > 0 else 0.0
    position = position if position < last else last
    i = int(position)
    early, late = np.float64(points[np.uint64(i)]), np.float64(points[np.uint64(i + 1)])
    return float(early + (position - i) * (late - early))


@step
def lay_out(points: Points, position: float, stride: float, samples: Samples) -> None:
    """Fills the samples from the template, at position, position + stride, and so on."""
    done = 0
    if stride == 1 and position >= 0:  # the usual case, in a form that vectorises
        stretch, fraction = points[int(position) :], position % 1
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
def fit(qrs: Points, seen: Points, scores: Samples) -> tuple[float, float, float]:
    """Finds a template's QRS in a longer stretch, whatever the baseline's level and slope there.

    Returns its shift from the middle in points, its amplitude, and the share of the stretch's energy that it
    explains. All are 0 if it is not there, or if either has a gap.
    """
    shifts = len(seen) - len(qrs) + 1
    mean, slope, energy = _line_fit(qrs)
    for shift in range(shifts):
        score, line, shifted = 0.0, mean - slope * (len(qrs) - 1) / 2, seen[shift:]
        for i in range(len(qrs)):
            score += (qrs[i] - line) * shifted[i]
            line += slope
        scores[shift] = score

    best = shifts // 2
    for shift in range(shifts):
        if scores[shift] > scores[best]:
            best = shift
    peak, fraction = scores[best], 0.0
    if 0 < best < shifts - 1:
        early, late = scores[best - 1], scores[best + 1]
        if early + late < 2 * peak:
            fraction = (late - early) / (2 * (2 * peak - early - late))
    seen_energy = _line_fit(seen[best : best + len(qrs)])[2]
    if not (peak > 0 and energy > 0 and seen_energy > 0):
        return 0.0, 0.0, 0.0
    return best + fraction - shifts // 2, peak / energy, peak * peak / (energy * seen_energy)
