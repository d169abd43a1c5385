"""A change of sample rate, on a stream."""

import math

import numpy as np

from drivers.source import Samples

_LOBES = 12  # of the sinc on each side
_PHASES = 1024  # positions between two input samples that have their own weights
_KAISER_BETA = 7.0  # about 70 dB of rejection
_BATCH_TAPS = 1 << 18  # bounds the working memory


class Resampler:
    """Band-limited resampling by any ratio, with no shift in time: output k stands at k / fs_out.

    Blocks have shape (n, channels), and any split gives the same output. An output is missing (NaN) where
    the input nearest to it is, so a gap keeps its length.
    """

    def __init__(self, fs_in: float, fs_out: float, channels: int = 1) -> None:
        self._stride = fs_in / fs_out
        stretch = max(1.0, self._stride)  # going down, the sinc widens to keep aliases out
        self._reach = math.ceil(_LOBES * stretch)
        self._offsets = np.arange(-self._reach, self._reach + 1)
        distance = self._offsets - np.linspace(-0.5, 0.5, _PHASES + 1)[:, None]
        taper = np.i0(_KAISER_BETA * np.sqrt(1 - (distance / (self._reach + 1)) ** 2))
        weights = np.sinc(distance / stretch) * taper
        self._weights = weights / weights.sum(axis=1, keepdims=True)
        self._margin = np.full((self._reach, channels), np.nan)
        self._held = self._margin
        self._held_from = -self._reach  # the input index of the first held sample
        self._produced = 0

    def output_length(self, input_length: int) -> int:
        """How many outputs have their nearest input among the first `input_length`."""
        return max(0, math.ceil((input_length - 0.5) / self._stride - 1e-6))

    def push(self, samples: Samples) -> Samples:
        """The outputs that these samples complete."""
        self._held = np.concatenate([self._held, samples])
        stop = self.output_length(self._held_from + len(self._held) - self._reach)
        batch = max(1, _BATCH_TAPS // (len(self._offsets) * samples.shape[1]))
        pieces = [self._outputs(at, min(at + batch, stop)) for at in range(self._produced, stop, batch)]
        self._produced = stop
        spent = max(0, math.floor(stop * self._stride) - self._reach - self._held_from)
        self._held = self._held[spent:]
        self._held_from += spent
        return np.concatenate([self._held[:0], *pieces])

    def flush(self) -> Samples:
        """The last outputs, at the end of the stream."""
        return self.push(self._margin)

    def _outputs(self, start: int, stop: int) -> Samples:
        position = np.arange(start, stop) * self._stride
        nearest = np.floor(position + 0.5).astype(np.int64)
        phase = np.rint((position - nearest + 0.5) * _PHASES).astype(np.int64)
        centre = nearest - self._held_from
        windows = self._held.T[:, centre[:, None] + self._offsets]
        # Beside a gap or an end, the nearest sample stands in for those that are missing.
        windows = np.where(np.isnan(windows), self._held.T[:, centre, None], windows)
        outputs: Samples = np.ascontiguousarray(windows * self._weights[phase]).sum(axis=2).T
        return outputs
