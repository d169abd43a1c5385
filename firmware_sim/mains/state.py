"""The canceller's state, and what is worked out once for a sample rate."""

import functools
import math
from typing import Annotated, Any, cast

import numpy as np

from firmware_sim.core.jit import inline, step
from firmware_sim.core.structs import C128, F64, I64, Array, Bool, allocate
from firmware_sim.mains.kalman import WIDEST, Kalman, kalman_init

NOMINAL_HZ = (50.0, 60.0)
HARMONICS = 4  # the second to the fifth
SEPARATION_HZ = 3.0  # an alias nearer than this to 0 Hz or to the fundamental is not measured directly
HIGH_PASS_HZ = 25.0  # keeps the baseline and the P and T waves out of the measurements
FRAME_S = 0.04
QUIET = 3.0  # a frame with up to this times the background's energy counts in full; higher lets the QRS in
QUIET_FRAMES = 6  # longer than any QRS complex, so that one of them shows the background
TRIAL_FRAMES = 8  # without benefit, before the other frequency is tried; fewer can pass over a faint hum


class Grid:
    """What is fixed for one nominal frequency at one sample rate."""

    hz: F64
    increment: C128  # of the carrier's phase in a sample, as a unit phasor
    at_nyquist: Bool  # there the hum has an amplitude but no phase
    scale: Annotated[Array[C128], 1 + HARMONICS]  # from a frame's sum to an amplitude; 0 skips the tone
    image: C128  # how much of the carrier's mirror image that sum takes in; or 0
    widest: F64  # the bandwidth that keeps clear of that image, in radians a frame
    crowded: Bool  # an alias lies so near that it passes for noise on the fundamental
    folded: I64  # the harmonic whose alias falls on the fundamental, by index; or -1
    quiet: F64  # QUIET, or more where the image makes the energy beat


class Harmonic:
    demodulated: C128  # summed over this frame
    mean: C128  # amplitude and phase, against the fundamental
    weight: F64  # the total behind the mean
    scatter: F64  # the weighted sum of squared innovations
    applied: C128  # the mean, shrunk to nothing unless it stands out of the scatter


class Canceller:
    automatic: Bool
    frame_length: I64
    per_frame_length: F64
    hz_per_slope: F64
    feedback: Annotated[Array[F64], 2]  # of the high-pass
    grids: Annotated[Array[Grid], 2]
    grid: I64
    # From sample to sample.
    carrier: C128
    increment: C128
    last_input: F64
    last_residual: F64
    last_change: F64
    passed: Annotated[Array[F64], 2]  # the high-pass's last outputs
    # Of this frame.
    filled: I64
    missing: I64
    demodulated: C128
    energy: F64
    harm: F64  # above 0 if subtracting made the signal's first difference five times as large
    # From frame to frame.
    cancelling: Bool
    strong: Bool  # enough for its harmonics to matter
    frames: I64  # measured since the last restart
    gap_frames: I64
    trial_frames: I64  # left in which to show a benefit
    failures: I64  # trials in a row that showed none
    resting: I64  # samples to let by before the next
    benefit: F64  # -1 to 1: how much quieter the prediction has made the band of late
    innovation_power: F64
    recent_energy: Annotated[Array[F64], QUIET_FRAMES - 1]  # of the frames before, newest first
    usual_amplitude: F64
    amplitude: Kalman
    phase: Kalman  # radians ahead of the carrier; its slope is the drift from nominal
    harmonics: Annotated[Array[Harmonic], HARMONICS]


def mains_init(fs: float, mains: str | float = "auto", leads: int = 1) -> Array[Canceller]:
    """One canceller a lead. `mains` is 50 or 60; anything else has it find out which."""
    return cast(Array[Canceller], np.repeat(cast(Any, _first_state(fs, mains)), leads))


@functools.lru_cache(maxsize=8)
def _first_state(fs: float, mains: str | float) -> Array[Canceller]:
    states, length = allocate(Canceller), round(FRAME_S * fs)
    state, pole = states[0], np.exp(2 * np.pi * HIGH_PASS_HZ / fs * np.exp(0.75j * np.pi))
    grids = allocate(Grid, 2)
    for grid, hz in zip(grids, NOMINAL_HZ, strict=True):
        _grid_init(grid, hz, fs, length, pole)
    state.automatic, state.grid, state.grids = mains not in NOMINAL_HZ, mains == 60, grids
    state.frame_length, state.per_frame_length = length, 1 / length
    state.hz_per_slope = fs / length / (2 * np.pi)
    state.feedback[0], state.feedback[1] = 2 * pole.real, -(abs(pole) ** 2)
    restart(state)
    return states


def _grid_init(grid: Grid, hz: float, fs: float, length: int, pole: complex) -> None:
    grid.at_nyquist = abs(hz - fs / 2) < 1.0
    tones_hz = (fs / 2 if grid.at_nyquist else hz) * np.arange(1, HARMONICS + 2)
    z = np.exp(2j * np.pi * tones_hz / fs)
    grid.hz, grid.increment = tones_hz[0], z[0]

    aliases_hz = abs(tones_hz - fs * np.round(tones_hz / fs))
    apart_hz = abs(aliases_hz[1:] - aliases_hz[0])
    usable = aliases_hz >= SEPARATION_HZ
    usable[1:] &= apart_hz >= SEPARATION_HZ
    usable[3:] &= aliases_hz[3:] >= HIGH_PASS_HZ  # too faint to be worth a risk to the ECG
    grid.folded = next((h for h in (0, 1) if abs((h + 3) * hz - fs) < SEPARATION_HZ), -1)
    grid.crowded = grid.folded >= 0 or (usable[1:] & (apart_hz < 0.6 / FRAME_S)).any()

    gains = (z - 1) ** 2 / ((z - pole) * (z - np.conj(pole)))  # of the high-pass
    grid.scale = np.divide(2 / length, gains, np.zeros_like(gains), where=usable)
    image = np.conj(gains[0]) / gains[0] * np.mean(z[0] ** (2 * np.arange(1, length + 1)))
    grid.image = image if abs(image) > 0.1 else 0
    grid.quiet = QUIET / max(1 - abs(image), 0.05)
    to_image = 2 * np.pi * abs(fs - 2 * hz) * length / fs
    grid.widest = WIDEST if grid.at_nyquist else min(WIDEST, to_image / 4.5)


@inline
def start_frame(state: Canceller) -> None:
    state.filled = state.missing = 0
    state.demodulated = state.harm = state.energy = 0.0
    for h in range(HARMONICS):
        state.harmonics[h].demodulated = 0.0


@step
def restart(state: Canceller) -> None:
    """Forgets the hum. This also runs as plain Python, to make the first state."""
    kalman_init(state.amplitude, state.grids[state.grid].widest)
    kalman_init(state.phase, state.grids[state.grid].widest)
    for h in range(HARMONICS):
        harmonic = state.harmonics[h]
        harmonic.mean = harmonic.applied = harmonic.weight = harmonic.scatter = 0.0
    for i in range(QUIET_FRAMES - 1):
        state.recent_energy[i] = math.inf
    state.carrier, state.increment = 1.0, state.grids[state.grid].increment
    state.cancelling = state.strong = False
    state.frames, state.trial_frames = 0, TRIAL_FRAMES
    state.benefit = state.innovation_power = state.usual_amplitude = state.passed[0] = state.passed[1] = 0.0
    state.last_change, state.last_residual = 0.0, math.nan
    start_frame(state)
