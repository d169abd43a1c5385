"""Quadratic variation reduction over a stream.

The smooth part z of a signal q minimises  Σ w[n] (q[n] − z[n])² + Σ λ[n] (z[n+1] − z[n])²,  a tridiagonal
system. Its forward sweep is causal and exact. The back substitution starts a fixed look-ahead away; being
linear, it crosses each hop of that look-ahead in one multiply and add, from sums kept by the forward sweep.

The output is the high-pass part, q − z. Everything is held relative to q, never as a level, so float32 is
enough under any DC offset.
"""

import math
from typing import NamedTuple

import numpy as np

from firmware_sim.core.jit import inline, step
from firmware_sim.core.ring import hop_at, hop_for, view
from firmware_sim.core.structs import I32, Array, Floats, Real, Samples, allocate

# float32 constants keep a float32 build in single precision, and widen exactly in a float64 one.
_ZERO, _ONE, _NEGLIGIBLE, _SETTLED = np.array([0, 1, 1e-24, 1e-14], np.float32)
_LEAST_UNIT, _LARGEST_UNIT = np.array([1e-6, 1e24], np.float32)  # one more sample stays within float32

# The rows of one hop's work. The column after the last sample sums up the hop for the back substitution.
_RESIDUAL, _UPDATE, _COUPLING = range(3)

PAPER_FS = 360.0  # the rate at which the papers, and so the presets, give λ
BASELINE_HOP_S = 0.2  # longer adds delay, and shorter adds work
# The look-ahead. Its error falls by e for every time constant: 7.5 of them leave 5 µV of a 9 mV swing.
BASELINE_TIME_CONSTANTS = 7.5


class QvrLead:
    lam: Real  # λ, where the caller gives none for each sample
    last_sample: Real  # the last that was present
    residual: Real  # that sample less the forward estimate
    prior_weight: Real  # the weight that the past carries to the next sample, over `unit`
    unit: Real  # under a changing λ it is seldom divided out, or each sample would wait for a division
    coupling: Real  # the share of the next sample's correction that reaches the last one
    hop: I32
    ahead: I32  # the look-ahead, in hops
    slot: I32  # the hop of the work memory that is being filled
    filled: I32  # samples of that hop


class Qvr(NamedTuple):
    leads: Array[QvrLead]
    work: Floats  # [lead, hop, row, sample]

    @property
    def timing(self) -> tuple[int, int]:
        """The hop, and by how many samples the output trails the input when a hop ends."""
        return int(self.leads[0].hop), int(self.leads[0].hop) * int(self.leads[0].ahead)


def lam_for(corner_hz: float, fs: float) -> float:
    """The λ that splits a signal at this frequency."""
    return (fs / (2 * math.pi * corner_hz)) ** 2


def qvr_init(lam: float, hop: int, ahead: int, leads: int = 1, real: type = np.float64) -> Qvr:
    """A solver that looks `ahead` hops ahead, as after a long run of missing samples."""
    qvr = Qvr(allocate(QvrLead, leads, real=real), np.zeros((leads, ahead + 1, 3, hop + 1), real))
    for state in qvr.leads:
        state.lam, state.hop, state.ahead, state.unit = lam, hop, ahead, 1
    qvr.work[:, :, _RESIDUAL] = np.nan
    return qvr


def baseline_init(fs: float, corner_hz: float, leads: int = 1, real: type = np.float64) -> Qvr:
    """A baseline remover: a solver that looks far enough ahead to match the whole record's solution."""
    lam, hop = lam_for(corner_hz, fs), hop_for(fs, BASELINE_HOP_S)
    return qvr_init(lam, hop, math.ceil(BASELINE_TIME_CONSTANTS * math.sqrt(lam) / hop), leads, real)


@inline
def baseline_process(qvr: Qvr, lead: int, signal: Samples, corrected: Samples, end: int) -> None:
    """Takes the hop before `end` from one ring, and writes the hop that it finishes to the other."""
    state = qvr.leads[lead]
    newest = hop_at(signal, end - state.hop, state.hop)
    finished = hop_at(corrected, end - (state.ahead + 1) * state.hop, state.hop)
    qvr_process(state, qvr.work[lead], newest, lam=None, weights=None, highpass=finished)


