"""What a user chooses of the exported chain, checked once for the export and for the host's run of it."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from firmware_sim.export.targets import ExportError
from firmware_sim.presets.table import PRESETS, Preset, preset_named

EXPORTED_PRESETS = ("diagnostic", "monitor", "sbmm", "qvr", "baseline")


def firmware_parameters(preset: Preset, given: Mapping[str, object]) -> dict[str, object]:
    """Every parameter's value on a microcontroller."""
    if preset.name not in EXPORTED_PRESETS:
        raise ExportError(f"the {preset.name} preset has no firmware: choose {', '.join(EXPORTED_PRESETS)}")
    return preset.checked({**preset.firmware_defaults, **given})


@dataclass(frozen=True)
class ChainSettings:
    preset: str
    mains: str | float
    parameters: Mapping[str, object]

    @classmethod
    def checked(cls, preset: str, mains: str | float, given: Mapping[str, object]) -> "ChainSettings":
        if str(mains).removesuffix(".0") not in ("auto", "50", "60", "off"):
            raise ExportError(f"mains must be auto, 50, 60 or off, not {mains!r}")
        parameters = firmware_parameters(preset_named(preset), given)
        return cls(preset, mains if mains in ("auto", "off") else int(float(mains)), parameters)

    @property
    def flags(self) -> str:
        """As on the command line, with only the parameters that differ from the firmware's defaults."""
        usual = firmware_parameters(PRESETS[self.preset], {})
        changed = {name: value for name, value in self.parameters.items() if value != usual[name]}
        words = [f"--preset {self.preset}", *[f"--mains {self.mains}"] * (self.mains != "auto")]
        return " ".join(words + [f"--set {name}={_word(value)}" for name, value in changed.items()])

    def as_json(self, fs: float) -> str:
        """The keywords of a `Pipeline`."""
        keywords = {"fs": fs, "preset": self.preset, "mains": self.mains, **self.parameters}
        return json.dumps(keywords, separators=(",", ":"))


def _word(value: Any) -> str:
    return ",".join(map(str, value)) if isinstance(value, tuple) else str(value)
