"""QVR's narrowband term, solved jointly with the smoothing:  x = (T + ν U Uᵀ)⁻¹ q.

T = I + Σ λ DᵀD is tridiagonal, and U holds the rejected bins of the unitary DFT. By Woodbury's identity
x = T⁻¹ (q − U c),  where  (I / ν + Uᵀ T⁻¹ U) c = Uᵀ T⁻¹ q.  That system has one unknown a bin and is well
conditioned whatever ν is, so conjugate gradients solve it in a few steps. U c is the artefact.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from firmware_sim.core.jit import inline, kernel, step
from firmware_sim.core.structs import Floats
from firmware_sim.filters.qvr import Qvr, qvr_init, qvr_process

Phasors = NDArray[np.complex128]

MOST_STEPS = 60  # of conjugate gradients; it bounds the time of one window


class Rejector(NamedTuple):
    """The tables and the work memory for windows of one length."""

    bins: NDArray[np.int64]
    scales: Floats  # make each bin's cosine and sine unit vectors
    circle: Phasors  # exp(2πi k / length)
    phasors: Phasors  # four rows, one column a bin
    samples: Floats  # two rows of the window's length
    qvr: Qvr


def rejected_bins(length: int, fs: float, reject_hz: Sequence[float], width_hz: float) -> NDArray[np.int64]:
    """The DFT bins within half the width of each frequency or of its alias; at least the nearest one."""
    bins_hz = np.fft.rfftfreq(length, 1 / fs)
    rejected = np.zeros(len(bins_hz), bool)
    for hz in reject_hz:
        distance_hz = abs(bins_hz - abs(hz - fs * round(hz / fs)))
        rejected |= distance_hz <= width_hz / 2 + 1e-9
        rejected[distance_hz.argmin()] = True
    return np.flatnonzero(rejected).astype(np.int64)


def rejector_init(length: int, bins: NDArray[np.int64]) -> Rejector:
    scales = np.sqrt(np.where(2 * bins % length == 0, 1, 2) / length)
    circle = np.exp(2j * np.pi * np.arange(length) / length)
    phasors = np.zeros((4, len(bins)), np.complex128)
    return Rejector(bins, scales, circle, phasors, np.zeros((2, length)), qvr_init(0.0, hop=length, ahead=0))


@kernel
def wave_process(rejector: Rejector, q: Floats, lam: Floats, nu: float, x: Floats) -> None:
    """The whole formula, for one wave. The arguments are those of `rejector_process`."""
    rejector_process(rejector, q, lam, nu, 1e-12, x)
    for i in range(len(q)):
        x[i] = q[i] - x[i]
    _smooth_in_place(rejector, x, lam)


@step
def rejector_process(
    rejector: Rejector, q: Floats, lam: Floats, nu: float, tolerance: float, artefact: Floats
) -> None:
    """Finds what the narrowband term takes out of one window.

    q:         the window. Every sample must be finite.
    lam:       λ between each sample and the next. The last must be 0.
    tolerance: the iteration stops when its residual has fallen by this factor.
    artefact:  the output.
    """
    solution, residual = rejector.phasors[0], rejector.phasors[1]
    direction, image = rejector.phasors[2], rejector.phasors[3]
    trial = rejector.samples[0]
    for i in range(len(q)):
        trial[i] = q[i]
    _smooth_in_place(rejector, trial, lam)
    _analyse(rejector, trial, residual)
    for k in range(len(solution)):
        solution[k], direction[k] = 0, residual[k]

    error = _dot(residual, residual)
    small_error = tolerance * tolerance * error
    for _ in range(MOST_STEPS):
        if error <= small_error or nu == 0:
            break
        _synthesise(rejector, direction, trial)
        _smooth_in_place(rejector, trial, lam)
        _analyse(rejector, trial, image)
        _add(image, 1 / nu, direction)
        distance = error / _dot(direction, image)
        _add(solution, distance, direction)
        _add(residual, -distance, image)
        last_error, error = error, _dot(residual, residual)
        for k in range(len(solution)):
            direction[k] = residual[k] + error / last_error * direction[k]
    _synthesise(rejector, solution, artefact)


@step
def _smooth_in_place(rejector: Rejector, x: Floats, lam: Floats) -> None:
    """T⁻¹ x. The last lam being 0, nothing carries over to the next solve."""
    highpass = rejector.samples[1]
    qvr_process(rejector.qvr.leads[0], rejector.qvr.work[0], x, lam=lam, weights=None, highpass=highpass)
    for i in range(len(x)):
        x[i] -= highpass[i]


@step
def _analyse(rejector: Rejector, x: Floats, amplitudes: Phasors) -> None:
    """Uᵀ x."""
    for k in range(len(amplitudes)):
        cosine = sine = 0.0
        phase = 0
        for i in range(len(x)):
            cosine += x[i] * rejector.circle[phase].real
            sine += x[i] * rejector.circle[phase].imag
            phase = _next_phase(phase, rejector.bins[k], len(x))
        amplitudes[k] = complex(cosine, sine) * rejector.scales[k]


@step
def _synthesise(rejector: Rejector, amplitudes: Phasors, x: Floats) -> None:
    """U c."""
    for i in range(len(x)):
        x[i] = 0
    for k in range(len(amplitudes)):
        amplitude, phase = amplitudes[k] * rejector.scales[k], 0
        for i in range(len(x)):
            x[i] += (amplitude.conjugate() * rejector.circle[phase]).real
            phase = _next_phase(phase, rejector.bins[k], len(x))


@inline
def _next_phase(phase: int, increment: int, length: int) -> int:
    return phase + increment - length if phase + increment >= length else phase + increment


@inline
def _dot(a: Phasors, b: Phasors) -> float:
    total = 0.0
    for k in range(len(a)):
        total += (a[k].conjugate() * b[k]).real
    return total


@inline
def _add(total: Phasors, factor: float, term: Phasors) -> None:
    for k in range(len(total)):
        total[k] += factor * term[k]
