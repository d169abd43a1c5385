"""Quadratic variation reduction over a stream.

The smooth part z of a signal q minimises  Σ w[n] (q[n] − z[n])² + Σ λ[n] (z[n+1] − z[n])²,  a tridiagonal
system. Its forward sweep is causal and exact. The back substitution starts a fixed look-ahead away; being
linear, it crosses each hop of that look-ahead in one multiply and add, from sums kept by the forward sweep.

Everything is held relative to q, never as a level, so float32 is enough under any DC offset.
"""

import math

import numpy as np
from numpy.typing import NDArray

from firmware_sim.core.jit import Record, inline, step
from firmware_sim.core.ring import hop_for
from firmware_sim.core.structs import Floats

# float32 constants keep a float32 build in single precision, and widen exactly in a float64 one.
_ZERO = np.float32(0)
_ONE = np.float32(1)
_NAN = np.float32(np.nan)
_NEGLIGIBLE = np.float32(1e-24)
_SETTLED = np.float32(1e-14)

# The rows of one hop's work. The column after the last sample sums up the hop for the back substitution.
_RESIDUAL, _RISE, _COUPLING = range(3)

BASELINE_HOP_S = 0.2
# The windowing error falls by e for every time constant: 7.5 of them leave 5 µV of a 9 mV swing.
BASELINE_TIME_CONSTANTS = 7.5


def smoother_dtype(real: type = np.float64) -> np.dtype[np.void]:
    """The state of one lead's solve."""
    return np.dtype(
        [
            ("stiffness", real),  # λ, where the caller gives none for each sample
            ("level", real),  # the last sample that was present
            ("residual", real),  # that sample less the forward estimate
            ("evidence", real),  # the weight that the past carries to the next sample
            ("coupling", real),  # the share of the next sample's correction that reaches the last one
            ("hop", np.int32),
            ("ahead", np.int32),  # the look-ahead, in hops
            ("slot", np.int32),  # the hop of the work ring that is being filled
            ("filled", np.int32),
        ],
        align=True,
    )


def stiffness_for(corner_hz: float, fs: float) -> float:
    """The λ that splits a signal at this frequency."""
    return (fs / (2 * math.pi * corner_hz)) ** 2


def new_smoother(
    stiffness: float, hop: int, ahead: int, leads: int = 1, real: type = np.float64
) -> tuple[NDArray[np.void], Floats]:
    """State and work memory for each lead, as after a long run of missing samples."""
    smoother = np.zeros(leads, smoother_dtype(real))
    smoother["stiffness"], smoother["hop"], smoother["ahead"] = stiffness, hop, ahead
    work: Floats = np.zeros((leads, ahead + 1, 3, hop + 1), real)
    work[:, :, _RESIDUAL] = np.nan
    return smoother, work


def new_baseline(
    fs: float, corner_hz: float, leads: int = 1, real: type = np.float64
) -> tuple[NDArray[np.void], Floats]:
    """A smoother whose rough part is the signal without its baseline."""
    stiffness, hop = stiffness_for(corner_hz, fs), hop_for(fs, BASELINE_HOP_S)
    ahead = math.ceil(BASELINE_TIME_CONSTANTS * math.sqrt(stiffness) / hop)
    return new_smoother(stiffness, hop, ahead, leads, real)


def lag_of(smoother: NDArray[np.void]) -> int:
    """By how many samples the output trails the input when a hop ends."""
    return int(smoother["hop"][0]) * int(smoother["ahead"][0])


@step
def smooth(
    smoother: Record, work: Floats, q: Floats, stiffness: Floats | None, weights: Floats | None, rough: Floats
) -> int:
    """Takes any number of samples, writes q − z for the hops that they finish, and returns how many it wrote.

    stiffness[n] ties sample n to the next. A sample that is not finite has no weight, and comes out as NaN.
    A weight or a stiffness that is NaN counts as 0.
    """
    taken = written = 0
    while taken < len(q):
        count = min(len(q) - taken, smoother.hop - smoother.filled)
        _sweep_forward(smoother, work[smoother.slot], q, stiffness, weights, taken, count)
        taken += count
        if smoother.filled == smoother.hop:
            _substitute_back(smoother, work, rough[written:])
            written += smoother.hop
    return written


@inline
def _sweep_forward(
    smoother: Record,
    rows: Floats,
    q: Floats,
    stiffness: Floats | None,
    weights: Floats | None,
    first: int,
    count: int,
) -> None:
    hop, filled = smoother.hop, smoother.filled
    residuals, rises, couplings = rows[_RESIDUAL][filled:], rows[_RISE][filled:], rows[_COUPLING][filled:]
    level, residual = smoother.level, smoother.residual
    evidence, coupling = smoother.evidence, smoother.coupling
    hop_rise, hop_coupling = (_ZERO, _ONE) if filled == 0 else (rows[_RISE, hop], rows[_COUPLING, hop])
    kept = gain = next_coupling = _ZERO
    usual_tie, settled = smoother.stiffness, False

    for i in range(count):
        at = np.uint32(first + i)
        sample = q[at]
        absence = sample - sample  # 0, or NaN if the sample is not finite
        # Under a constant weight and stiffness the pivots settle, and the divisions can be left out.
        if not settled or absence != _ZERO:
            weight = _ONE if weights is None else weights[at]
            weight = weight if weight > _NEGLIGIBLE else _NEGLIGIBLE
            tie = usual_tie if stiffness is None else stiffness[at]
            tie = tie if tie > _ZERO else _ZERO
            if absence != _ZERO:
                sample, weight = level, _NEGLIGIBLE
            pivot = evidence + weight
            share, carried = _ONE / pivot, pivot * tie / (pivot + tie)
            gain, kept, next_coupling = weight * share, evidence * share, carried * share
            if stiffness is None and weights is None:
                settled = absence == _ZERO and abs(carried - evidence) <= _SETTLED * evidence
            evidence = evidence if settled else carried

        surprise = residual + (sample - level)
        level, residual = sample, kept * surprise
        rise = gain * surprise
        residuals[i], rises[i], couplings[i] = residual + absence, rise, coupling
        hop_coupling *= coupling
        hop_rise += hop_coupling * rise
        coupling = next_coupling

    rows[_RISE, hop], rows[_COUPLING, hop] = hop_rise, hop_coupling
    smoother.level, smoother.residual = level, residual
    smoother.evidence, smoother.coupling = evidence, coupling
    smoother.filled = filled + count


@inline
def _substitute_back(smoother: Record, work: Floats, rough: Floats) -> None:
    """Finishes the oldest hop, and frees its slot for the next."""
    hop, slot, last = np.uint32(smoother.hop), np.uint32(smoother.slot), np.uint32(smoother.ahead)
    correction = _ZERO  # z less the forward estimate; the newest sample has no future to correct it
    for _ in range(last):
        correction = work[slot, _RISE, hop] + work[slot, _COUPLING, hop] * correction
        slot = np.uint32(slot - 1) if slot > 0 else last

    residuals, rises, couplings = work[slot, _RESIDUAL], work[slot, _RISE], work[slot, _COUPLING]
    for back in range(smoother.hop - 1, -1, -1):
        i = np.uint32(back)
        coupling, rise = couplings[i], rises[i]
        rough[i] = residuals[i] - correction
        correction = coupling * correction + coupling * rise

    smoother.slot, smoother.filled = slot, 0
    # A flat line would decay into denormal numbers, which are slow on many processors.
    if abs(smoother.residual) < _NEGLIGIBLE:
        smoother.residual = _ZERO
