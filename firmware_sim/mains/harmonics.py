"""The hum's harmonics, each a slowly learnt multiple of a power of the carrier."""

from firmware_sim.core.jit import inline
from firmware_sim.mains.phasors import TINY, power, rotation, times
from firmware_sim.mains.state import HARMONICS, Canceller

FORGETTING = 0.995  # a frame, so about 8 s; lower follows a change sooner, and learns more of the ECG
BEATING_HZ = 0.08  # with less drift, an alias on the fundamental beats too slowly to be measured or to matter


@inline
def harmonics_at(state: Canceller, carrier: complex) -> float:
    tone, hum = carrier, 0.0
    for h in range(HARMONICS):
        tone *= carrier
        hum += (tone * state.harmonics[h].applied).real
    return hum


@inline
def measure_harmonics(state: Canceller, carrier: complex, passed: float) -> None:
    tone = carrier
    for h in range(HARMONICS):
        tone *= carrier
        state.harmonics[h].demodulated += times(tone.conjugate(), passed)


@inline
def learn_harmonics(state: Canceller, fundamental: complex, weight: float) -> None:
    """Slow weighted means. An alias among the ECG's own frequencies is used only once it stands out.

    `fundamental` is the innovation at the mains frequency itself.
    """
    per_amplitude = 1 / state.amplitude.value
    for h in range(HARMONICS):
        harmonic = state.harmonics[h]
        unexplained = times(harmonic.demodulated * state.grids[state.grid].scale[h + 1], per_amplitude)
        if h == state.grids[state.grid].folded:
            if abs(state.phase.slope * state.hz_per_slope) < BEATING_HZ:
                continue
            unexplained = _from_beating(state, h, fundamental)
        innovation = unexplained + harmonic.applied - harmonic.mean
        harmonic.weight = FORGETTING * harmonic.weight + weight
        harmonic.scatter = FORGETTING * harmonic.scatter + weight * power(innovation)
        share = 1 / (harmonic.weight + 1)
        harmonic.mean += times(innovation, weight * share)
        relative_variance = 2 * harmonic.scatter * share * share / (power(harmonic.mean) + TINY)
        harmonic.applied = times(harmonic.mean, max(0.0, 1 - relative_variance * relative_variance))


@inline
def _from_beating(state: Canceller, h: int, fundamental: complex) -> complex:
    """An alias on the fundamental is taken for part of it, but shows as a beating of its amplitude."""
    swell = (state.amplitude.value + fundamental.real) / (state.usual_amplitude + TINY) - 1
    beating = state.carrier * state.carrier * state.carrier * (state.carrier if h else 1)
    beating *= rotation(-0.5 * (h + 3) * state.phase.slope)  # back to the middle of the frame
    return times(beating.conjugate(), 2 * min(0.5, max(-0.5, swell)))
