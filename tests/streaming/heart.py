"""An ECG drawn wave by wave, so that a test can drop, add or move any of them."""

import numpy as np

# Each wave is (seconds from the R peak, width in seconds, millivolts).
P_WAVE = [(-0.17, 0.022, 0.15)]
QRS = [(-0.025, 0.008, -0.1), (0, 0.01, 1.2), (0.027, 0.009, -0.25)]
T_WAVE = [(0.29, 0.045, 0.3)]
NORMAL = P_WAVE + QRS + T_WAVE
VENTRICULAR = [(0, 0.028, -1.5), (0.06, 0.02, 0.3), (0.27, 0.06, 0.55)]


def draw_ecg(fs, duration_s, beats):
    """The sum of (time of the R peak in seconds, waves) pairs."""
    time_s = np.arange(round(duration_s * fs)) / fs
    x = np.zeros(len(time_s))
    for peak_s, waves in beats:
        near = slice(max(round((peak_s - 0.5) * fs), 0), round((peak_s + 0.7) * fs))
        for centre_s, width_s, height_mv in waves:
            x[near] += height_mv * np.exp(-0.5 * ((time_s[near] - peak_s - centre_s) / width_s) ** 2)
    return x


def sinus_times(duration_s, rr_s=0.85):
    beats = np.arange(int((duration_s - 1.2) / rr_s))
    return 0.6 + rr_s * beats + 0.03 * np.sin(beats)


def noise(length, fs, white_mv=0.0, wander_mv=0.0, seed=0):
    """White noise of the density that `white_mv` has at 360 Hz, and wander at the rates of breathing."""
    time_s = np.arange(length) / fs
    wander = np.sin(2 * np.pi * 0.11 * time_s) + 0.4 * np.sin(2 * np.pi * 0.27 * time_s + 1)
    return np.random.default_rng(seed).normal(0, white_mv * np.sqrt(fs / 360), length) + wander_mv * wander


def around(x, fs, peak_s, first_s, last_s):
    return x[round((peak_s + first_s) * fs) : round((peak_s + last_s) * fs)]


def above_pr(x, fs, peak_s, first_s, last_s):
    """The mean of a part of a beat, measured from its PR segment as a cardiologist would."""
    return around(x, fs, peak_s, first_s, last_s).mean() - around(x, fs, peak_s, -0.09, -0.055).mean()


def snr_db(output, truth, fs):
    settled = slice(round(15 * fs), -round(2 * fs))
    return 10 * np.log10(truth[settled].var() / (output - truth)[settled].var())
