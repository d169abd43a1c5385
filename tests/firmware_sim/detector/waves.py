"""ECGs drawn wave by wave, so that a test can say exactly what each beat looks like."""

import numpy as np

from firmware_sim.core.events import SignalState
from firmware_sim.detector.float_input import detect_block, float_input_init

# Each wave is (seconds from the R peak, millivolts, width in seconds).
P_WAVE = ((-0.16, 0.15, 0.022),)
QRS = ((-0.03, -0.1, 0.008), (0.0, 1.0, 0.010), (0.03, -0.25, 0.009))
NORMAL = (*P_WAVE, *QRS, (0.26, 0.3, 0.05))
HURRIED = ((-0.1, 0.12, 0.015), *QRS, (0.14, 0.25, 0.028))
VENTRICULAR = ((0.0, -1.4, 0.028), (0.06, 0.3, 0.02), (0.24, 0.6, 0.06))
PACED = ((-0.04, 2.0, 0.0015), (0.0, -1.1, 0.03), (0.28, 0.5, 0.06))


def every(interval_s, duration_s, first_s=0.5):
    return np.arange(first_s, duration_s - 0.3, interval_s)


def draw(times_s, duration_s, fs=360, waves=NORMAL, noise_mv=0.0, seed=0):
    x = np.random.default_rng(seed).normal(0, noise_mv, round(duration_s * fs))
    for time_s in times_s:
        near = np.arange(max(0, int((time_s - 0.6) * fs)), min(len(x), int((time_s + 0.8) * fs)))
        for offset_s, height_mv, width_s in waves:
            x[near] += height_mv * np.exp(-0.5 * ((near / fs - time_s - offset_s) / width_s) ** 2)
    return x


def follow(x, fs=360, source=None, last=True):
    """The beats and the changes of state."""
    source = float_input_init(fs) if source is None else source
    return detect_block(source[0], x, last)


def states_between(changes, start_s, end_s, fs=360):
    states = np.concatenate([[SignalState.STARTING], changes["state"]])
    first, last = np.searchsorted(changes["sample"], [start_s * fs, end_s * fs], side="right")
    return {SignalState(state) for state in states[first : last + 1]}


def assert_beats(beats, times_s, fs=360, within_s=0.012, between_s=(0, np.inf)):
    """Exactly these beats, and no others, in a stretch of time."""
    found_s, times_s = beats["sample"] / fs, np.sort(times_s)
    start_s, end_s = between_s
    np.testing.assert_allclose(
        found_s[(found_s >= start_s) & (found_s < end_s)],
        times_s[(times_s >= start_s) & (times_s < end_s)],
        rtol=0,
        atol=within_s,
    )
