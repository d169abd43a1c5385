"""The canceller's work for each sample, and for each frame."""

import math

import numpy as np
from numpy.typing import NDArray

from firmware_sim.core.jit import Record, inline, step
from firmware_sim.mains.harmonics import harmonics_at, learn_harmonics, measure_harmonics
from firmware_sim.mains.kalman import correct, predict, share_of
from firmware_sim.mains.phasors import TINY, power, times, turn_by
from firmware_sim.mains.state import QUIET, QUIET_FRAMES, restart, start_frame

DRIFT_HZ = 2.0  # the furthest from nominal that is still mains
SETTLING_FRAMES = 2  # in which the carrier simply jumps to what is seen
PATIENT_FRAMES = 25  # without benefit, before hum that was found is given up
EAGER_TRIALS, RESTING_FRAMES = 10, 25  # after that many in vain, a rest follows each pair, to save time
LONGEST_GAP_FRAMES = 12
HELPS, USELESS = 0.35, 0.08  # the benefit at which cancelling starts, and stops
# The hum's power over the typical miss at which its harmonics start to matter, and stop.
STRONG, WEAK, CROWDED = 25, 8, 5


@step
def cancel_mains(state: Record, x: NDArray[np.float64]) -> None:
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
def _subtract_and_measure(state: Record, x: NDArray[np.float64], start: int, count: int) -> None:
    """The work of each sample, for a run of them within one frame."""
    carrier, total, energy, harm = state.carrier, state.sum, state.energy, state.harm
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
        carrier *= state.turn
    state.carrier, state.sum, state.energy, state.harm = carrier, total, energy, harm
    state.last_input, state.last_residual, state.last_change = last_input, last_residual, last_change
    state.passed[0], state.passed[1] = passed, passed_before
    state.filled += count


@step
def _end_frame(state: Record) -> None:
    measured = 2 * state.missing < state.frame_length
    state.gap_frames = 0 if measured else state.gap_frames + 1
    # Hum that stops, as on a railed or disconnected input, must not be replaced by our prediction of it.
    harmful = state.cancelling and state.harm > 0
    astray = abs(state.phase.slope * state.hz_per_slope) > DRIFT_HZ and state.cancelling
    if harmful or astray or state.gap_frames > LONGEST_GAP_FRAMES or not state.energy < 1 / TINY:
        restart(state)
    elif state.patience <= 0:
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
def _learn(state: Record) -> None:
    grid = state.grids[state.grid]
    miss, quietness = state.sum * grid.scale[0], _quietness(state)
    weight = min(1.0, grid.quiet * quietness) ** 2
    _judge(state, miss, weight)
    if state.frames <= SETTLING_FRAMES and not grid.at_nyquist:
        seen = state.amplitude.value + miss
        state.amplitude.value = math.sqrt(power(seen))
        state.carrier *= times(seen + TINY, 1 / (state.amplitude.value + TINY))
        return
    if state.strong:
        learn_harmonics(state, miss, min(1.0, QUIET * quietness) ** 2)
    _correct_fundamental(state, miss, weight)


@inline
def _correct_fundamental(state: Record, miss: complex, weight: float) -> None:
    """The real part of the miss is the amplitude's, and the imaginary part the phase's.

    Near Nyquist the carrier's mirror image mixes the two, so each is cleared of the other's likely share.
    """
    grid, amplitude = state.grids[state.grid], state.amplitude.value
    if grid.at_nyquist:
        correct(state.amplitude, miss.real, weight, 2.0)
    elif grid.image == 0:
        correct(state.amplitude, miss.real, weight, 1.0)
        correct(state.phase, _angle(miss.imag, amplitude), weight, 1.0)
    else:
        image = grid.image * (state.carrier * state.carrier).conjugate()
        along, across, mixed = 1 + image.real, 1 - image.real, image.imag
        from_phase = mixed * share_of(state.phase, weight, across) * state.phase.p00
        from_amplitude = mixed * share_of(state.amplitude, weight, along) * state.amplitude.p00
        correct(state.amplitude, miss.real - from_phase * miss.imag, weight, along - from_phase * mixed)
        angle = _angle(miss.imag - from_amplitude * miss.real, state.amplitude.value)
        correct(state.phase, angle, weight, across - from_amplitude * mixed)


@inline
def _angle(aside: float, amplitude: float) -> float:
    """The phase error that a sideways miss stands for, while it is small; never more than half a radian."""
    return aside * amplitude / (amplitude * amplitude + aside * aside + TINY)


@inline
def _quietness(state: Record) -> float:
    """The background's energy over this frame's: near 0 in a QRS complex."""
    state.recent_energy[state.frames % QUIET_FRAMES] = background = state.energy
    state.frames += 1
    for i in range(QUIET_FRAMES):
        background = min(background, state.recent_energy[i])
    return float((background + TINY) / (state.energy + TINY))


@inline
def _judge(state: Record, miss: complex, weight: float) -> None:
    """Decides whether there is hum. Each frame's vote is bounded, so that no artefact outweighs the rest."""
    before, after = power(state.amplitude.value + miss), power(miss)
    vote = (before - after) / (before + after + TINY)
    state.benefit += (vote - state.benefit) / min(state.frames + 6, 25)
    state.cancelling = state.benefit > (USELESS if state.cancelling else HELPS)
    if state.cancelling:
        state.patience, state.failures = PATIENT_FRAMES, 0
    elif state.benefit < USELESS:
        state.patience -= 1
    state.typical_miss += 0.2 * weight * (after - state.typical_miss)
    margin = CROWDED if state.grids[state.grid].crowded else WEAK if state.strong else STRONG
    state.strong = state.cancelling and state.amplitude.value**2 > margin * state.typical_miss
    state.usual_amplitude += (0.03 if state.strong else 0.3) * (state.amplitude.value - state.usual_amplitude)


@inline
def _steer_carrier(state: Record, last_drift: float) -> None:
    """Sets the carrier on the course that meets the predicted phase in the middle of the next frame."""
    drift = state.phase.slope
    state.carrier *= turn_by(state.phase.value - 0.5 * (last_drift + drift))
    state.carrier = times(state.carrier, 1.5 - 0.5 * power(state.carrier))  # rounding changes its size
    state.turn = state.grids[state.grid].turn * turn_by(drift * state.per_frame_length)
    state.phase.value = 0.0
