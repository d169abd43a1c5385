"""A synthetic ECG whose R peaks are known, after McSharry, Clifford, Tarassenko and Smith (2003).

Their model drives the trace with five Gaussian events (P, Q, R, S, T) on a cycle whose length swings with
breathing and with blood pressure. Integrated, each event is a Gaussian bump, which is the form used here.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.source import Block, Channel, Samples, Source, StreamInfo

LOWEST_BPM, HIGHEST_BPM = 30, 240

# Each wave's angle on the cycle (degrees), push and width (radians) at 60 bpm.
_WAVES = {
    "P": (-70, 1.2, 0.25),
    "Q": (-15, -5.0, 0.1),
    "R": (0, 30.0, 0.1),
    "S": (15, -7.5, 0.1),
    "T": (100, 0.75, 0.4),
}
_R_HEIGHT_MV = 1.1
_SHAPE_STEP_S = 1e-4
_RHYTHM_HZ = (0.1, 0.1, 0.25, 0.25, 0.25, 0.25)  # Mayer waves, with half the power of breathing
_RR_SPREAD = 0.025  # standard deviation of the R-R interval, as a share of its mean
_WANDER_HZ = (0.07, 0.18, 0.3)
_MUSCLE_PEAK_HZ = 80.0
_BLOCK_S = 1.0


def _beat_shape(rr_s: float) -> tuple[Samples, Samples]:
    """One beat: times from its R peak, and millivolts."""
    times_s = np.arange(-rr_s, rr_s, _SHAPE_STEP_S)
    shape = np.zeros_like(times_s)
    for wave, (degrees, push, width) in _WAVES.items():
        if wave in "PT":
            centre_stretch, width_stretch = rr_s**0.75, math.sqrt(rr_s)
        else:  # unlike the published model's, a real QRS does not widen as the heart slows
            centre_stretch = width_stretch = math.sqrt(min(rr_s, 0.8))
        distance = (times_s - degrees / 360 * centre_stretch) / (width / math.tau * width_stretch)
        shape += push * width**2 * np.exp(-0.5 * distance**2)
    return times_s - times_s[shape.argmax()], shape * _R_HEIGHT_MV / shape.max()


def _muscle_taps(fs: float) -> Samples:
    """A filter of unit power gain that gives white noise the broad hump of a surface EMG."""
    width_samples = max(fs / (math.tau * _MUSCLE_PEAK_HZ), 0.5)
    reach = math.ceil(4 * width_samples)
    position = np.arange(-reach, reach + 1) / width_samples
    taps: Samples = position * np.exp(-0.5 * position**2)
    return taps / np.linalg.norm(taps)


class _Tones:
    """Sinusoids near the given frequencies, detuned so that their sum never repeats."""

    def __init__(self, near_hz: tuple[float, ...], random: np.random.Generator) -> None:
        self.radians_per_s = math.tau * np.array(near_hz) * random.uniform(0.85, 1.15, len(near_hz))
        self._phases = random.uniform(0, math.tau, len(near_hz))

    def at(self, times_s: Samples) -> Samples:
        """A column for each tone."""
        tones: Samples = np.sin(times_s[:, None] * self.radians_per_s + self._phases)
        return tones


class SyntheticEcg:
    """An endless ECG in millivolts, read in pieces of any size.

    `wander_mv` and `hum_mv` are peak amplitudes, and `muscle_mv` is an RMS. The same seed gives the same
    heartbeats whatever the noise and the sample rate.
    """

    def __init__(
        self,
        fs: float,
        *,
        heart_rate_bpm: float = 72,
        seed: int = 0,
        wander_mv: float = 0,
        hum_mv: float = 0,
        hum_hz: float = 50,
        muscle_mv: float = 0,
    ) -> None:
        if not 0 < fs < math.inf:
            raise ValueError(f"fs must be above 0 Hz, not {fs:g}")
        if not LOWEST_BPM <= heart_rate_bpm <= HIGHEST_BPM:
            raise ValueError(f"heart_rate_bpm must be {LOWEST_BPM} to {HIGHEST_BPM}, not {heart_rate_bpm:g}")
        self.fs = fs
        self.position = 0  # index of the next sample
        self._rr_s = 60 / heart_rate_bpm
        self._shape = _beat_shape(self._rr_s)
        self._wander_mv, self._muscle_mv = wander_mv, muscle_mv
        self._hum_mv, self._hum_hz = hum_mv, hum_hz
        self._random = np.random.default_rng(seed)
        self._rhythm = _Tones(_RHYTHM_HZ, self._random)
        self._wander = _Tones(_WANDER_HZ, self._random)
        self._muscle_taps = _muscle_taps(fs)
        self._white_tail = self._random.standard_normal(len(self._muscle_taps) - 1)

    def read(self, count: int) -> Samples:
        """The next `count` samples."""
        if count == 0:
            return np.empty(0)
        times_s = np.arange(self.position, self.position + count) / self.fs
        self.position += count
        beats_s = self._beats_around(times_s[0], times_s[-1])
        following = np.searchsorted(beats_s, times_s)
        signal = np.interp(times_s - beats_s[following - 1], *self._shape)
        signal += np.interp(times_s - beats_s[following], *self._shape)
        if self._wander_mv:
            signal += self._wander_mv * self._wander.at(times_s).mean(axis=1)
        if self._hum_mv:
            signal += self._hum_mv * np.sin(math.tau * self._hum_hz * times_s)
        if self._muscle_mv:
            white = np.concatenate([self._white_tail, self._random.standard_normal(count)])
            self._white_tail = white[count:]
            signal += self._muscle_mv * np.convolve(white, self._muscle_taps, "valid")
        return signal

    def r_peaks(self, start: int, stop: int) -> NDArray[np.int64]:
        """The sample nearest to each R peak, from index `start` up to `stop`."""
        peaks = np.rint(self._beats_around(start / self.fs, stop / self.fs) * self.fs).astype(np.int64)
        return peaks[(start <= peaks) & (peaks < stop)]

    def _beats_around(self, first_s: float, last_s: float) -> Samples:
        """The times of the R peaks in a span, and of at least one on either side."""
        numbers = np.arange(first_s // self._rr_s - 3, last_s // self._rr_s + 4)
        # Each beat is displaced from a metronome, so any stretch can be made without those before it.
        metronome_s = (numbers + 0.5) * self._rr_s
        swing_s = _RR_SPREAD * math.sqrt(2 / len(_RHYTHM_HZ)) / self._rhythm.radians_per_s
        displacement_s = (self._rhythm.at(metronome_s) - self._rhythm.at(np.zeros(1))) * swing_s
        beats_s: Samples = metronome_s + displacement_s.sum(axis=1)
        return beats_s


def synthetic_ecg(duration_s: float, fs: float, **options: Any) -> tuple[Samples, NDArray[np.int64]]:
    """A whole signal in millivolts, and the indices of its R peaks. The options are `SyntheticEcg`'s."""
    ecg = SyntheticEcg(fs, **options)
    length = round(duration_s * fs)
    return ecg.read(length), ecg.r_peaks(0, length)


class SyntheticSource(Source):
    """An unpaced source, endless without a duration. The options are `SyntheticEcg`'s."""

    def __init__(self, duration_s: float | None = None, fs: float = 250, **options: Any) -> None:
        self.ecg = SyntheticEcg(fs, **options)
        length = None if duration_s is None else round(duration_s * fs)
        self.info = StreamInfo("synthetic ECG", fs, (Channel("ECG"),), length=length)

    def blocks(self) -> Iterator[Block]:
        size = math.ceil(_BLOCK_S * self.info.fs)
        length = self.info.length
        while length is None or self.ecg.position < length:
            count = size if length is None else min(size, length - self.ecg.position)
            yield Block(self.ecg.read(count)[:, None])
