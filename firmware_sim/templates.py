"""Beat templates: a running median for each class, and the steps between a ring of samples and a template.

A template is a row of evenly spaced points. Positions in a ring are an int64 sample and a fractional offset
from it, so they lose no precision however long the stream is.
"""

import math

import numpy as np
from numpy.typing import NDArray

from firmware_sim.beats import MORPHOLOGY_CLASSES
from firmware_sim.jit import inline, step

Points = NDArray[np.float32]
Samples = NDArray[np.float64]

# The rows of one class: these three, then its last beats in order of time, then the same in order of size.
MEDIAN, _VOTES, _BELOW = range(3)
_HISTORY = 3
_ABSENT = np.float32(np.inf)  # sorts last


def new_templates(leads: int, depth: int, points: int) -> Points:
    """Empty templates, [lead, class, row, point], each over the last `depth` beats of its class."""
    templates = np.full((leads, MORPHOLOGY_CLASSES, _HISTORY + 2 * depth + 1, points), _ABSENT)
    templates[:, :, MEDIAN], templates[:, :, _VOTES] = np.nan, 0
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
    oldest, ranked = rows[_HISTORY + learnt % depth], rows[_HISTORY + depth :]
    median, votes, below = rows[MEDIAN], rows[_VOTES], rows[_BELOW]
    newest = median  # borrowed until the ranks are in order
    for i in range(points):
        newest[i] = _ABSENT if np.isnan(beat[i]) else beat[i]
        votes[i] += np.float32(newest[i] < _ABSENT) - np.float32(oldest[i] < _ABSENT)
        below[i] = -_ABSENT

    # One value leaves each sorted column and one enters, without a branch, so all points move at once.
    for rank in range(min(learnt + 1, depth)):
        here, above = ranked[rank], ranked[rank + 1]
        for i in range(points):
            value, higher, lower, new = here[i], above[i], below[i], newest[i]
            remaining = value if value < oldest[i] else higher
            smaller = remaining if remaining < new else new
            here[i] = smaller if smaller > lower else lower
            below[i] = remaining

    quorum = (min(learnt + 1, depth) + 1) // 2
    for i in range(points):
        oldest[i] = newest[i]
        count = np.uint32(max(votes[i], np.float32(1)))
        middle = ranked[np.uint32((count - 1) >> 1), i] + ranked[np.uint32(count >> 1), i]
        median[i] = np.float32(0.5) * middle if votes[i] >= quorum else np.float32(np.nan)


@inline
def _between(ring: Samples, sample: int, fraction: float) -> float:
    mask = len(ring) - 1
    early, late = ring[np.uint64(sample & mask)], ring[np.uint64((sample + 1) & mask)]
    return float(early + fraction * (late - early))


@step
def capture(ring: Samples, sample: int, offset: float, spacing: float, level: float, points: Points) -> None:
    """Resamples the ring, less `level`, from sample + offset on. Each point is the mean over its spacing."""
    taps = max(round(spacing), 1)
    offset -= (taps - 1) / 2
    whole = math.floor(offset)
    sample, offset, share = sample + whole, offset - whole, 1 / taps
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
    position = min(max(position, 0.0), len(points) - 1.0)
    i = min(int(position), len(points) - 2)
    early, late = np.float64(points[np.uint64(i)]), np.float64(points[np.uint64(i + 1)])
    return float(early + (position - i) * (late - early))


@inline
def _trend(points: Points) -> tuple[float, float, float]:
    """The mean, the slope, and the energy that these two leave."""
    count = len(points)
    total = moment = squares = 0.0
    for i in range(count):
        value = np.float64(points[i])
        total += value
        moment += value * (i - (count - 1) / 2)
        squares += value * value
    mean, slope = total / count, moment * 12 / (count * (count * count - 1))
    return mean, slope, squares - mean * total - slope * moment


@step
def fit(qrs: Points, seen: Points, scores: Samples) -> tuple[float, float, float]:
    """Finds a template's QRS in a longer stretch, whatever the baseline's level and slope there.

    Returns its shift from the middle in points, its amplitude, and the share of the stretch's energy that it
    explains. All are 0 if it is not there, or if either has a gap.
    """
    shifts = len(seen) - len(qrs) + 1
    mean, slope, energy = _trend(qrs)
    scores[:shifts] = 0.0
    for i in range(len(qrs)):
        shape, shifted = qrs[i] - mean - slope * (i - (len(qrs) - 1) / 2), seen[i:]
        for shift in range(shifts):
            scores[shift] += shape * shifted[shift]

    best = shifts // 2
    for shift in range(shifts):
        if scores[shift] > scores[best]:
            best = shift
    peak, fraction = scores[best], 0.0
    if 0 < best < shifts - 1:
        early, late = scores[best - 1], scores[best + 1]
        if early + late < 2 * peak:
            fraction = (late - early) / (2 * (2 * peak - early - late))
    seen_energy = _trend(seen[best : best + len(qrs)])[2]
    if not (peak > 0 and energy > 0 and seen_energy > 0):
        return 0.0, 0.0, 0.0
    return best + fraction - shifts // 2, peak / energy, peak * peak / (energy * seen_energy)
