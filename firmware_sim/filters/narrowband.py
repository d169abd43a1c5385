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
from firmware_sim.filters.qvr import new_smoother, smooth

Phasors = NDArray[np.complex128]

MOST_STEPS = 60


class Rejector(NamedTuple):
    """The tables and the work memory for windows of one length."""

    bins: NDArray[np.int64]
    scales: Floats  # make each bin's cosine and sine unit vectors
    circle: Phasors  # exp(2πi k / length)
    phasors: Phasors  # four rows, one column a bin
    samples: Floats  # two rows of the window's length
    smoother: NDArray[np.void]
    work: Floats


def rejected_bins(length: int, fs: float, reject_hz: Sequence[float], width_hz: float) -> NDArray[np.int64]:
    """The DFT bins within half the width of each frequency or of its alias; at least the nearest one."""
    bins_hz = np.fft.rfftfreq(length, 1 / fs)
    rejected = np.zeros(len(bins_hz), bool)
    for hz in reject_hz:
        distance_hz = abs(bins_hz - abs(hz - fs * round(hz / fs)))
        rejected |= distance_hz <= width_hz / 2 + 1e-9
        rejected[distance_hz.argmin()] = True
    return np.flatnonzero(rejected).astype(np.int64)


def new_rejector(length: int, bins: NDArray[np.int64]) -> Rejector:
    scales = np.sqrt(np.where(2 * bins % length == 0, 1, 2) / length)
    circle = np.exp(2j * np.pi * np.arange(length) / length)
    phasors = np.zeros((4, len(bins)), np.complex128)
    smoother, work = new_smoother(0.0, hop=length, ahead=0)
    return Rejector(bins, scales, circle, phasors, np.zeros((2, length)), smoother, work[0])


@kernel
def solve_jointly(rejector: Rejector, q: Floats, stiffness: Floats, nu: float, x: Floats) -> None:
    """The whole formula, for one wave. The arguments are those of `find_artefact`."""
    find_artefact(rejector, q, stiffness, nu, 1e-12, x)
    for i in range(len(q)):
        x[i] = q[i] - x[i]
    _smooth_in_place(rejector, x, stiffness)


@step
def find_artefact(
    rejector: Rejector, q: Floats, stiffness: Floats, nu: float, tolerance: float, artefact: Floats
) -> None:
    """Writes what the narrowband term takes out of q. Every q must be finite, and the last stiffness 0."""
    solution, residual = rejector.phasors[0], rejector.phasors[1]
    direction, image = rejector.phasors[2], rejector.phasors[3]
    trial = rejector.samples[0]
    for i in range(len(q)):
        trial[i] = q[i]
    _smooth_in_place(rejector, trial, stiffness)
    _analyse(rejector, trial, residual)
    for k in range(len(solution)):
        solution[k], direction[k] = 0, residual[k]

    error = _dot(residual, residual)
    small_error = tolerance * tolerance * error
    for _ in range(MOST_STEPS):
        if error <= small_error or nu == 0:
            break
        _synthesise(rejector, direction, trial)
        _smooth_in_place(rejector, trial, stiffness)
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
def _smooth_in_place(rejector: Rejector, x: Floats, stiffness: Floats) -> None:
    """T⁻¹ x. The last stiffness being 0, nothing carries over to the next solve."""
    rough = rejector.samples[1]
    smooth(rejector.smoother[0], rejector.work, x, stiffness, None, rough)
    for i in range(len(x)):
        x[i] -= rough[i]


@step
def _analyse(rejector: Rejector, x: Floats, amplitudes: Phasors) -> None:
    """Uᵀ x."""
    for k in range(len(amplitudes)):
        cosine = sine = 0.0
        angle = 0
        for i in range(len(x)):
            cosine += x[i] * rejector.circle[angle].real
            sine += x[i] * rejector.circle[angle].imag
            angle = _turned(angle, rejector.bins[k], len(x))
        amplitudes[k] = complex(cosine, sine) * rejector.scales[k]


@step
def _synthesise(rejector: Rejector, amplitudes: Phasors, x: Floats) -> None:
    """U c."""
    for i in range(len(x)):
        x[i] = 0
    for k in range(len(amplitudes)):
        amplitude, angle = amplitudes[k] * rejector.scales[k], 0
        for i in range(len(x)):
            x[i] += (amplitude.conjugate() * rejector.circle[angle]).real
            angle = _turned(angle, rejector.bins[k], len(x))


@inline
def _turned(angle: int, turn: int, length: int) -> int:
    return angle + turn - length if angle + turn >= length else angle + turn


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
