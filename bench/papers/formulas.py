"""The papers' formulas over a whole record, and hum, by NumPy and SciPy alone. The tests use them too."""

import numpy as np
from scipy.linalg import dft
from scipy.optimize import lsq_linear


def dense_qvr(q, lam, nu=0.0, rows=()):
    """(I + Σ λ DᵀD + ν Re WᴴW)⁻¹ q, where W holds these rows of the unitary DFT."""
    ties = np.broadcast_to(lam, len(q) - 1)
    system = np.diag(1 + np.append(ties, 0) + np.append(0, ties)) - np.diag(ties, 1) - np.diag(ties, -1)
    if len(rows):
        w = dft(len(q), scale="sqrtn")[rows]
        system += nu * (w.conj().T @ w).real
    return np.linalg.solve(system, q)


def rows_near(n, fs, frequencies, width_hz):
    hz = abs(np.fft.fftfreq(n, 1 / fs))
    return np.flatnonzero((abs(hz[:, None] - frequencies) <= width_hz / 2 + 1e-9).any(axis=1))


def published_qvr(x, fs, peaks, nu=0.0, rows=()):
    """Villani and Fasano's two steps with their settings, and our segments."""
    lam = np.full(len(x), 3.0)
    rr_s = np.diff(peaks, prepend=peaks[0] - fs) / fs
    for value, from_s, to_s in (1, 0.12, 0.42 * np.sqrt(rr_s)), (1, -0.27, -0.07), (0, -0.05, 0.07):
        for start, stop in zip(peaks + round(from_s * fs), peaks + np.round(to_s * fs), strict=True):
            lam[max(start, 0) : max(int(stop), 0)] = value
    levelled = x - dense_qvr(x, (fs / (2 * np.pi * 0.955)) ** 2)
    return dense_qvr(levelled, lam[:-1] * (fs / 360) ** 2, nu, rows)


def exact_tvd(y, lam):
    """By the dual problem: x = y − Dᵀu, for the u within ±λ that makes x shortest."""
    transposed = np.diff(np.eye(len(y)), 2, axis=0).T
    return y - transposed @ lsq_linear(transposed, y, (-lam, lam), tol=1e-14, max_iter=500).x


def wandering_hum(length, fs, hz, peak_mv, period_s=np.inf, harmonics=()):
    """Hum that wanders 0.5 Hz to each side."""
    time_s = np.arange(length) / fs
    phase = 1 + 2 * np.pi * np.cumsum(hz + 0.5 * np.sin(2 * np.pi * time_s / period_s)) / fs
    return peak_mv * sum(share * np.sin(k * phase + k * k) for k, share in enumerate([1, *harmonics], 1))
