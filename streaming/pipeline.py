"""The host's side of the chain: it checks what callers pass, and shapes what comes out."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray
from numpy.typing import ArrayLike, NDArray

from firmware_sim.chain.analyser import Analyser
from firmware_sim.chain.assembly import NOTHING, Chain, ChainConfig, Finished
from firmware_sim.core.events import NO_EPISODES, NO_WAVES, SignalState
from firmware_sim.core.linking import Call
from firmware_sim.core.second_core import compile_together
from firmware_sim.core.structs import Records, Samples
from firmware_sim.export.settings import firmware_parameters
from firmware_sim.presets.table import DEFAULT_PRESET, Parameter, Preset, checked_limits, preset_named
from streaming.arguments import (
    FLOAT64,
    BeatLead,
    Mains,
    as_beats,
    as_samples,
    checked_beat_lead,
    checked_mains,
)
from streaming.compile_time import noting_compile_time

_RATE = Parameter("fs", 360.0, 40, 20_000)
_LEADS = Parameter("leads", 1, 1, 256)
_FIRST_SAMPLE = Parameter("first_sample", 0, 0, 2**52)

# A long recording goes in pieces, which stay in the processor's cache and let Ctrl-C through.
_CACHED_SAMPLES = 2**15


class Result(NamedTuple):
    """What one call finished. The arrays are the caller's to keep."""

    clean: Samples  # the next clean samples, shaped like the input
    beats: Records  # the beats decided in this call; "sample" is the R peak's input index
    states: Records  # from "sample" on, the signal is in "state", a SignalState

    @property
    def waves(self) -> Records:
        """The records of the beats that were analysed in this call. It is not one of the tuple's three."""
        return NO_WAVES

    @property
    def episodes(self) -> Records:
        """Those that were recognised in this call, with an "end" of -1, and those that ended in it."""
        return NO_EPISODES


class _AnalysedResult(Result):
    _waves, _episodes = NO_WAVES, NO_EPISODES

    @property
    def waves(self) -> Records:
        return self._waves

    @property
    def episodes(self) -> Records:
        return self._episodes


