"""Follows a slowly changing quantity from one measurement a frame: a Kalman filter that tunes its own speed.

The unit of time is a frame, and the unit of variance is that of a measurement with weight 1.
"""

import math

from firmware_sim.core.jit import inline
from firmware_sim.core.structs import F64

# Bandwidths, in radians a frame. Wider follows a faster wander, and takes more of the ECG for hum.
NARROWEST, FIRST, WIDEST = 0.03, 0.2, 0.7
TUNING_RATE = 0.06  # about how far the bandwidth may change in a frame; higher makes it jitter
NARROWING = 0.4  # with nothing to follow, the bandwidth sinks: the faster, the wider it is


class Kalman:
    value: F64
    slope: F64
    acceleration: F64
    p00: F64  # the covariance of these three
    p01: F64
    p02: F64
    p11: F64
    p12: F64
    p22: F64
    bandwidth: F64
    widest: F64
    last_innovation: F64
    innovation_power: F64  # a running mean


@inline
def kalman_init(f: Kalman, widest: float) -> None:
    f.value = f.slope = f.acceleration = f.last_innovation = f.innovation_power = 0.0
    f.p00, f.p11, f.p22 = 10.0, 0.3, 0.003
    f.p01 = f.p02 = f.p12 = 0.0
    f.bandwidth, f.widest = FIRST, widest


@inline
def unit_gain(f: Kalman, weight: float, sensitivity: float) -> float:
    """The Kalman gain for each unit of covariance."""
    return float(weight / (weight * sensitivity * f.p00 + 1))


@inline
def correct(f: Kalman, innovation: float, weight: float, sensitivity: float) -> None:
    """Takes a measurement that lies `innovation / sensitivity` from the value."""
    gain = unit_gain(f, weight, sensitivity)
    f.value += gain * f.p00 * innovation
    f.slope += gain * f.p01 * innovation
    f.acceleration += gain * f.p02 * innovation
    k0, k1, k2 = gain * sensitivity * f.p00, gain * sensitivity * f.p01, gain * sensitivity * f.p02
    f.p11, f.p12, f.p22 = f.p11 - k1 * f.p01, f.p12 - k1 * f.p02, f.p22 - k2 * f.p02
    f.p00, f.p01, f.p02 = f.p00 * (1 - k0), f.p01 * (1 - k0), f.p02 * (1 - k0)

    # Innovations that correlation mean that the filter lags; those that alternate, that it chases noise.
    innovation *= math.sqrt(weight)
    f.innovation_power += 0.2 * (innovation * innovation - f.innovation_power)
    correlation = innovation * f.last_innovation / (f.innovation_power + 1e-300)
    tuned = f.bandwidth * (1 + TUNING_RATE * (correlation - NARROWING * f.bandwidth))
    f.bandwidth = min(f.widest, max(NARROWEST, tuned))
    f.last_innovation = innovation


@inline
def predict(f: Kalman) -> None:
    """Moves on by a frame."""
    f.value += f.slope + 0.5 * f.acceleration
    f.slope += f.acceleration
    f.p00 += 2 * f.p01 + f.p02 + f.p11 + f.p12 + 0.25 * f.p22
    f.p01 += f.p02 + f.p11 + 1.5 * f.p12 + 0.5 * f.p22
    f.p02 += f.p12 + 0.5 * f.p22
    f.p11 += 2 * f.p12 + f.p22
    f.p12 += f.p22
    f.p22 += (f.bandwidth * f.bandwidth * f.bandwidth) ** 2
