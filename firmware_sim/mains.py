"""A causal mains canceller: it predicts the hum and subtracts the prediction, so it adds no delay.

The hum is a carrier at 50 or 60 Hz times a slow complex envelope. Once a frame, a Kalman filter corrects the
envelope from what the prediction missed. Frames that hold a QRS complex count for almost nothing, which is why
this does not ring as a notch filter does. Harmonics follow the fundamental's phase, so their aliases need no
case of their own. Nothing is subtracted unless the prediction has been shown to help.
"""

import math

import numpy as np
from numpy.typing import NDArray

from firmware_sim.jit import Record, inline, step

NOMINAL_HZ = (50.0, 60.0)
HARMONICS = 4  # the second to the fifth
FRAME_S = 0.04
HIGH_PASS_HZ = 25.0  # keeps the baseline and the P and T waves out of the measurements
DRIFT_HZ = 1.5  # the carrier stays this near to its nominal frequency
CLEARANCE_HZ = 3.0  # an alias nearer than this to 0 Hz is baseline; to the fundamental, part of its envelope
QUIET_FRAMES = 6  # longer than any QRS complex, so that one of them shows the background
LONGEST_GAP_FRAMES = 12  # the prediction is worthless after this
NARROWEST, WIDEST = 0.04, 0.7  # the filter's bandwidth, in radians a frame
HELPS, USELESS = 0.35, 0.08  # the benefit at which cancelling starts, and stops
TRIAL_FRAMES, PATIENT_FRAMES = 8, 25
TINY = 1e-150

# What is fixed for one nominal frequency at one sample rate.
_GRID = np.dtype(
    [
        ("hz", np.float64),
        ("turn", np.complex128),  # of the carrier, in a sample
        ("at_nyquist", np.bool_),  # there the hum has an amplitude but no phase
        (
            "scale",
            np.complex128,
            (1 + HARMONICS,),
        ),  # from a frame's sum to an amplitude; 0 leaves the tone be
        ("image", np.float64),  # 0 to 1: how much of the carrier's mirror image a frame takes in
        ("widest", np.float64),  # the bandwidth that keeps clear of that image
    ],
    align=True,
)

_ENVELOPE = np.dtype(
    [(name, np.complex128) for name in ("value", "slope", "bend")]  # at the frame's middle; time in frames
    + [(name, np.float64) for name in ("p00", "p01", "p02", "p11", "p12", "p22")]  # their covariance
    + [("bandwidth", np.float64), ("last_miss", np.complex128)],
    align=True,
)

_HARMONIC = np.dtype(
    [
        ("sum", np.complex128),
        ("mean", np.complex128),  # amplitude, against the fundamental's phase
        ("evidence", np.float64),  # total weight behind the mean
        ("scatter", np.float64),  # weighted sum of squared misses
        ("applied", np.complex128),  # the mean, shrunk to nothing unless it stands out of the scatter
    ],
    align=True,
)

MAINS = np.dtype(
    [
        ("found_hz", np.float64),  # the frequency being cancelled; NaN while there is no hum
        ("automatic", np.bool_),
        ("cancelling", np.bool_),
        ("frame_length", np.int64),
        ("grids", _GRID, (2,)),
        ("grid", np.int64),
        ("feedback", np.float64, (2,)),  # of the high-pass
        ("last_residual", np.float64),
        ("last_change", np.float64),
        ("passed", np.float64, (2,)),  # the high-pass's last outputs
        ("carrier", np.complex128),
        ("turn", np.complex128),
        ("drift", np.float64),  # of the carrier from nominal, in radians a frame
        ("hz_per_drift", np.float64),
        ("to_phase", np.float64),  # scales the fundamental to unit size
        ("filled", np.int64),  # samples of this frame so far
        ("missing", np.int64),
        ("harm", np.float64),  # above 0 if subtracting made this frame five times as rough
        ("last_input", np.float64),
        ("sum", np.complex128),
        ("energy", np.float64),
        ("frames", np.int64),  # measured since the last restart
        ("gap_frames", np.int64),
        ("recent_energy", np.float64, (QUIET_FRAMES,)),
        ("typical_miss", np.float64),
        ("benefit", np.float64),  # -1 to 1: how much of the band's energy the prediction has removed of late
        ("patience", np.int64),  # frames left to find the hum at this frequency
        ("strong", np.bool_),  # enough for its harmonics to matter
        ("envelope", _ENVELOPE),
        ("harmonics", _HARMONIC, (HARMONICS,)),
    ],
    align=True,
)


