"""The kernels for one target and sample rate: built, checked, and saved with their header and examples."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.metadata import version
from os import PathLike
from pathlib import Path

from firmware_sim.analysis.limits import Limits
from firmware_sim.export.c.header import render
from firmware_sim.export.check import check_c, check_execution, check_object, host_c_compiler
from firmware_sim.export.elf import ObjectFile
from firmware_sim.export.emulator import EmulatedRunner, emulator_installed
from firmware_sim.export.folders import arduino_library, c_folder, object_folder, write
from firmware_sim.export.llvm.compiler import compile_stages, compile_to_c
from firmware_sim.export.ram import check_ram
from firmware_sim.export.settings import ChainSettings
from firmware_sim.export.stage import Stage
from firmware_sim.export.stages.analysis import analysis_header, analysis_stage
from firmware_sim.export.stages.baseline import baseline_header, baseline_stage
from firmware_sim.export.stages.detector import detector_header, detector_stage
from firmware_sim.export.stages.episodes import episodes_header, episodes_stage
from firmware_sim.export.stages.pipeline import new_pipeline_stage, pipeline_header
from firmware_sim.export.targets import SOURCE_TARGETS, TARGETS, ExportError, Target
from firmware_sim.presets.table import DEFAULT_PRESET, PRESETS, checked_limits

KNOWN_GOOD_NUMBA = "0.68"


@dataclass(frozen=True)
class Firmware:
    """A freestanding object that has passed its checks."""

    target: Target
    fs: float
    stages: tuple[Stage, ...]
    code: bytes  # a relocatable ELF object
    header: str
    emulated: bool  # it was also run against the host, which takes the unicorn emulator

    def code_bytes(self, stage: Stage) -> int:
        """The flash that this stage takes if it is linked alone: all but the other stages' sections."""
        others = tuple(f".ecg_{other.name}" for other in self.stages if other is not stage)
        sections = ObjectFile(self.code).section_bytes
        return sum(size for name, size in sections.items() if not name.endswith(others))

    def save(self, folder: str | PathLike[str]) -> list[Path]:
        """Writes ecgstream.o, ecgstream.h and main.c, and returns those that it wrote.

        A main.c that is there already is left alone, since it may have become the user's program.
        """
        return write(Path(folder), object_folder(self.code, self.header, self.target))


@dataclass(frozen=True)
class PortableFirmware:
    """C source for any processor."""

    target: str  # one of SOURCE_TARGETS
    fs: float
    stages: tuple[Stage, ...]
    source: str
    header: str
    compared: bool  # it was compiled and run against the host, which takes a C compiler

    def save(self, folder: str | PathLike[str]) -> list[Path]:
        """Writes the C, the recorder and the examples, and returns the files that it wrote.

        An example that is there already is left alone, since it may have become the user's program.
        """
        files = arduino_library if self.target == "arduino" else c_folder
        return write(Path(folder), files(self.source, self.header))


def build_firmware(
    target: str,
    fs: float,
    *,
    corner_hz: float = 0.4,
    preset: str = DEFAULT_PRESET,
    mains: str | float = "auto",
    parameters: Mapping[str, object] | None = None,
    analysis: bool = False,
    limits: Mapping[str, float] | None = None,
    ram_kib: float | None = None,
    notify: Callable[[str], None] = lambda _: None,
) -> Firmware | PortableFirmware:
    """Builds the detector and, unless the processor lacks an FPU, baseline removal and the whole chain.

    `corner_hz` is the baseline stage's. The preset, the mains and the parameters are the chain's. `analysis`
    adds the stages that find each beat's waves and label, and the episodes that pass `limits`.
    With `ram_kib`, a chain whose state is larger is refused.
    """
    if target not in (*TARGETS, *SOURCE_TARGETS):
        raise ExportError(f"target must be one of {', '.join((*SOURCE_TARGETS, *TARGETS))}, not {target!r}")
    settings = ChainSettings.checked(preset, mains, parameters or {})
    episode_limits = checked_limits(limits, analysis)
    detector = detector_stage(fs)
    parts = [(detector, detector_header(detector))]
    if target in SOURCE_TARGETS or TARGETS[target].has_fpu:
        parts += _floating_point_stages(fs, corner_hz, settings, episode_limits if analysis else None)
    elif analysis or settings != ChainSettings.checked(DEFAULT_PRESET, "auto", {}):
        raise ExportError(f"the {target} object holds the detector alone: for the chain, use the target c")
    stages, headers = zip(*parts, strict=True)
    if ram_kib is not None:
        check_ram(ram_kib, stages, fs, settings)

    portable = target in SOURCE_TARGETS
    name, code = ("any C compiler", "ecgstream.c") if portable else (f"the {target}", "ecgstream.o")
    header = render("ecgstream.h", target=name, code=code, fs=f"{fs:.10g}", stages="\n".join(headers))
    notify(f"Building for {name} at {fs:g} Hz. The first time, this takes a minute or two.")
    with _blaming_numba():
        return (_build_c if portable else _build_object)(target, fs, stages, header)


def _floating_point_stages(
    fs: float, corner_hz: float, settings: ChainSettings, limits: Limits | None
) -> Iterator[tuple[Stage, str]]:
    baseline, pipeline = baseline_stage(fs, corner_hz), new_pipeline_stage(fs, settings)
    yield baseline, baseline_header(baseline, corner_hz)
    yield pipeline, pipeline_header(pipeline, settings, fs)
    if limits is not None:
        if reason := PRESETS[settings.preset].hides_waves:
            raise ExportError(f"the {settings.preset} preset has no analysis: {reason}")
        waves = analysis_stage(pipeline, fs)
        yield waves, analysis_header(waves)
        episodes = episodes_stage(waves, fs, limits)
        yield episodes, episodes_header(episodes, limits)


def _build_object(target: str, fs: float, stages: Sequence[Stage], header: str) -> Firmware:
    processor, emulated = TARGETS[target], emulator_installed()
    code = compile_stages(stages, processor)
    check_object(code, stages)
    for stage in stages if emulated else ():
        check_execution(EmulatedRunner(code, processor, stage), "emulated", stage, fs)
    return Firmware(processor, fs, tuple(stages), code, header, emulated)


def _build_c(target: str, fs: float, stages: Sequence[Stage], header: str) -> PortableFirmware:
    source, compiler = compile_to_c(stages), host_c_compiler()
    compared = compiler is not None and check_c(compiler, source, header, stages, fs)
    return PortableFirmware(target, fs, tuple(stages), source, header, compared)


@contextmanager
def _blaming_numba() -> Iterator[None]:
    try:
        yield
    except ExportError as error:
        raise ExportError(
            f"cannot export with numba {version('numba')}: {error}. The export is known to work after "
            f"pip install 'numba=={KNOWN_GOOD_NUMBA}.*'; the other commands are not affected"
        ) from error