class Pipeline:
    """Cleans an ECG and finds its beats, block by block, in fixed memory.

    Any split of the input into blocks gives the same output, bit for bit. Beats are looked for in
    `beat_lead`, or in "all"; if that is None, the caller gives them to `push`. With `analysis`, each beat's
    waves and label are found too, in `wave_lead` or else the beats' lead, and the episodes that pass
    `limits`. With `firmware`, the chain is the one that `export` builds: in single precision, and with fewer
    templates. Other keywords go to the preset.
    """

    def __init__(
        self,
        fs: float,
        *,
        preset: str = DEFAULT_PRESET,
        mains: Mains = "auto",
        leads: int = 1,
        beat_lead: BeatLead | None = 0,
        analysis: bool = False,
        wave_lead: int | None = None,
        limits: Mapping[str, float] | None = None,
        firmware: bool = False,
        **parameters: float | str,
    ) -> None:
        self._fs = _RATE.checked(fs)
        self._leads = int(_LEADS.checked(leads))
        self._mains = checked_mains(mains)
        self._preset = preset_named(preset)
        self._firmware = _checked_firmware(firmware, beat_lead, self._leads)
        self._parameters = (firmware_parameters if firmware else Preset.checked)(self._preset, parameters)
        self._all_leads = isinstance(beat_lead, str)
        self._beat_lead = None if beat_lead is None else checked_beat_lead(beat_lead, self._leads)
        self._wave_lead = self._checked_wave_lead(analysis, wave_lead)
        self._limits = checked_limits(limits, analysis)
        self.reset()
        self._load()

    def _checked_wave_lead(self, analysis: object, wave_lead: int | None) -> int | None:
        if not isinstance(analysis, bool | np.bool_):
            raise ValueError(f"analysis must be True or False, not {analysis!r}")
        if not analysis:
            if wave_lead is not None:
                raise ValueError("wave_lead needs analysis=True")
            return None
        if self._preset.hides_waves:
            raise ValueError(f"the {self._preset.name} preset has no analysis: {self._preset.hides_waves}")
        if wave_lead is None:
            return self._beat_lead or 0
        return int(Parameter("wave_lead", 0, 0, self._leads - 1).checked(wave_lead))

    def _new_chain(self, config: ChainConfig) -> Chain:
        if not self._firmware:
            return self._preset.chain(config, self._parameters, self._all_leads)
        from firmware_sim.export.chain_on_host import FirmwareChain

        return FirmwareChain(self._preset, config, self._parameters)

    def _load(self) -> None:
        self._load_chain(beside=self._analyser.calls() if self._analyser else ())
        self._load_analysis()

    def _load_chain(self, beside: Sequence[Call] = ()) -> None:
        with noting_compile_time(self._preset.name + "-firmware" * self._firmware):
            compile_together([*self._chain.calls(), *beside])
            self._chain.load_kernel()

    def _load_analysis(self) -> None:
        if self._analyser:
            self._analyser.load_kernel()

    def reset(self, first_sample: int = 0) -> None:
        """Forgets everything and starts a new stream, whose samples are numbered from `first_sample`."""
        start, again = int(_FIRST_SAMPLE.checked(first_sample)), hasattr(self, "_chain")
        config = ChainConfig(self._fs, self._leads, self._mains, self._beat_lead, start)
        self._chain = self._new_chain(config)
        lead = self._wave_lead
        self._analyser = None if lead is None else Analyser(self._chain.design, config, lead, self._limits)
        self._in_columns = self._leads > 1
        self._nothing = Result(*NOTHING), Result(np.empty((0, self._leads)), *NOTHING[1:])
        self._ended = self._flat = False
        if again:
            self._chain.load_kernel()  # or the first block would be a slow one

    def push(self, block: ArrayLike, lead_off: bool = False, *, beats: ArrayLike | None = None) -> Result:
        """Takes the next samples, of shape (n,) or (n, leads), with NaN for a missing one.

        `lead_off` says that an electrode was off throughout. With `beat_lead=None`, `beats` are the R peaks
        that lie in this block, as input indices or as another pipeline's beats.
        """
        if self._flat and type(block) is ndarray and block.dtype is FLOAT64 and block.strides == (8,):
            samples = block
        else:
            samples = self._interleaved(block)
        if beats is None and self._beat_lead is not None:
            finished = self._chain.process(samples, lead_off)
            # Most short blocks finish nothing.
            return self._nothing[self._in_columns] if finished is NOTHING else self._result(finished)
        return self._result(self._chain.process(samples, lead_off, self._given(beats, len(samples))))

    def flush(self) -> Result:
        """Ends the stream, and returns the rest of the clean trace and the last beats."""
        finished = NOTHING if self._ended else self._chain.flush()
        self._ended, self._flat = True, False
        return self._result(finished)

    def push_in_stages(self, block: ArrayLike, lap: Callable[[str], object]) -> Result:
        """Does what `push` does, for a profiler: calls `lap` with each stage's name as that stage ends.

        There is a round of stages for each hop that the block touches. "prepare" is this method's own
        work, and "call" is a call of the kernel that does nothing.
        """
        if self._beat_lead is None or (self._all_leads and self._leads > 1):
            raise ValueError("only a pipeline that finds its own beats, in one lead, can be run in stages")
        return self._result(self._chain.process_in_stages(self._interleaved(block), lap))

    @property
    def fs(self) -> float:
        """The sample rate, in hertz."""
        return self._fs

    @property
    def delay(self) -> float:
        """The longest that a sample waits for its clean value, in seconds."""
        return (self._chain.design.lag + self._chain.design.hop - 1) / self._fs

    @property
    def state(self) -> SignalState:
        """How far the signal can be trusted now."""
        return SignalState(self._chain.read("state"))

    @property
    def heart_rate_bpm(self) -> float | None:
        """The heart rate, or None while the signal does not support one."""
        rate = float(self._chain.read("heart_rate_bpm"))
        return None if math.isnan(rate) else rate

    @property
    def settings(self) -> dict[str, Any]:
        """The keywords that make this pipeline again, defaults included."""
        chosen: dict[str, Any] = {"preset": self._preset.name, "mains": self._mains, "leads": self._leads}
        if self._analyser:
            chosen |= {"analysis": True, "wave_lead": self._wave_lead, "limits": self._limits._asdict()}
        if self._firmware:
            chosen["firmware"] = True
        return chosen | {"beat_lead": "all" if self._all_leads else self._beat_lead} | self._parameters

    @property
    def state_bytes(self) -> int:
        """The size of everything that the kernel works in. It never changes."""
        return self._chain.state_bytes + (self._analyser.state_bytes if self._analyser else 0)

    def template(self, lead: int = 0) -> Samples | None:
        """The dominant beat's present template, sampled at `fs`; None if there is none."""
        lead = int(Parameter("lead", 0, 0, self._leads - 1).checked(lead))
        design = self._chain.design
        return design.template(design.state, lead) if design.template else None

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
        self._flat = not self._in_columns  # then `push` can take the next such block as it is
        return samples.ravel()

    def _given(self, beats: ArrayLike | None, block_length: int) -> Records:
        if self._beat_lead is not None:
            raise ValueError("this pipeline finds its own beats: make it with beat_lead=None to give them")
        count, recent = self._chain.read("beat_count"), self._chain.read("beats")["sample"]
        last = int(recent[(count - 1) % len(recent)]) if count else None
        end = int(self._chain.read("now")) + block_length // self._leads
        return as_beats(() if beats is None else beats, end, last, self._fs)

    def _result(self, finished: Finished) -> Result:
        clean, beats, states = finished
        shaped = clean.reshape(-1, self._leads) if self._in_columns else clean
        if self._analyser:
            waves, episodes = self._analysed(self._analyser, clean, beats)
            if len(waves) or len(episodes):
                result = _AnalysedResult(shaped, beats, states)
                result._waves, result._episodes = waves, episodes
                return result
        return tuple.__new__(Result, (shaped, beats, states))  # its own constructor takes twice as long

    def _analysed(self, analyser: Analyser, clean: Samples, beats: Records) -> tuple[Records, Records]:
        return analyser.process(clean, beats, self._ended)


