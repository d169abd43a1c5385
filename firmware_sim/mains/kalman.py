"""Follows a slowly changing quantity from one measurement a frame: a Kalman filter that tunes its own speed.

The unit of time is a frame, and the unit of variance is that of a measurement with weight 1.
"""

import math

import numpy as np

from firmware_sim.core.jit import Record, inline

NARROWEST, FIRST, WIDEST = 0.03, 0.2, 0.7  # bandwidths, in radians a frame
TUNING_RATE = 0.06
NARROWING = 0.4  # with nothing to follow, the bandwidth sinks: the faster, the wider it is

TREND = np.dtype(
    [(name, np.float64) for name in ("value", "slope", "bend")]
    + [(name, np.float64) for name in ("p00", "p01", "p02", "p11", "p12", "p22")]  # their covariance
    + [(name, np.float64) for name in ("bandwidth", "widest", "last_miss", "typical_miss")],
    align=True,
)


@inline
def restart_trend(trend: Record, widest: float) -> None:
    trend.value = trend.slope = trend.bend = trend.last_miss = trend.typical_miss = 0.0
    trend.p00, trend.p11, trend.p22 = 10.0, 0.3, 0.003
    trend.p01 = trend.p02 = trend.p12 = 0.0
    trend.bandwidth, trend.widest = FIRST, widest


@inline
def share_of(trend: Record, weight: float, sensitivity: float) -> float:
    """The Kalman gain for each unit of covariance."""
    return float(weight / (weight * sensitivity * trend.p00 + 1))


@inline
def correct(trend: Record, miss: float, weight: float, sensitivity: float) -> None:
    """Takes a measurement that missed the value by `miss / sensitivity`."""
    t = trend
    share = share_of(t, weight, sensitivity)
    t.value += share * t.p00 * miss
    t.slope += share * t.p01 * miss
    t.bend += share * t.p02 * miss
    k0, k1, k2 = share * sensitivity * t.p00, share * sensitivity * t.p01, share * sensitivity * t.p02
    t.p11, t.p12, t.p22 = t.p11 - k1 * t.p01, t.p12 - k1 * t.p02, t.p22 - k2 * t.p02
    t.p00, t.p01, t.p02 = t.p00 * (1 - k0), t.p01 * (1 - k0), t.p02 * (1 - k0)

    # Misses that repeat mean that the filter lags; misses that alternate, that it chases noise.
    miss *= math.sqrt(weight)
    t.typical_miss += 0.2 * (miss * miss - t.typical_miss)
    repeat = miss * t.last_miss / (t.typical_miss + 1e-300)
    t.bandwidth = min(
        t.widest, max(NARROWEST, t.bandwidth * (1 + TUNING_RATE * (repeat - NARROWING * t.bandwidth)))
    )
    t.last_miss = miss


@inline
def predict(trend: Record) -> None:
    """Moves on by a frame."""
    t = trend
    t.value += t.slope + 0.5 * t.bend
    t.slope += t.bend
    t.p00 += 2 * t.p01 + t.p02 + t.p11 + t.p12 + 0.25 * t.p22
    t.p01 += t.p02 + t.p11 + 1.5 * t.p12 + 0.5 * t.p22
    t.p02 += t.p12 + 0.5 * t.p22
    t.p11 += 2 * t.p12 + t.p22
    t.p12 += t.p22
    t.p22 += (t.bandwidth * t.bandwidth * t.bandwidth) ** 2
