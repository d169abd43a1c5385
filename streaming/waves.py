"""QVR on a single wave, and on each P wave of a stream; and how the P wave varies."""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from firmware_sim.analysis.segments import LATEST_REPORT_S, P_END_S, P_START_S, QRS_END_S
from firmware_sim.analysis.stage import WAIT_S
from firmware_sim.core.events import NO_MARK
from firmware_sim.core.structs import Records
from firmware_sim.filters.narrowband import rejected_bins, rejector_init, wave_process
from firmware_sim.presets.table import NU, REJECT_HZ, REJECT_WIDTH_HZ, SEGMENTS, Parameter
from streaming.arguments import Mains, as_samples
from streaming.pipeline import Pipeline, Result

# Fasano, Villani and Vollero's best λ for a very noisy P wave, and the rate that they found it at.
_PAPER_LAM, _PAPER_FS = 524.0, 2048.0

_RATE = Parameter("fs", 360.0, 1, 1e6)
_LAM = Parameter("lam", _PAPER_LAM, 0, 1e12)
_MOST_WORK = 10**8  # samples times rejected bins: some seconds


def smooth_wave(
    wave: ArrayLike,
    fs: float,
    *,
    lam: ArrayLike | None = None,
    reject_hz: float | Sequence[float] = (),
    reject_width_hz: float = REJECT_WIDTH_HZ.default,
    nu: float = NU.default,
) -> NDArray[np.float64]:
    """The exact solution of  (I + Σ λ DᵀD + ν Re WᴴW) x = wave.

    `lam` is λ as it stands in the formula: one number, or one for each pair of neighbouring samples. The
    default suits a very noisy P wave at any rate. W holds the DFT's rows within half of `reject_width_hz` of
    each of `reject_hz`, and at least the nearest.
    """
    q, fs = as_samples(wave), _RATE.checked(fs)
    if q.ndim != 1 or not np.isfinite(q).all():
        raise ValueError("a wave must have the shape (n,), and no sample missing")
    lams = _lams(_PAPER_LAM * (fs / _PAPER_FS) ** 2 if lam is None else lam, len(q))
    rejected_hz, width_hz = REJECT_HZ.checked(reject_hz), REJECT_WIDTH_HZ.checked(reject_width_hz)
    nu, x = NU.checked(nu), np.empty(len(q))
    if len(q):
        bins = rejected_bins(len(q), fs, rejected_hz, width_hz)
        if len(bins) * len(q) > _MOST_WORK:
            raise ValueError(f"{len(q)} samples are too many for one wave: use the qvr preset for a record")
        wave_process(rejector_init(len(q), bins), np.array(q), lams, nu, x)
    return x


def _lams(lam: ArrayLike, length: int) -> NDArray[np.float64]:
    values, lams = np.asarray(lam), np.zeros(length)
    if values.shape not in ((), (length - 1,)):
        raise ValueError(f"lam must be one number or {length - 1} of them, not of the shape {values.shape}")
    lams[:-1] = np.reshape([_LAM.checked(value) for value in values.ravel().tolist()], values.shape)
    return lams


class PWave(NamedTuple):
    """The stretch before one beat where its P wave belongs, smoothed. It is flat if there was none."""

    beat: int  # input index of the R peak
    start: int  # input index of the first sample
    samples: NDArray[np.float64]


class FoundPWave(PWave):
    """A P wave from its onset to its end, smoothed."""

    duration_ms: float
    amplitude: float  # above the line through its ends, in the input's unit