def new_mains(fs: float, mains: str | float = "auto", leads: int = 1) -> NDArray[np.void]:
    """One canceller a lead. `mains` is "auto", 50 or 60."""
    state = np.zeros(leads, MAINS)
    frame_length = round(FRAME_S * fs)
    pole = np.exp(2 * np.pi * HIGH_PASS_HZ / fs * np.exp(0.75j * np.pi))
    state["automatic"], state["grid"] = mains == "auto", mains == 60
    state["frame_length"], state["hz_per_drift"] = frame_length, fs / frame_length / (2 * np.pi)
    state["feedback"] = 2 * pole.real, -(abs(pole) ** 2)
    state["found_hz"] = state["last_residual"] = np.nan
    state["grids"] = np.array([_grid(hz, fs, frame_length, pole) for hz in NOMINAL_HZ], _GRID)
    for lead in state.view(np.recarray):
        _restart(lead)
    return state


def _grid(hz: float, fs: float, frame_length: int, pole: complex) -> tuple[object, ...]:
    at_nyquist = abs(hz - fs / 2) < 1.0
    carrier_hz = fs / 2 if at_nyquist else hz
    tones_hz = carrier_hz * np.arange(1, HARMONICS + 2)
    delay = np.exp(-2j * np.pi * tones_hz / fs)
    aliases_hz = abs(tones_hz - fs * np.round(tones_hz / fs))
    usable = aliases_hz >= CLEARANCE_HZ
    usable[1:] &= (abs(aliases_hz[1:] - aliases_hz[0]) >= CLEARANCE_HZ) & (not at_nyquist)
    gain = (1 - delay) ** 2 / ((1 - pole * delay) * (1 - np.conj(pole) * delay))
    scale = np.divide((1 if at_nyquist else 2) / frame_length, gain, np.zeros_like(gain), where=usable)
    apart = 2 * np.pi * abs(fs - 2 * carrier_hz) * frame_length / fs
    image = 0.0 if at_nyquist else abs(np.mean(delay[0] ** (2 * np.arange(frame_length))))
    return (
        carrier_hz,
        np.conj(delay[0]),
        at_nyquist,
        scale,
        image,
        WIDEST if at_nyquist else min(WIDEST, apart / 5),
    )


@step
def cancel_mains(state: Record, x: NDArray[np.float64]) -> None:
    """Takes the hum out of `x`, in place. Samples that are not finite stay as they are."""
    start = 0
    while start < len(x):
        stop = min(len(x), start + state.frame_length - state.filled)
        _subtract_and_measure(state, x[start:stop])
        if state.filled == state.frame_length:
            _end_frame(state)
        start = stop


