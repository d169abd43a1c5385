"""The table of presets and their parameters. It imports nothing heavy, so that --help can show it."""

import importlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from types import ModuleType
from typing import TYPE_CHECKING, Any

from firmware_sim.analysis.limits import RANGES, Limits

if TYPE_CHECKING:
    from firmware_sim.chain.assembly import Chain, ChainConfig


@dataclass(frozen=True)
class Parameter:
    """A number that the user may set. A whole default asks for a whole number."""

    name: str
    default: float
    low: float
    high: float
    firmware_default: float | None = None  # where the usual one takes too much memory for a microcontroller

    def checked(self, value: object) -> float:
        whole = isinstance(self.default, int)
        if (
            isinstance(value, Real)
            and not isinstance(value, bool)
            and (isinstance(value, Integral) or not whole)
        ):
            number = float(value)
            if self.low <= number <= self.high:
                return int(number) if whole else number
        kind = "a whole number " if whole else ""
        raise ValueError(f"{self.name} must be {kind}from {self.low:g} to {self.high:g}, not {value!r}")


@dataclass(frozen=True)
class Choice:
    """A word that the user may pick. The first is the default."""

    name: str
    words: tuple[str, ...]

    @property
    def default(self) -> str:
        return self.words[0]

    def checked(self, value: object) -> str:
        if isinstance(value, str) and value in self.words:
            return value
        raise ValueError(f"{self.name} must be one of {', '.join(self.words)}, not {value!r}")


@dataclass(frozen=True)
class Numbers:
    """One number or a few, each in range. There are none by default."""

    name: str
    low: float
    high: float
    most: int
    default: tuple[float, ...] = ()

    def checked(self, value: object) -> tuple[float, ...]:
        values = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
        if len(values) > self.most:
            raise ValueError(f"{self.name} must hold from 0 to {self.most} numbers, not {len(values)}")
        return tuple(Parameter(self.name, 0.0, self.low, self.high).checked(each) for each in values)


@dataclass(frozen=True)
class Preset:
    """A way to clean the trace. Its kernel is the module of the same name in firmware_sim.presets."""

    name: str
    summary: str
    parameters: tuple[Parameter | Choice | Numbers, ...] = ()
    hides_waves: str = ""  # why the waves cannot be read from its trace, if they cannot

    @property
    def module(self) -> ModuleType:
        return importlib.import_module(f"firmware_sim.presets.{self.name.replace('-', '_')}")

    def chain(
        self, config: "ChainConfig", parameters: Mapping[str, object], all_leads: bool = False
    ) -> "Chain":
        """A new stream through this preset. Parameters that are not given take their defaults."""
        from firmware_sim.chain.assembly import Chain

        design = self.module.design(config.fs, config.leads, **self.checked(parameters))
        if not design.detects and config.beat_lead != 0:
            raise ValueError(f"the {self.name} preset picks its own leads: leave beat_lead out")
        process = design.process or self.module.process
        if all_leads and design.detects and config.leads > 1:
            from firmware_sim.chain.all_leads import AllLeadsChain

            return AllLeadsChain(process, design, config)
        return Chain(process, design, config)

    def checked(self, given: Mapping[str, object]) -> dict[str, object]:
        """Every parameter's value: the given one if it is in range, or else its default."""
        known = {parameter.name: parameter for parameter in self.parameters}
        for name in given:
            if name not in known:
                raise ValueError(
                    f"the {self.name} preset has no parameter {name!r}; it has {', '.join(known)}"
                )
        return {name: known[name].checked(given.get(name, known[name].default)) for name in known}

    @property
    def firmware_defaults(self) -> dict[str, float]:
        """The defaults that differ on a microcontroller."""
        numbers = (each for each in self.parameters if isinstance(each, Parameter))
        return {each.name: each.firmware_default for each in numbers if each.firmware_default is not None}


