"""Which of a table's signals is the ECG, by its name or else by its look."""

import numpy as np

from drivers.files.text.heading import Column
from drivers.leads import Content
from drivers.source import Samples

_WINDOW_S = 2.0  # holds a beat at any heart rate
_MOST_WINDOWS = 30
_FEWEST_LEVELS = 8
_LEAST_SPIKINESS = 6.5  # Gaussian noise has about 4, and a clean ECG over 20
_FEWEST_IN_PACKET = 4
_MOST_LABELS = 32


def is_live(values: Samples) -> bool:
    """Whether a column varies as a signal does: not flat, railed, or a flag."""
    return len(np.unique(values[~np.isnan(values)])) >= _FEWEST_LEVELS


def _spikiness(values: Samples, fs: float) -> float:
    """How far the steepest slope in a typical window stands above the usual slope."""
    values = values[~np.isnan(values)][: int(_MOST_WINDOWS * _WINDOW_S * fs)]
    # Differences over one cycle of each mains frequency take out hum and wander; the sum calms the noise.
    short, long = max(1, round(fs / 60)), max(1, round(fs / 50))
    if len(values) < 10 * long:
        return 0.0
    summed = np.cumsum(values - values[0])
    smooth = summed[short:] - summed[:-short]
    slopes = np.abs(smooth[long:] - smooth[:-long])
    windows = np.array_split(slopes, max(1, int(len(slopes) / (_WINDOW_S * fs))))
    usual = [float(np.percentile(window, 60)) for window in windows]
    return float(
        np.median([w.max() / level if level else 0 for w, level in zip(windows, usual, strict=True)])
    )


def likely_signals(columns: list[Column], values: Samples, fs: float) -> list[int]:
    """The places of the columns that may be the ECG, the best first. None may, if several look unlike one."""
    everything = range(len(columns))
    live = [place for place in everything if is_live(values[:, place])]
    if named := [place for place in everything if columns[place].content is Content.ECG]:
        return [place for place in named if place in live] or named
    unnamed = [place for place in everything if columns[place].content is Content.UNKNOWN]
    candidates = [place for place in unnamed if place in live] or unnamed
    if len(candidates) == 1:
        return candidates
    scores = {place: _spikiness(values[:, place], fs) for place in candidates or live}
    needed = max(_LEAST_SPIKINESS, 0.4 * max(scores.values(), default=0))
    return [place for place, score in scores.items() if score >= needed]


def runs_along_rows(values: Samples) -> bool:
    """Whether each row is a packet of one signal's consecutive samples, not a sample of several signals."""
    values = values[~np.isnan(values).any(axis=1)]
    if values.shape[1] < _FEWEST_IN_PACKET or len(values) < 8:
        return False
    along = np.abs(np.diff(values, axis=1)).mean(axis=0).max()
    to_next_row = np.abs(values[1:, 0] - values[:-1, -1]).mean()
    down = np.abs(np.diff(values, axis=0)).mean(axis=0).min()
    return bool(max(along, to_next_row) < 0.7 * down)


def take_turns(labels: list[str], values: Samples) -> bool:
    """Whether the labels tell several signals apart: values jump where they change, and run on within one."""
    known = ~np.isnan(values)
    names, codes = np.unique(np.array(labels)[known], return_inverse=True)
    values, changes = values[known], np.diff(codes) != 0
    if not 2 <= len(names) <= min(_MOST_LABELS, len(codes) / 8) or changes.mean() < 0.05:
        return False
    within = np.concatenate([np.diff(values[codes == code]) for code in range(len(names))])
    return bool(np.abs(np.diff(values)[changes]).mean() > 1.5 * np.abs(within).mean())