@step
def qvr_process(
    state: QvrLead, work: Floats, q: Floats, lam: Floats | None, weights: Floats | None, highpass: Floats
) -> int:
    """Takes any number of samples, writes q − z for the hops that they finish, and returns how many it wrote.

    q:        the input. A sample that is not finite has no weight, and comes out as NaN.
    lam:      λ between each sample and the next, or None for the state's own. NaN counts as 0.
    weights:  w of each sample, or None for 1. NaN counts as 0.
    highpass: the output, which trails q by the look-ahead.
    """
    taken = written = 0
    while taken < len(q):
        count = min(len(q) - taken, state.hop - state.filled)
        taken += _sweep_forward(state, work[state.slot], q, lam, weights, taken, count)
        if state.filled == state.hop:
            _substitute_back(state, work, view(highpass, written, state.hop))
            written += state.hop
    return written


@inline
def _sweep_forward(
    state: QvrLead, rows: Floats, q: Floats, lams: Floats | None, weights: Floats | None, first: int, n: int
) -> int:
    """Takes up to `n` samples, and returns how many."""
    hop, filled = state.hop, state.filled
    residuals, updates, couplings = rows[_RESIDUAL], rows[_UPDATE], rows[_COUPLING]
    last_sample, residual = state.last_sample, state.residual
    prior_weight, unit, coupling = state.prior_weight, state.unit, state.coupling
    hop_update, hop_coupling = (_ZERO, _ONE) if filled == 0 else (rows[_UPDATE, hop], rows[_COUPLING, hop])
    kept = gain = next_coupling = _ZERO
    usual_lam, settled = state.lam, False

    for i in range(n):
        at, place = np.uint32(first + i), np.uint32(filled + i)
        sample = q[at]
        absence = sample - sample  # 0, or NaN if the sample is not finite
        # Under a constant weight and λ the pivots settle, and the divisions can be left out.
        if not settled or absence != _ZERO:
            weight = _ONE if weights is None else weights[at]
            weight = weight if weight > _NEGLIGIBLE else _NEGLIGIBLE
            lam = usual_lam if lams is None else lams[at]
            lam = lam if lam > _ZERO else _ZERO
            if absence != _ZERO:
                sample, weight = last_sample, _NEGLIGIBLE
            if lams is None:
                pivot = prior_weight + weight
                share, carried = _ONE / pivot, pivot * lam / (pivot + lam)
                gain, kept, next_coupling = weight * share, prior_weight * share, carried * share
                if weights is None:
                    settled = absence == _ZERO and abs(carried - prior_weight) <= _SETTLED * prior_weight
                prior_weight = prior_weight if settled else carried
            else:
                pivot, lam_units = prior_weight + weight * unit, lam * unit
                share = _ONE / pivot
                gain, kept = weight * unit * share, prior_weight * share
                prior_weight, unit = pivot * lam, pivot + lam_units
                next_coupling = lam_units / unit

        innovation = residual + (sample - last_sample)
        last_sample, residual = sample, kept * innovation
        update = gain * innovation
        residuals[place], updates[place], couplings[place] = residual + absence, update, coupling
        hop_coupling *= coupling
        hop_update += hop_coupling * update
        coupling = next_coupling
        if lams is not None and not _LEAST_UNIT < unit < _LARGEST_UNIT:
            prior_weight, unit, n = prior_weight / unit, _ONE, i + 1
            break

    rows[_UPDATE, hop], rows[_COUPLING, hop] = hop_update, hop_coupling
    state.last_sample, state.residual = last_sample, residual
    state.prior_weight, state.unit, state.coupling = prior_weight, unit, coupling
    state.filled = filled + n
    return n


@inline
def _substitute_back(state: QvrLead, work: Floats, highpass: Floats) -> None:
    """Finishes the oldest hop, and frees its slot for the next."""
    hop, slot, last = np.uint32(state.hop), np.uint32(state.slot), np.uint32(state.ahead)
    correction = _ZERO  # z less the forward estimate; the newest sample has no future to correct it
    for _ in range(last):
        correction = work[slot, _UPDATE, hop] + work[slot, _COUPLING, hop] * correction
        slot = np.uint32(slot - 1) if slot > 0 else last

    residuals, updates, couplings = work[slot, _RESIDUAL], work[slot, _UPDATE], work[slot, _COUPLING]
    for back in range(state.hop - 1, -1, -1):
        i = np.uint32(back)
        coupling, update = couplings[i], updates[i]
        highpass[i] = residuals[i] - correction
        correction = coupling * correction + coupling * update

    state.slot, state.filled = int(slot), 0
    # A flat line would decay into denormal numbers, which are slow on many processors.
    if abs(state.residual) < _NEGLIGIBLE:
        state.residual = _ZERO
