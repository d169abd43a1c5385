"""The block engine: samples go in as they arrive, and the clean trace and the beats come out."""

import importlib
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np
from numpy.typing import ArrayLike, NDArray

from firmware_sim.chain.block import ALL_STAGES, DENOISER, DETECTOR, LEAD_OFF, MAINS
from firmware_sim.chain.stream import Design, new_stream
from firmware_sim.core.events import BEAT, STATE_CHANGE, SignalState
from firmware_sim.core.structs import Records, Samples
from firmware_sim.detector.float_input import most_beats, most_changes
from firmware_sim.mains import new_mains
from firmware_sim.presets.table import DEFAULT_PRESET, Parameter, preset_named
from streaming.arguments import Mains, as_beats, as_samples, checked_mains
from streaming.compile_time import noting_compile_time

_RATE = Parameter("fs", 360.0, 40, 20_000)
_LEADS = Parameter("leads", 1, 1, 256)
_FIRST_SAMPLE = Parameter("first_sample", 0, 0, 2**52)
_STAGES = (("call", 0), ("detector", DETECTOR), ("mains", MAINS), ("denoiser", DENOISER))

# A longer block borrows room for its beats, so that one large block does not grow the pipeline for good.
_USUAL_BLOCK_S = 10
# A long recording goes in pieces, which stay in the processor's cache and let Ctrl-C through.
_CACHED_SAMPLES = 2**15

# Each preset's machine code. Calling it directly saves numba's look at every argument's type in every block.
_KERNELS: dict[str, Callable[..., tuple[int, int]]] = {}

_NO_BEATS = np.empty(0, BEAT)
_NO_CHANGES = np.empty(0, STATE_CHANGE)


class Result(NamedTuple):
    """What one call finished. The arrays are the caller's to keep."""

    clean: Samples  # the next clean samples, shaped like the input
    beats: Records  # the beats decided in this call; "sample" is the R peak's input index
    states: Records  # from "sample" on, the signal is in "state", a SignalState