REJECT_HZ = Numbers("reject_hz", 0, 10_000, most=16)
REJECT_WIDTH_HZ = Parameter("reject_width_hz", 2.0, 0, 20)
SEGMENTS = Choice("segments", ("fixed", "found"))
NU = Parameter("nu", 40.0, 0, 100_000)
TEMPLATES = Parameter("templates", 16, 2, 16, firmware_default=3)
AVERAGED_BEATS = Parameter("averaged_beats", 1, 1, 64, firmware_default=12)

_TABLE = (
    Preset(
        "diagnostic",
        "beat templates, and QVR on what they leave, as strong as the noise asks for",
        (
            Parameter("corner_hz", 0.35, 0.05, 5),
            Parameter("highest_corner_hz", 4.0, 0.05, 5),
            Parameter("smoothing", 1.0, 0, 10),
            Parameter("template_beats", 24, 3, 64, firmware_default=3),
            TEMPLATES,
            AVERAGED_BEATS,
        ),
    ),
    Preset(
        "monitor",
        "the best trace within 250 ms",
        (Parameter("corner_hz", 0.5, 0.05, 5), Parameter("smoothing", 1.0, 0, 10)),
    ),
    Preset(
        "sbmm",
        "each beat replaced by the median template of its class",
        (
            Parameter("corner_hz", 0.5, 0.1, 5),
            Parameter("template_beats", 16, 1, 64, firmware_default=3),
            Choice("output", ("estimate", "residual")),
            TEMPLATES,
            AVERAGED_BEATS,
        ),
        hides_waves="it shows a template in place of each beat",
    ),
    Preset("baseline", "QVR baseline removal alone", (Parameter("corner_hz", 0.4, 0.05, 5),)),
    Preset(
        "qvr",
        "QVR as published: baseline removal, then smoothing by segment jointly with narrowband rejection",
        (
            Parameter("corner_hz", 0.955, 0.05, 5),
            Parameter("lam_iso", 3.0, 0, 1000),
            Parameter("lam_p", 1.0, 0, 1000),
            Parameter("lam_qrs", 0.0, 0, 1000),
            Parameter("lam_t", 1.0, 0, 1000),
            REJECT_HZ,
            REJECT_WIDTH_HZ,
            NU,
            SEGMENTS,
        ),
    ),
    Preset(
        "tvd",
        "second-difference total variation denoising as published; it keeps the baseline",
        (Parameter("lam", 1.0, 1e-6, 100_000), Parameter("iterations", 80, 1, 2000)),
    ),
    Preset("moving-average", "baseline removal by a moving average", (Parameter("window_s", 1.0, 0.1, 10),)),
    Preset(
        "fetal",
        "takes the mother's ECG out of abdominal leads, and reports the fetal beats",
        (Parameter("corner_hz", 3.0, 0.5, 10), Parameter("template_beats", 16, 5, 64)),
        hides_waves="a child's P and T waves are lost in what is left of the mother's",
    ),
)

PRESETS = {preset.name: preset for preset in _TABLE}
PRESET_NAMES = tuple(PRESETS)
DEFAULT_PRESET = "diagnostic"


def checked_limits(given: object, analysis: bool) -> Limits:
    """The limits of episodes: those of this mapping, and the defaults for the rest."""
    given = {} if given is None else given
    if given and not analysis:
        raise ValueError("limits are for episodes, which need the analysis")
    if not isinstance(given, Mapping):
        raise ValueError(f"limits must be a dictionary such as {{'pause_s': 2.5}}, not {given!r}")
    values: dict[str, Any] = Limits()._asdict()
    for name, value in given.items():
        if name not in values:
            raise ValueError(f"there is no limit {name!r}; there are {', '.join(values)}")
        values[name] = Parameter(name, values[name], *RANGES[name]).checked(value)
    limits = Limits(**values)
    if limits.bradycardia_bpm > limits.tachycardia_bpm:
        raise ValueError(
            f"bradycardia_bpm ({limits.bradycardia_bpm:g}) must not be above"
            f" tachycardia_bpm ({limits.tachycardia_bpm:g})"
        )
    return limits


def preset_named(name: object) -> Preset:
    if isinstance(name, str) and name in PRESETS:
        return PRESETS[name]
    raise ValueError(f"preset must be one of {', '.join(PRESET_NAMES)}, not {name!r}")
