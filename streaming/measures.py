"""How near a cleaned trace is to a known reference: the measures that the papers use.

Each takes arrays of one shape, and leaves out the samples that are missing from any of them.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streaming.arguments import as_samples

__all__ = ["correlation", "largest_error", "mse", "peak_snr_db", "snr_db", "snr_gain_db"]


def snr_db(reference: ArrayLike, estimate: ArrayLike) -> float:
    """The reference's variance over the error's. An offset counts neither as signal nor as error."""
    true, found = _common(reference, estimate)
    return _db(true.var(), (found - true).var())


def snr_gain_db(reference: ArrayLike, noisy: ArrayLike, cleaned: ArrayLike) -> float:
    """The SNR after cleaning less the SNR before."""
    true, before, after = _common(reference, noisy, cleaned)
    return _db((before - true).var(), (after - true).var())


def peak_snr_db(reference: ArrayLike, estimate: ArrayLike) -> float:
    """The square of the reference's largest magnitude over the mean squared error."""
    true, found = _common(reference, estimate)
    return _db(np.max(true**2), mse(true, found))


def mse(reference: ArrayLike, estimate: ArrayLike) -> float:
    """The mean squared error."""
    true, found = _common(reference, estimate)
    return float(np.mean((found - true) ** 2))


def largest_error(reference: ArrayLike, estimate: ArrayLike) -> float:
    """The largest absolute error."""
    true, found = _common(reference, estimate)
    return float(np.max(abs(found - true)))


def correlation(reference: ArrayLike, estimate: ArrayLike) -> float:
    """Pearson's coefficient; NaN if either is constant."""
    true, found = _common(reference, estimate)
    if np.ptp(true) == 0 or np.ptp(found) == 0:
        return float("nan")
    return float(np.corrcoef(true, found)[0, 1])


def _common(*traces: ArrayLike) -> list[NDArray[np.float64]]:
    arrays = [as_samples(trace) for trace in traces]
    if len({array.shape for array in arrays}) > 1:
        raise ValueError(f"the traces must have one shape, not {' and '.join(str(a.shape) for a in arrays)}")
    if arrays[0].shape[1:] not in ((), (1,)):
        raise ValueError(f"measure one lead at a time: the traces have the shape {arrays[0].shape}")
    present = np.isfinite(arrays).all(axis=0)
    if not present.any():
        raise ValueError("the traces have no sample in common that is not missing")
    return [array[present] for array in arrays]


def _db(power: float, noise_power: float) -> float:
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(10 * np.log10(np.float64(power) / noise_power))
