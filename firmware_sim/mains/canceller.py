"""The canceller's work for each sample, and for each frame."""

import math

import numpy as np

from firmware_sim.core.jit import inline, step
from firmware_sim.core.structs import Samples
from firmware_sim.mains.harmonics import harmonics_at, learn_harmonics, measure_harmonics
from firmware_sim.mains.kalman import correct, predict, unit_gain
from firmware_sim.mains.phasors import TINY, power, rotation, times
from firmware_sim.mains.state import QUIET, QUIET_FRAMES, Canceller, restart, start_frame

DRIFT_HZ = 2.0  # the furthest from nominal that is still mains
SETTLING_FRAMES = 2  # in which the carrier simply jumps to what is seen
LOST_FRAMES = 25  # without benefit, before hum that was found is given up
EAGER_TRIALS, RESTING_FRAMES = 10, 25  # after that many in vain, a rest follows each pair, to save time
LONGEST_GAP_FRAMES = 12  # after a longer gap the phase is stale, and the hum is looked for anew
HELPS, USELESS = 0.35, 0.08  # the benefit at which cancelling starts, and stops; lower cancels noise too
# The hum's power over the innovation's at which its harmonics start to matter, and stop.
STRONG, WEAK, CROWDED = 25, 8, 5  # lower takes out a fainter hum's harmonics, and costs more time


@step
def mains_process(state: Canceller, x: Samples) -> None:
    """Takes the hum out of `x`, in place. Samples that are not finite stay as they are."""
    start = 0
    while start < len(x):
        if state.resting:
            count = min(len(x) - start, state.resting)
            state.resting -= count
            start += count
            continue
        count = min(len(x) - start, state.frame_length - state.filled)
        _subtract_and_measure(state, x, start, count)
        if state.filled == state.frame_length:
            _end_frame(state)
        start += count


@inline
def _subtract_and_measure(state: Canceller, x: Samples, start: int, count: int) -> None:
    """The work of each sample, for a run of them within one frame."""
    carrier, total, energy, harm = state.carrier, state.demodulated, state.energy, state.harm
    last_input, last_residual, last_change = state.last_input, state.last_residual, state.last_change
    passed, passed_before = state.passed[0], state.passed[1]
    growth = state.amplitude.slope * state.per_frame_length
    from_middle = state.filled - (state.frame_length - 1) / 2
    for i in range(count):
        sample = x[np.uint64(start + i)]
        amplitude = state.amplitude.value + growth * (from_middle + i)
        hum = amplitude * (carrier.real + harmonics_at(state, carrier) if state.strong else carrier.real)
        residual = sample - hum
        x[np.uint64(start + i)] = residual if state.cancelling else sample

        change, input_change = residual - last_residual, sample - last_input
        if math.isfinite(change):
            harm += change * change - 25 * input_change * input_change
        else:
            change = 0.0
            state.missing += 1
        ringing = state.feedback[1] * passed_before + (change - last_change)
        passed, passed_before = state.feedback[0] * passed + ringing, passed
        last_input, last_residual, last_change = sample, residual, change

        energy += passed * passed
        total += times(carrier.conjugate(), passed)
        if state.strong:
            measure_harmonics(state, carrier, passed)
        carrier *= state.increment
    state.carrier, state.demodulated, state.energy, state.harm = carrier, total, energy, harm
    state.last_input, state.last_residual, state.last_change = last_input, last_residual, last_change
    state.passed[0], state.passed[1] = passed, passed_before
    state.filled += count


@step
def _end_frame(state: Canceller) -> None:
    measured = 2 * state.missing < state.frame_length
    state.gap_frames = 0 if measured else state.gap_frames + 1
    # Hum that stops, as on a railed or disconnected input, must not be replaced by our prediction of it.
    harmful = state.cancelling and state.harm > 0
    astray = abs(state.phase.slope * state.hz_per_slope) > DRIFT_HZ and state.cancelling
    if harmful or astray or state.gap_frames > LONGEST_GAP_FRAMES or not state.energy < 1 / TINY:
        restart(state)
    elif state.trial_frames <= 0:
        state.grid ^= state.automatic
        state.failures += 1
        if state.failures > EAGER_TRIALS and state.failures % 2 == 0:
            state.resting = RESTING_FRAMES * state.frame_length
        restart(state)
    else:
        drift = state.phase.slope
        if measured:
            _learn(state)
        predict(state.amplitude)
        predict(state.phase)
        _steer_carrier(state, drift)
        start_frame(state)