class Pipeline:
    """Cleans an ECG and finds its beats, block by block, in fixed memory.

    Any split of the input into blocks gives the same output, bit for bit. Beats are looked for in
    `beat_lead`; if that is None, the caller gives them to `push`. Other keywords go to the preset.
    """

    def __init__(
        self,
        fs: float,
        *,
        preset: str = DEFAULT_PRESET,
        mains: Mains = "auto",
        leads: int = 1,
        beat_lead: int | None = 0,
        **parameters: float | str,
    ) -> None:
        self._fs = _RATE.checked(fs)
        self._leads = int(_LEADS.checked(leads))
        self._mains = checked_mains(mains)
        self._preset = preset_named(preset)
        self._parameters = self._preset.checked(parameters)
        if beat_lead is not None:
            beat_lead = int(Parameter("beat_lead", 0, 0, self._leads - 1).checked(beat_lead))
        self._beat_lead = beat_lead
        self.reset()

        if preset not in _KERNELS:
            process, samples = importlib.import_module(self._preset.module).process, np.empty(0)
            arguments = (samples, samples, ALL_STAGES, *self._state, *self._room)
            with noting_compile_time(preset):
                _KERNELS[preset] = process.compile(tuple(numba.typeof(argument) for argument in arguments))
        self._process = _KERNELS[preset]

    def reset(self, first_sample: int = 0) -> None:
        """Forgets everything and starts a new stream, whose samples are numbered from `first_sample`."""
        start = int(_FIRST_SAMPLE.checked(first_sample))
        module = importlib.import_module(self._preset.module)
        design: Design = module.design(self._fs, self._leads, **self._parameters)
        if not design.detects and self._beat_lead != 0:
            raise ValueError(f"the {self._preset.name} preset picks its own leads: leave beat_lead out")
        stream, rings = new_stream(design, self._fs, self._leads, start)
        stream["beat_lead"] = self._beat_lead if design.detects and self._beat_lead is not None else -1
        stream["beats_given"] = self._beat_lead is None
        stream["cancels_mains"] = design.cancels_mains and self._mains != "off"
        mains = new_mains(self._fs, "auto" if self._mains == "off" else self._mains, self._leads)

        self._design, self._stream = design, stream
        self._state = (stream, mains, rings, design.memory)
        self._hop, self._lag = design.hop, design.lag
        self._now = self._emitted = start
        self._usual_block = int(_USUAL_BLOCK_S * self._fs)
        self._room = self._room_for(self._usual_block)
        self._in_columns = self._leads > 1
        self._ended = False

    def push(self, block: ArrayLike, lead_off: bool = False, *, beats: ArrayLike | None = None) -> Result:
        """Takes the next samples, of shape (n,) or (n, leads), with NaN for a missing one.

        `lead_off` says that an electrode was off throughout. With `beat_lead=None`, `beats` are the R peaks
        that lie in this block, as input indices or as another pipeline's beats.
        """
        samples = self._interleaved(block)
        count = len(samples) // self._leads
        room = self._room if count <= self._usual_block else self._room_for(count)
        if beats is not None or self._beat_lead is None:
            room = self._room_holding(beats, count)
        clean = np.empty(self._advance_clock(count) * self._leads)
        flags = ALL_STAGES | LEAD_OFF if lead_off else ALL_STAGES
        return self._result(clean, room, self._process(samples, clean, flags, *self._state, *room))

    def flush(self) -> Result:
        """Ends the stream, and returns the rest of the clean trace and the last beats."""
        clean = np.empty((self._now - self._emitted) * self._leads)
        if self._ended:
            return self._result(clean, self._room, (0, 0))
        self._stream["end"], self._stream["beats_found"] = self._now, 0
        self._emitted, self._ended = self._now, True
        missing = np.full((self._lag + self._hop) * self._leads, np.nan)
        room = self._room_for(0)
        return self._result(clean, room, self._process(missing, clean, ALL_STAGES, *self._state, *room))

    def push_in_stages(self, block: ArrayLike, lap: Callable[[str], object]) -> Result:
        """Does what `push` does, for a profiler: calls `lap` with each stage's name as that stage ends.

        There is a round of stages for each hop that the block touches. "prepare" is this method's own
        work, and "call" is a call of the kernel that does nothing.
        """
        if self._beat_lead is None:
            raise ValueError("only a pipeline that finds its own beats can be run in stages")
        samples = self._interleaved(block)
        results: list[Result] = []
        while len(samples) or not results:
            count = min(len(samples) // self._leads, self._hop - self._now % self._hop)
            piece, samples = samples[: count * self._leads], samples[count * self._leads :]
            clean = np.empty(self._advance_clock(count) * self._leads)
            lap("prepare")
            for name, flags in _STAGES:
                counts = self._process(piece, clean, flags, *self._state, *self._room)
                lap(name)
            results.append(self._result(clean, self._room, counts))
        return results[0] if len(results) == 1 else Result(*map(np.concatenate, zip(*results, strict=True)))

    @property
    def fs(self) -> float:
        """The sample rate, in hertz."""
        return self._fs

    @property
    def delay(self) -> float:
        """The longest that a sample waits for its clean value, in seconds."""
        return (self._lag + self._hop - 1) / self._fs

    @property
    def state(self) -> SignalState:
        """How far the signal can be trusted now."""
        return SignalState(self._stream["tracker"]["state"][0])

    @property
    def heart_rate_bpm(self) -> float | None:
        """The heart rate, or None while the signal does not support one."""
        rate = float(self._stream["tracker"]["heart_rate_bpm"][0])
        return None if math.isnan(rate) else rate

    @property
    def settings(self) -> dict[str, Any]:
        """The keywords that make this pipeline again, defaults included."""
        chosen = {"preset": self._preset.name, "mains": self._mains, "leads": self._leads}
        return chosen | {"beat_lead": self._beat_lead} | self._parameters

    @property
    def state_bytes(self) -> int:
        """The size of everything that the kernel works in. It never changes."""
        return _bytes_in((self._state, self._room))

    def template(self, lead: int = 0) -> Samples | None:
        """The dominant beat's present template, sampled at `fs`; None if there is none."""
        lead = int(Parameter("lead", 0, 0, self._leads - 1).checked(lead))
        return self._design.template(self._design.memory, lead) if self._design.template else None

    def _interleaved(self, block: ArrayLike) -> Samples:
        if self._ended:
            raise ValueError("the stream was flushed: call reset() to start another")
        samples: Samples = as_samples(block)
        if samples.ndim == 2 and samples.shape[1] == self._leads:
            self._in_columns = True
        elif samples.ndim == 1 and self._leads == 1:
            self._in_columns = False
        elif samples.shape != (0,):
            shape = "(n,) or (n, 1)" if self._leads == 1 else f"(n, {self._leads})"
            raise ValueError(f"with leads={self._leads} a block has the shape {shape}, not {samples.shape}")
        return samples.ravel()

    def _advance_clock(self, count: int) -> int:
        """How many clean samples this many more input samples finish."""
        self._now = now = self._now + count
        finished = now - now % self._hop - self._lag - self._emitted
        if finished <= 0:
            return 0
        self._emitted += finished
        return finished

    def _room_for(self, count: int) -> tuple[Records, Records]:
        count += self._lag + self._hop  # a preset may detect on a signal that trails the input
        beats, changes = most_beats(count, self._fs), most_changes(count, self._fs)
        return np.zeros(beats, BEAT), np.zeros(changes, STATE_CHANGE)

    def _room_holding(self, beats: ArrayLike | None, count: int) -> tuple[Records, Records]:
        if self._beat_lead is not None:
            raise ValueError("this pipeline finds its own beats: make it with beat_lead=None to give them")
        given = as_beats(() if beats is None else beats, self._now + count, self._last_beat(), self._fs)
        self._stream["beats_found"] = len(given)
        return given, _NO_CHANGES

    def _last_beat(self) -> int | None:
        stream = self._stream[0]
        count, recent = stream["beat_count"], stream["beats"]
        return int(recent["sample"][(count - 1) % len(recent)]) if count else None

    def _result(self, clean: Samples, room: tuple[Records, Records], counts: tuple[int, int]) -> Result:
        beats, changes = counts
        return Result(
            clean.reshape(-1, self._leads) if self._in_columns else clean,
            room[0][:beats].copy() if beats else _NO_BEATS,
            room[1][:changes].copy() if changes else _NO_CHANGES,
        )


def _bytes_in(memory: NDArray[Any] | tuple[Any, ...]) -> int:
    return sum(map(_bytes_in, memory)) if isinstance(memory, tuple) else memory.nbytes


def clean(
    x: ArrayLike, fs: float, preset: str = DEFAULT_PRESET, *, beats: ArrayLike | None = None, **settings: Any
) -> NDArray[np.float64]:
    """The clean trace of a whole recording, of shape (n,) or (n, leads). The keywords are Pipeline's.

    `beats` are R-peak indices to use in place of the detector's.
    """
    samples = as_samples(x)
    if samples.ndim == 2 and 0 < len(samples) < _LEADS.high < samples.shape[1]:
        raise ValueError(f"x must have the shape (n,) or (n, leads), not {samples.shape}: transpose it")
    settings.setdefault("leads", samples.shape[1] if samples.ndim == 2 else 1)
    if beats is not None:
        settings["beat_lead"] = None
    pipeline = Pipeline(fs, preset=preset, **settings)
    if beats is not None or samples.size <= _CACHED_SAMPLES:
        return np.concatenate([pipeline.push(samples, beats=beats).clean, pipeline.flush().clean])
    cleaned, done, rows = np.empty(samples.shape), 0, _CACHED_SAMPLES * len(samples) // samples.size + 1
    for first in range(0, len(samples), rows):
        piece = pipeline.push(samples[first : first + rows]).clean
        cleaned[done : done + len(piece)] = piece
        done += len(piece)
    cleaned[done:] = pipeline.flush().clean
    return cleaned
