"""Arithmetic on complex amplitudes."""

from firmware_sim.core.jit import inline

TINY = 1e-150  # keeps 0 / 0 out of ratios of powers


@inline
def power(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@inline
def times(z: complex, k: float) -> complex:
    """numba would make `k` complex and pay for four products."""
    return complex(z.real * k, z.imag * k)


@inline
def rotation(angle: float) -> complex:
    """exp(i angle) for a small angle, and of size 1 for any."""
    quarter = 0.25 * angle * angle
    return times(complex(1 - quarter, angle), 1 / (1 + quarter))
