"""The canceller's state, and what is worked out once for a sample rate."""

import math

import numpy as np
from numpy.typing import NDArray

from firmware_sim.core.jit import Record, inline, step
from firmware_sim.mains.harmonics import HARMONIC, HARMONICS
from firmware_sim.mains.kalman import TREND, WIDEST, restart_trend

NOMINAL_HZ = (50.0, 60.0)
CLEARANCE_HZ = 3.0  # an alias nearer than this to 0 Hz or to the fundamental is not measured directly
HIGH_PASS_HZ = 25.0  # keeps the baseline and the P and T waves out of the measurements
FRAME_S = 0.04
QUIET = 3.0  # a frame with up to this times the background's energy counts in full
QUIET_FRAMES = 6  # longer than any QRS complex, so that one of them shows the background
TRIAL_FRAMES = 8  # without benefit, before the other frequency is tried

# What is fixed for one nominal frequency at one sample rate.
_GRID = np.dtype(
    [
        ("hz", np.float64),
        ("turn", np.complex128),  # of the carrier, in a sample
        ("at_nyquist", np.bool_),  # there the hum has an amplitude but no phase
        ("scale", np.complex128, (1 + HARMONICS,)),  # from a frame's sum to an amplitude; 0 skips the tone
        ("image", np.complex128),  # how much of the carrier's mirror image that sum takes in; or 0
        ("widest", np.float64),  # the bandwidth that keeps clear of that image, in radians a frame
        ("crowded", np.bool_),  # an alias lies so near that it passes for noise on the fundamental
        ("folded", np.int64),  # the harmonic whose alias falls on the fundamental, by index; or -1
        ("quiet", np.float64),  # QUIET, or more where the image makes the energy beat
    ],
    align=True,
)

MAINS = np.dtype(
    [
        ("found_hz", np.float64),  # the frequency being cancelled; NaN while there is no hum
        ("automatic", np.bool_),
        ("frame_length", np.int64),
        ("per_frame_length", np.float64),
        ("hz_per_slope", np.float64),
        ("feedback", np.float64, (2,)),  # of the high-pass
        ("grids", _GRID, (2,)),
        ("grid", np.int64),
        # From sample to sample.
        ("carrier", np.complex128),
        ("turn", np.complex128),
        ("last_input", np.float64),
        ("last_residual", np.float64),
        ("last_change", np.float64),
        ("passed", np.float64, (2,)),  # the high-pass's last outputs
        # Of this frame.
        ("filled", np.int64),
        ("missing", np.int64),
        ("sum", np.complex128),
        ("energy", np.float64),
        ("harm", np.float64),  # above 0 if subtracting made the signal five times as rough
        # From frame to frame.
        ("cancelling", np.bool_),
        ("strong", np.bool_),
        ("frames", np.int64),  # measured since the last restart
        ("gap_frames", np.int64),
        ("patience", np.int64),  # frames left in which to show a benefit
        ("failures", np.int64),  # trials in a row that showed none
        ("resting", np.int64),  # samples to let by before the next
        ("benefit", np.float64),  # -1 to 1: how much quieter the prediction has made the band of late
        ("typical_miss", np.float64),
        ("recent_energy", np.float64, (QUIET_FRAMES,)),
        ("usual_amplitude", np.float64),
        ("amplitude", TREND),
        ("phase", TREND),  # radians ahead of the carrier; its slope is the drift from nominal
        ("harmonics", HARMONIC, (HARMONICS,)),
    ],
    align=True,
)


def new_mains(fs: float, mains: str | float = "auto", leads: int = 1) -> NDArray[np.void]:
    """One canceller a lead. `mains` is "auto", 50 or 60."""
    state = np.zeros(leads, MAINS)
    length = round(FRAME_S * fs)
    pole = np.exp(2 * np.pi * HIGH_PASS_HZ / fs * np.exp(0.75j * np.pi))
    state["automatic"], state["grid"] = mains == "auto", mains == 60
    state["frame_length"], state["per_frame_length"] = length, 1 / length
    state["hz_per_slope"] = fs / length / (2 * np.pi)
    state["feedback"] = 2 * pole.real, -(abs(pole) ** 2)
    state["grids"] = np.array([_grid(hz, fs, length, pole) for hz in NOMINAL_HZ], _GRID)
    for lead in state.view(np.recarray):
        restart(lead)
    return state


def _grid(hz: float, fs: float, length: int, pole: complex) -> NDArray[np.void]:
    grid = np.zeros((), _GRID)
    grid["at_nyquist"] = at_nyquist = abs(hz - fs / 2) < 1.0
    tones_hz = (fs / 2 if at_nyquist else hz) * np.arange(1, HARMONICS + 2)
    turns = np.exp(2j * np.pi * tones_hz / fs)
    grid["hz"], grid["turn"] = tones_hz[0], turns[0]

    aliases_hz = abs(tones_hz - fs * np.round(tones_hz / fs))
    apart_hz = abs(aliases_hz[1:] - aliases_hz[0])
    usable = aliases_hz >= CLEARANCE_HZ
    usable[1:] &= apart_hz >= CLEARANCE_HZ
    usable[3:] &= aliases_hz[3:] >= HIGH_PASS_HZ  # too faint to be worth a risk to the ECG
    grid["folded"] = folded = next((h for h in (0, 1) if abs((h + 3) * hz - fs) < CLEARANCE_HZ), -1)
    grid["crowded"] = folded >= 0 or (usable[1:] & (apart_hz < 0.6 / FRAME_S)).any()

    gains = (turns - 1) ** 2 / ((turns - pole) * (turns - np.conj(pole)))  # of the high-pass
    grid["scale"] = np.divide(2 / length, gains, np.zeros_like(gains), where=usable)
    image = np.conj(gains[0]) / gains[0] * np.mean(turns[0] ** (2 * np.arange(1, length + 1)))
    grid["image"] = image if abs(image) > 0.1 else 0
    grid["quiet"] = QUIET / max(1 - abs(image), 0.05)
    to_image = 2 * np.pi * abs(fs - 2 * hz) * length / fs
    grid["widest"] = WIDEST if at_nyquist else min(WIDEST, to_image / 4.5)
    return grid


@inline
def start_frame(state: Record) -> None:
    state.filled = state.missing = 0
    state.sum = state.harm = state.energy = 0.0
    for h in range(HARMONICS):
        state.harmonics[h].sum = 0.0
    hz = state.grids[state.grid].hz + state.phase.slope * state.hz_per_slope
    state.found_hz = hz if state.cancelling else math.nan


@step
def restart(state: Record) -> None:
    """Forgets the hum. This also runs as plain Python, to make the first state."""
    restart_trend(state.amplitude, state.grids[state.grid].widest)
    restart_trend(state.phase, state.grids[state.grid].widest)
    for h in range(HARMONICS):
        harmonic = state.harmonics[h]
        harmonic.mean = harmonic.applied = harmonic.evidence = harmonic.scatter = 0.0
    for i in range(QUIET_FRAMES):
        state.recent_energy[i] = math.inf
    state.carrier, state.turn = 1.0, state.grids[state.grid].turn
    state.cancelling = state.strong = False
    state.frames, state.patience = 0, TRIAL_FRAMES
    state.benefit = state.typical_miss = state.last_change = state.passed[0] = state.passed[1] = 0.0
    state.usual_amplitude, state.last_residual = 0.0, math.nan
    start_frame(state)
