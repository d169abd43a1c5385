"""An ECG drawn from waves whose bounds are known exactly."""

from dataclasses import dataclass

import numpy as np

MARKS = ("p_onset", "p_peak", "p_end", "qrs_onset", "qrs_end", "t_peak", "t_end")


@dataclass(frozen=True)
class Drawn:
    """One beat, in seconds and millivolts."""

    rr: float = 0.9  # since the beat before
    pr: float = 0.17
    p: float = 0.1
    qrs: float = 0.09
    qt: float = 0.39
    p_mv: float = 0.15
    r_mv: float = 1.2
    t_mv: float = 0.3
    st_mv: float = 0.0


VENTRICULAR = Drawn(rr=0.6, qrs=0.16, qt=0.44, p_mv=0, r_mv=-1.6, t_mv=0.5)


def arch(t, onset, end):
    return np.sin(np.pi * np.clip((t - onset) / (end - onset), 0, 1)) ** 1.3


def draw(beats, fs, noise_mv=0.004):
    """The signal, and the true time of each mark in seconds."""
    peaks = np.cumsum([beat.rr for beat in beats])
    t = np.arange(round((peaks[-1] + 0.8) * fs)) / fs
    x, marks = np.random.default_rng(0).normal(0, noise_mv, len(t)), []
    for beat, peak in zip(beats, peaks, strict=True):
        onset = peak - 0.45 * beat.qrs
        end, p_onset, t_end = onset + beat.qrs, onset - beat.pr, onset + beat.qt
        near = slice(*np.searchsorted(t, [peak - 1, peak + 1]))
        corners = onset + beat.qrs * np.array([0, 0.15, 0.45, 0.75, 1])
        x[near] += beat.r_mv * np.interp(t[near], corners, [0, -0.1, 1, -0.25, 0])
        x[near] += beat.p_mv * arch(t[near], p_onset, p_onset + beat.p)
        x[near] += beat.t_mv * arch(t[near], t_end - 0.18, t_end)
        x[near] += beat.st_mv * np.interp(t[near], [peak, end, t_end - 0.09, t_end], [0, 1, 1, 0])
        marks.append((p_onset, p_onset + beat.p / 2, p_onset + beat.p, onset, end, t_end - 0.09, t_end))
    return x, dict(zip(MARKS, np.transpose(marks), strict=True))
