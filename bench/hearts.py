"""Synthetic hearts for the sweep: any rate, QRS width and shape, with the true time of each beat."""

from dataclasses import dataclass

import numpy as np

# Each QRS is a sum of Gaussians: (centre, height, standard deviation), with times as shares of its width.
QRS_SHAPES = {
    "qRs": ((-0.3, -0.1, 0.08), (0.0, 1.0, 0.11), (0.3, -0.25, 0.09)),
    "R": ((0.0, 1.0, 0.19),),
    "QS": ((0.0, -1.0, 0.19),),
    "RS": ((-0.2, 0.7, 0.12), (0.18, -0.7, 0.13)),
    "rS": ((-0.28, 0.25, 0.08), (0.08, -1.0, 0.16)),
    "rSR'": ((-0.32, 0.4, 0.07), (-0.1, -0.4, 0.07), (0.2, 1.0, 0.12)),
    "notched": ((-0.3, 0.75, 0.08), (-0.12, 0.6, 0.1), (0.1, 0.55, 0.11), (0.3, 0.6, 0.08)),
}


@dataclass(frozen=True)
class Heart:
    """Heights are shares of the QRS's largest wave. A negative T wave points away from that wave."""

    bpm: float = 70
    qrs_ms: float = 90
    shape: str = "qRs"
    p_height: float = 0.15
    t_height: float = 0.3
    height_mv: float = 1.0

    def waves(self):
        """(seconds from the middle of the QRS, millivolts, standard deviation in seconds) of each wave."""
        rr_s, qrs_s = 60 / self.bpm, self.qrs_ms / 1000
        # The QT interval follows Fridericia's rule, grows with the QRS, and ends before the next beat.
        qt_s = min(0.40 * rr_s ** (1 / 3) + 0.6 * (qrs_s - 0.09), 0.52, 0.95 * rr_s)
        t_sigma_s = max(0.16 * (qt_s - qrs_s), 0.028)
        t_peak_s = max(qt_s - qrs_s / 2 - 2 * t_sigma_s, qrs_s / 2 + t_sigma_s / 2)
        qrs = [(centre * qrs_s, height, sigma * qrs_s) for centre, height, sigma in QRS_SHAPES[self.shape]]
        side = np.sign(max(qrs, key=lambda wave: abs(wave[1]))[1])
        p_wave = (-qrs_s / 2 - min(0.12, 0.06 + 0.08 * rr_s), self.p_height, 0.021)
        waves = [p_wave, *qrs, (t_peak_s, side * self.t_height, t_sigma_s)]
        return [(at_s, height * self.height_mv, sigma_s) for at_s, height, sigma_s in waves]

    def beat_times(self, first_s, end_s, rng):
        """The intervals vary by 2 %, as those of a steady rhythm do."""
        count = int((end_s - first_s) * self.bpm / 60 * 1.1) + 2
        times_s = first_s + np.cumsum([0, *(60 / self.bpm * rng.uniform(0.98, 1.02, count))])
        return times_s[times_s < end_s]

    def draw(self, x, fs, times_s):
        """Adds the beats to x. Breathing varies their size by 5 %."""
        near = np.rint(times_s * fs).astype(int)[:, None] + np.arange(-int(0.35 * fs), int(0.7 * fs))
        from_beat_s = near / fs - times_s[:, None]
        beats = sum(
            mv * np.exp(-0.5 * ((from_beat_s - at_s) / sigma_s) ** 2) for at_s, mv, sigma_s in self.waves()
        )
        beats *= 1 + 0.05 * np.sin(2 * np.pi * 0.25 * times_s[:, None])
        inside = (near >= 0) & (near < len(x))
        x += np.bincount(near[inside], beats[inside], len(x))