@inline
def _power(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@inline
def _times(z: complex, k: float) -> complex:
    """numba would make `k` complex and pay for four products."""
    return complex(z.real * k, z.imag * k)


@inline
def _subtract_and_measure(state: Record, x: NDArray[np.float64]) -> None:
    """The work of each sample, for a run of them within one frame."""
    carrier, total, energy = state.carrier, state.sum, state.energy
    last_residual, last_change = state.last_residual, state.last_change
    passed, passed_before = state.passed[0], state.passed[1]
    value, slope = state.envelope.value, _times(state.envelope.slope, 1 / state.frame_length)
    from_middle = state.filled - (state.frame_length - 1) / 2
    strong, cancelling, turn = state.strong, state.cancelling, state.turn
    harm, last_input = state.harm, state.last_input
    feedback, feedback_before = state.feedback[0], state.feedback[1]
    for i in range(len(x)):
        sample = x[i]
        fundamental = carrier * (value + _times(slope, from_middle + i))
        hum = fundamental.real
        phase = tone = _times(fundamental, state.to_phase)
        if strong:
            for h in range(HARMONICS):
                tone *= phase
                hum += (tone * state.harmonics[h].applied).real
        x[i] = sample - hum if cancelling else sample

        change = sample - hum - last_residual
        input_change = sample - last_input
        last_residual, last_input = sample - hum, sample
        if math.isfinite(change):
            harm += change * change - 25 * input_change * input_change
        else:
            change = 0.0
            state.missing += 1
        ringing = feedback_before * passed_before + (change - last_change)
        passed, passed_before = feedback * passed + ringing, passed
        last_change = change

        energy += passed * passed
        total += _times(carrier.conjugate(), passed)
        if strong:
            tone = _times(phase, passed)
            for h in range(HARMONICS):
                tone *= phase
                state.harmonics[h].sum += tone.conjugate()
        carrier *= turn
    state.harm, state.last_input = harm, last_input
    state.carrier, state.sum, state.energy = carrier, total, energy
    state.last_residual, state.last_change = last_residual, last_change
    state.passed[0], state.passed[1] = passed, passed_before
    state.filled += len(x)


@step
def _end_frame(state: Record) -> None:
    measured = 2 * state.missing < state.frame_length
    state.gap_frames = 0 if measured else state.gap_frames + 1
    # Hum that stops, as on a railed or disconnected input, must not be replaced by our prediction of it.
    harmful = state.cancelling and state.harm > 0
    if harmful or state.gap_frames > LONGEST_GAP_FRAMES or not state.energy < 1 / TINY:
        _restart(state)
        return
    if measured:
        miss = state.sum * state.grids[state.grid].scale[0]
        weight = _trust(state, _power(miss))
        _judge(state, miss, weight)
        if state.patience == 0:
            state.grid ^= state.automatic
            _restart(state)
            return
        _correct(state.envelope, state.grids[state.grid], miss, weight)
        if state.strong:
            _learn_harmonics(state, weight)
    _predict(state.envelope)
    if state.cancelling and not state.grids[state.grid].at_nyquist:
        _follow_drift(state)
    _start_frame(state)


@inline
def _start_frame(state: Record) -> None:
    state.carrier = _times(state.carrier, 1.5 - 0.5 * _power(state.carrier))  # rounding would change its size
    state.filled = state.missing = 0
    state.sum = state.harm = state.energy = 0.0
    state.found_hz = math.nan
    if state.cancelling:
        state.found_hz = state.grids[state.grid].hz + state.drift * state.hz_per_drift
    if state.strong:
        state.to_phase = 1 / math.sqrt(_power(state.envelope.value) + TINY)
        for h in range(HARMONICS):
            state.harmonics[h].sum = 0.0


@step
def _restart(state: Record) -> None:
    """Forgets the hum. This also runs as plain Python, to make the first state."""
    envelope = state.envelope
    envelope.value = envelope.slope = envelope.bend = envelope.last_miss = 0.0
    envelope.p00, envelope.p11, envelope.p22 = 100.0, 0.3, 0.003
    envelope.p01 = envelope.p02 = envelope.p12 = 0.0
    envelope.bandwidth = 0.2
    for h in range(HARMONICS):
        harmonic = state.harmonics[h]
        harmonic.mean = harmonic.applied = harmonic.evidence = harmonic.scatter = 0.0
    for i in range(QUIET_FRAMES):
        state.recent_energy[i] = math.inf
    state.carrier, state.turn = 1.0, state.grids[state.grid].turn
    state.cancelling = state.strong = False
    state.frames, state.patience = 0, TRIAL_FRAMES
    state.benefit = state.drift = state.typical_miss = 0.0
    state.last_change = state.passed[0] = state.passed[1] = 0.0
    state.last_residual = math.nan
    _start_frame(state)


@inline
def _trust(state: Record, miss_power: float) -> float:
    """The weight of this frame: 1 if it is as quiet as the background, near 0 in a QRS complex."""
    state.recent_energy[state.frames % QUIET_FRAMES] = state.energy
    state.frames += 1
    background = state.energy
    for i in range(QUIET_FRAMES):
        background = min(background, state.recent_energy[i])
    weight = min(1.0, (3 * background + TINY) / (state.energy + TINY))
    return float(weight * weight)


@inline
def _benefit(before: complex, after: complex) -> float:
    """From -1 to 1, so that no one artefact can outweigh the frames around it."""
    return (_power(before) - _power(after)) / (_power(before) + _power(after) + TINY)


@inline
def _judge(state: Record, miss: complex, weight: float) -> None:
    """Decides whether there is hum: whether the band is quieter with the prediction subtracted."""
    rate = 1 / min(state.frames + 6, 25)
    state.benefit += rate * (_benefit(state.envelope.value + miss, miss) - state.benefit)
    state.cancelling = state.benefit > (USELESS if state.cancelling else HELPS)
    if state.cancelling:
        state.patience = PATIENT_FRAMES
    elif state.benefit < USELESS:
        state.patience -= 1
    state.typical_miss += 0.2 * weight * (_power(miss) - state.typical_miss)
    margin = _power(state.envelope.value) - (8 if state.strong else 25) * state.typical_miss
    state.strong = state.cancelling and margin > 0


@inline
def _correct(envelope: Record, grid: Record, miss: complex, weight: float) -> None:
    """The Kalman update, with the background noise as the unit of variance."""
    e = envelope
    inverse = weight / (weight * e.p00 * (1 + grid.image) + 1)
    k0, k1, k2 = e.p00 * inverse, e.p01 * inverse, e.p02 * inverse
    e.value += _times(miss, k0)
    e.slope += _times(miss, k1)
    e.bend += _times(miss, k2)
    e.p11, e.p12, e.p22 = e.p11 - k1 * e.p01, e.p12 - k1 * e.p02, e.p22 - k2 * e.p02
    e.p00, e.p01, e.p02 = e.p00 * (1 - k0), e.p01 * (1 - k0), e.p02 * (1 - k0)

    # Misses that repeat mean that the filter lags; misses that alternate, that it chases noise.
    miss = _times(miss, math.sqrt(weight))
    repeat = 2 * (miss * e.last_miss.conjugate()).real / (_power(miss) + _power(e.last_miss) + TINY)
    e.bandwidth = min(grid.widest, max(NARROWEST, e.bandwidth * (1 + 0.06 * (repeat - 0.05))))
    e.last_miss = miss


@inline
def _predict(envelope: Record) -> None:
    """Moves the envelope and its covariance on by a frame."""
    e = envelope
    e.value += e.slope + _times(e.bend, 0.5)
    e.slope += e.bend
    e.p00 += 2 * e.p01 + e.p02 + e.p11 + e.p12 + 0.25 * e.p22
    e.p01 += e.p02 + e.p11 + 1.5 * e.p12 + 0.5 * e.p22
    e.p02 += e.p12 + 0.5 * e.p22
    e.p11 += 2 * e.p12 + e.p22
    e.p12 += e.p22
    e.p22 += (e.bandwidth * e.bandwidth * e.bandwidth) ** 2


@inline
def _follow_drift(state: Record) -> None:
    """Hands the envelope's turning over to the carrier. The hum that they describe together stays the same."""
    e = state.envelope
    turning = (e.slope * e.value.conjugate()).imag / (_power(e.value) + TINY)
    limit = DRIFT_HZ / state.hz_per_drift
    moved = min(limit, max(-limit, state.drift + min(0.02, max(-0.02, 0.3 * turning)))) - state.drift
    state.drift += moved
    e.bend -= 2j * _times(e.slope, moved) + _times(e.value, moved * moved)
    e.slope -= 1j * _times(e.value, moved)
    a_sample = state.drift / state.frame_length
    state.turn = state.grids[state.grid].turn * complex(1 - 0.5 * a_sample * a_sample, a_sample)
    state.carrier *= complex(1, -0.5 * moved * (1 - 1 / state.frame_length))


@inline
def _learn_harmonics(state: Record, weight: float) -> None:
    """Slow weighted means. An alias among the ECG's own frequencies is used only once it stands out of them."""
    for h in range(HARMONICS):
        harmonic = state.harmonics[h]
        miss = harmonic.sum * state.grids[state.grid].scale[h + 1] + harmonic.applied - harmonic.mean
        harmonic.evidence = 0.985 * harmonic.evidence + weight
        harmonic.scatter = 0.985 * harmonic.scatter + weight * _power(miss)
        share = 1 / (harmonic.evidence + 1)
        harmonic.mean += _times(miss, weight * share)
        doubt = 2 * harmonic.scatter * share * share / (_power(harmonic.mean) + TINY)
        harmonic.applied = _times(harmonic.mean, max(0.0, 1 - doubt * doubt))