def _checked_firmware(firmware: object, beat_lead: BeatLead | None, leads: int) -> bool:
    if not isinstance(firmware, bool | np.bool_):
        raise ValueError(f"firmware must be True or False, not {firmware!r}")
    if firmware and beat_lead is None:
        raise ValueError("the firmware finds its own beats: give it none")
    if firmware and beat_lead == "all" and leads > 1:
        raise ValueError("the firmware finds its beats in one lead: name that lead, not all")
    return bool(firmware)


def clean(
    x: ArrayLike, fs: float, preset: str = DEFAULT_PRESET, *, beats: ArrayLike | None = None, **settings: Any
) -> NDArray[np.float64]:
    """The clean trace of a whole recording, of shape (n,) or (n, leads). The keywords are Pipeline's.

    `beats` are R-peak indices to use in place of the detector's.
    """
    samples = as_samples(x)
    cleaned, done = np.empty(samples.shape), 0
    for piece, _, _ in whole_recording(samples, fs, beats, {**settings, "preset": preset}):
        cleaned[done : done + len(piece)] = piece
        done += len(piece)
    return cleaned


def whole_recording(
    x: ArrayLike, fs: float, beats: ArrayLike | None, settings: dict[str, Any]
) -> Iterator[Result]:
    """Passes a recording through a new pipeline with these keywords, and flushes it."""
    samples = as_samples(x)
    if samples.ndim == 2 and 0 < len(samples) < _LEADS.high < samples.shape[1]:
        raise ValueError(f"x must have the shape (n,) or (n, leads), not {samples.shape}: transpose it")
    settings.setdefault("leads", samples.shape[1] if samples.ndim == 2 else 1)
    if beats is not None:
        settings["beat_lead"] = None
    pipeline = Pipeline(fs, **settings)
    if beats is not None or samples.size <= _CACHED_SAMPLES:
        yield pipeline.push(samples, beats=beats)
    else:
        rows = _CACHED_SAMPLES * len(samples) // samples.size + 1
        for first in range(0, len(samples), rows):
            yield pipeline.push(samples[first : first + rows].copy())  # which fetches it at full speed
    yield pipeline.flush()
