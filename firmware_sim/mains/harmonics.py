"""The hum's harmonics, each a slowly learnt multiple of a power of the carrier."""

import numpy as np

from firmware_sim.core.jit import Record, inline
from firmware_sim.mains.phasors import TINY, power, times, turn_by

HARMONICS = 4  # the second to the fifth
HARMONIC_MEMORY = 0.995  # a frame: about 8 s
BEATING_HZ = 0.08  # with less drift, an alias on the fundamental beats too slowly to be measured or to matter

HARMONIC = np.dtype(
    [
        ("sum", np.complex128),
        ("mean", np.complex128),  # amplitude and phase, against the fundamental
        ("evidence", np.float64),  # total weight behind the mean
        ("scatter", np.float64),  # weighted sum of squared misses
        ("applied", np.complex128),  # the mean, shrunk to nothing unless it stands out of the scatter
    ],
    align=True,
)


@inline
def harmonics_at(state: Record, carrier: complex) -> float:
    tone, hum = carrier, 0.0
    for h in range(HARMONICS):
        tone *= carrier
        hum += (tone * state.harmonics[h].applied).real
    return hum


@inline
def measure_harmonics(state: Record, carrier: complex, passed: float) -> None:
    tone = carrier
    for h in range(HARMONICS):
        tone *= carrier
        state.harmonics[h].sum += times(tone.conjugate(), passed)


@inline
def learn_harmonics(state: Record, fundamental_miss: complex, weight: float) -> None:
    """Slow weighted means. An alias among the ECG's own frequencies is used only once it stands out."""
    per_amplitude = 1 / state.amplitude.value
    for h in range(HARMONICS):
        harmonic = state.harmonics[h]
        unexplained = times(harmonic.sum * state.grids[state.grid].scale[h + 1], per_amplitude)
        if h == state.grids[state.grid].folded:
            if abs(state.phase.slope * state.hz_per_slope) < BEATING_HZ:
                continue
            unexplained = _from_beating(state, h, fundamental_miss)
        miss = unexplained + harmonic.applied - harmonic.mean
        harmonic.evidence = HARMONIC_MEMORY * harmonic.evidence + weight
        harmonic.scatter = HARMONIC_MEMORY * harmonic.scatter + weight * power(miss)
        share = 1 / (harmonic.evidence + 1)
        harmonic.mean += times(miss, weight * share)
        doubt = 2 * harmonic.scatter * share * share / (power(harmonic.mean) + TINY)
        harmonic.applied = times(harmonic.mean, max(0.0, 1 - doubt * doubt))


@inline
def _from_beating(state: Record, h: int, fundamental_miss: complex) -> complex:
    """An alias on the fundamental is taken for part of it, but shows as a beating of its amplitude."""
    swell = (state.amplitude.value + fundamental_miss.real) / (state.usual_amplitude + TINY) - 1
    beat = state.carrier * state.carrier * state.carrier * (state.carrier if h else 1)
    beat *= turn_by(-0.5 * (h + 3) * state.phase.slope)  # back to the middle of the frame
    return times(beat.conjugate(), 2 * min(0.5, max(-0.5, swell)))
