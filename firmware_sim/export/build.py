"""The kernels for one processor and sample rate: built, checked, and saved with their C."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib.metadata import version
from os import PathLike
from pathlib import Path

from firmware_sim.export.c_source import render
from firmware_sim.export.check import check_execution, check_object
from firmware_sim.export.elf import ObjectFile
from firmware_sim.export.emulator import emulator_installed
from firmware_sim.export.llvm.compiler import compile_stages
from firmware_sim.export.stage import Stage
from firmware_sim.export.stages.baseline import baseline_header, baseline_stage
from firmware_sim.export.stages.detector import detector_header, detector_stage
from firmware_sim.export.targets import TARGETS, ExportError, Target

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
        folder = Path(folder)
        files = {folder / "ecgstream.o": self.code, folder / "ecgstream.h": self.header.encode()}
        if not (folder / "main.c").exists():
            files[folder / "main.c"] = render("main.c", compiler=self.target.compiler).encode()
        folder.mkdir(parents=True, exist_ok=True)
        for path, contents in files.items():
            path.write_bytes(contents)
        return list(files)


def build_firmware(
    target: str, fs: float, *, corner_hz: float = 0.4, notify: Callable[[str], None] = lambda _: None
) -> Firmware:
    """Builds the detector and, where the processor has an FPU, baseline removal with this corner."""
    if target not in TARGETS:
        raise ExportError(f"target must be one of {', '.join(TARGETS)}, not {target!r}")
    processor = TARGETS[target]
    stages = [detector_stage(fs)]
    headers = [detector_header(stages[0])]
    if processor.has_fpu:
        stages.append(baseline_stage(fs, corner_hz))
        headers.append(baseline_header(stages[1], corner_hz))

    notify(f"Building for the {target} at {fs:g} Hz. This may take a minute.")
    emulated = emulator_installed()
    try:
        code = compile_stages(stages, processor)
        check_object(code, stages)
        for stage in stages if emulated else ():
            check_execution(code, processor, stage, fs)
    except ExportError as error:
        raise ExportError(
            f"cannot export with numba {version('numba')}: {error}. The export is known to work after "
            f"pip install 'numba=={KNOWN_GOOD_NUMBA}.*'; the other commands are not affected"
        ) from error
    header = render("ecgstream.h", target=target, fs=f"{fs:.10g}", stages="\n".join(headers))
    return Firmware(processor, fs, tuple(stages), code, header, emulated)