class PWaves:
    """Each beat's own P wave from a stream of one lead, with no averaging over beats.

    The baseline and the mains are removed first. The other keywords are those of `smooth_wave`. A beat is
    left out if samples are missing before it, or if the beat before it lies in the way. With
    `segments="found"` each wave is a `FoundPWave`, and a beat that has none is left out.
    """

    def __init__(
        self,
        fs: float,
        *,
        mains: Mains = "auto",
        lam: float | None = None,
        reject_hz: float | Sequence[float] = (),
        reject_width_hz: float = REJECT_WIDTH_HZ.default,
        nu: float = NU.default,
        segments: Literal["fixed", "found"] = "fixed",
    ) -> None:
        self._finds = SEGMENTS.checked(segments) == "found"
        self._pipeline = Pipeline(fs, preset="baseline", mains=mains, analysis=self._finds)
        self._smooth = partial(
            smooth_wave, fs=fs, lam=lam, reject_hz=reject_hz, reject_width_hz=reject_width_hz, nu=nu
        )
        self._from, self._length = round(P_START_S * fs), round((P_END_S - P_START_S) * fs)
        self._smooth(np.zeros(self._length))  # refuses a bad keyword now, and loads the kernel
        self._keep = math.ceil((LATEST_REPORT_S - P_START_S) * fs)
        self._trace, self._trace_end = np.empty(0), 0
        self._waiting: deque[int] = deque()

    @property
    def delay(self) -> float:
        """The longest that a P wave waits after its beat has been found, in seconds."""
        return self._pipeline.delay + (WAIT_S if self._finds else 0.0)

    def push(self, block: ArrayLike, lead_off: bool = False) -> list[PWave]:
        """Takes the next samples, and returns the P waves that they finish."""
        return self._finished(self._pipeline.push(block, lead_off))

    def flush(self) -> list[PWave]:
        """Ends the stream, and returns the rest."""
        return self._finished(self._pipeline.flush())

    def _finished(self, result: Result) -> list[PWave]:
        trace = np.concatenate([self._trace, result.clean.ravel()])
        self._trace, self._trace_end = trace[-self._keep :].copy(), self._trace_end + len(result.clean)
        start = self._trace_end - len(trace)
        return (
            self._found(result.waves, trace, start)
            if self._finds
            else self._fixed(result.beats, trace, start)
        )

    def _fixed(self, beats: Records, trace: NDArray[np.float64], start: int) -> list[PWave]:
        crowded = beats["rr_ms"] < 1000 * (QRS_END_S - P_START_S)
        self._waiting.extend(beats["sample"][~crowded].tolist())
        waves = []
        while self._waiting and self._waiting[0] + self._from + self._length <= self._trace_end:
            beat = self._waiting.popleft()
            at = beat + self._from - start
            wave = trace[at : at + self._length]
            if at >= 0 and np.isfinite(wave).all():
                waves.append(PWave(beat, beat + self._from, self._smooth(wave)))
        return waves

    def _found(self, records: Records, trace: NDArray[np.float64], start: int) -> list[PWave]:
        waves: list[PWave] = []
        marked = records[records["p_onset"] != NO_MARK][["sample", "p_onset", "p_end", "p_ms", "p_mv"]]
        for beat, onset, end, duration_ms, amplitude in marked.tolist():
            samples = trace[onset - start : end + 1 - start]
            if onset >= start and np.isfinite(samples).all():
                wave = FoundPWave(beat, onset, self._smooth(samples))
                wave.duration_ms, wave.amplitude = duration_ms, amplitude
                waves.append(wave)
        return waves


class Variability(NamedTuple):
    """Of one measure over many beats. A figure is NaN if there are too few."""

    mean: float
    sd: float
    rmssd: float  # the root mean square of the change from one wave to the next


class PWaveVariability(NamedTuple):
    waves: int
    duration_ms: Variability
    amplitude: Variability  # in the input's unit


def p_wave_variability(waves: Records | Iterable[PWave]) -> PWaveVariability:
    """How the P wave changes from beat to beat, in the beats of `analyse` or in what `PWaves` has found."""
    if isinstance(waves, np.ndarray) and {"p_ms", "p_mv"} <= set(waves.dtype.names or ()):
        measured = waves[["p_ms", "p_mv"]].tolist()
    else:
        given = list(waves)
        measured = [(wave.duration_ms, wave.amplitude) for wave in given if isinstance(wave, FoundPWave)]
        if len(measured) < len(given):
            raise ValueError('waves must be the beats of analyse, or come from PWaves(segments="found")')
    durations_ms, amplitudes = (
        np.array([pair for pair in measured if not math.isnan(pair[0])]).reshape(-1, 2).T
    )
    return PWaveVariability(len(durations_ms), _variability(durations_ms), _variability(amplitudes))


def _variability(values: NDArray[np.float64]) -> Variability:
    if len(values) < 2:
        return Variability(float(values[0]) if len(values) else math.nan, math.nan, math.nan)
    return Variability(
        float(values.mean()), float(values.std(ddof=1)), math.sqrt(np.mean(np.diff(values) ** 2))
    )