@inline
def _learn(state: Canceller) -> None:
    grid = state.grids[state.grid]
    innovation, quietness = state.demodulated * grid.scale[0], _quietness(state)
    weight = min(1.0, grid.quiet * quietness) ** 2
    _judge(state, innovation, weight)
    if state.frames <= SETTLING_FRAMES and not grid.at_nyquist:
        seen = state.amplitude.value + innovation
        state.amplitude.value = math.sqrt(power(seen))
        state.carrier *= times(seen + TINY, 1 / (state.amplitude.value + TINY))
        return
    if state.strong:
        learn_harmonics(state, innovation, min(1.0, QUIET * quietness) ** 2)
    _correct_fundamental(state, innovation, weight)


@inline
def _correct_fundamental(state: Canceller, innovation: complex, weight: float) -> None:
    """The real part of the innovation is the amplitude's, and the imaginary part the phase's.

    Near Nyquist the carrier's mirror image mixes the two, so each is cleared of the other's likely share.
    """
    grid, amplitude = state.grids[state.grid], state.amplitude.value
    if grid.at_nyquist:
        correct(state.amplitude, innovation.real, weight, 2.0)
    elif grid.image == 0:
        correct(state.amplitude, innovation.real, weight, 1.0)
        correct(state.phase, _angle(innovation.imag, amplitude), weight, 1.0)
    else:
        image = grid.image * (state.carrier * state.carrier).conjugate()
        along, across, mixed = 1 + image.real, 1 - image.real, image.imag
        from_phase = mixed * unit_gain(state.phase, weight, across) * state.phase.p00
        from_amplitude = mixed * unit_gain(state.amplitude, weight, along) * state.amplitude.p00
        in_phase = innovation.real - from_phase * innovation.imag
        correct(state.amplitude, in_phase, weight, along - from_phase * mixed)
        angle = _angle(innovation.imag - from_amplitude * innovation.real, state.amplitude.value)
        correct(state.phase, angle, weight, across - from_amplitude * mixed)


@inline
def _angle(quadrature: float, amplitude: float) -> float:
    """The phase error that an innovation in quadrature stands for, while small; at most half a radian."""
    return quadrature * amplitude / (amplitude * amplitude + quadrature * quadrature + TINY)


@inline
def _quietness(state: Canceller) -> float:
    """The background's energy over this frame's: near 0 in a QRS complex."""
    background = newer = state.energy
    state.frames += 1
    for age in range(QUIET_FRAMES - 1):
        state.recent_energy[age], newer = newer, state.recent_energy[age]
        background = newer if newer < background else background
    return (background + TINY) / (state.energy + TINY)


@inline
def _judge(state: Canceller, innovation: complex, weight: float) -> None:
    """Decides whether there is hum. Each frame's vote is bounded, so that no artefact outweighs the rest."""
    before, after = power(state.amplitude.value + innovation), power(innovation)
    vote = (before - after) / (before + after + TINY)
    state.benefit += (vote - state.benefit) / min(state.frames + 6, 25)
    state.cancelling = state.benefit > (USELESS if state.cancelling else HELPS)
    if state.cancelling:
        state.trial_frames, state.failures = LOST_FRAMES, 0
    elif state.benefit < USELESS:
        state.trial_frames -= 1
    state.innovation_power += 0.2 * weight * (after - state.innovation_power)
    margin = CROWDED if state.grids[state.grid].crowded else WEAK if state.strong else STRONG
    state.strong = state.cancelling and state.amplitude.value**2 > margin * state.innovation_power
    state.usual_amplitude += (0.03 if state.strong else 0.3) * (state.amplitude.value - state.usual_amplitude)


@inline
def _steer_carrier(state: Canceller, last_drift: float) -> None:
    """Sets the carrier on the course that meets the predicted phase in the middle of the next frame."""
    drift = state.phase.slope
    state.carrier *= rotation(state.phase.value - 0.5 * (last_drift + drift))
    state.carrier = times(state.carrier, 1.5 - 0.5 * power(state.carrier))  # rounding changes its size
    state.increment = state.grids[state.grid].increment * rotation(drift * state.per_frame_length)
    state.phase.value = 0.0
