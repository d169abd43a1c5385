"""What an export must pass. The build leans on numba's internals, so it is not trusted."""

import ctypes
import itertools
import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from firmware_sim.export.elf import ObjectFile
from firmware_sim.export.host import HostRunner, LibraryRunner
from firmware_sim.export.packing import Buffer
from firmware_sim.export.stage import Arrays, Runner, Stage, run_to_end
from firmware_sim.export.targets import ExportError

_TRIAL_S = 40
_TRIAL_BLOCK = 37  # prime, so that block ends meet every phase of the stages' own periods


def check_object(code: bytes, stages: Sequence[Stage]) -> None:
    """The object stands alone, and its data is laid out the same on the host and on the target."""
    built = ObjectFile(code)
    if built.undefined_symbols:
        raise ExportError(f"the object would need {', '.join(built.undefined_symbols[:6])}")
    if built.global_symbols != sorted(symbol for stage in stages for symbol in stage.symbols):
        raise ExportError(f"the object defines {', '.join(built.global_symbols[:6])}, unlike its header")
    if built.writable_bytes:
        raise ExportError("the object has state of its own")
    for stage in stages:
        for dtype in (stage.state.dtype, *stage.array_dtypes):
            if field := next(_unportable_fields(dtype, stage.name, 0), None):
                raise ExportError(f"{field} is not an aligned little-endian number")


def check_execution(runner: Runner, kind: str, stage: Stage, fs: float) -> None:
    """A new runner of this kind starts in the host's state, and gives its output and final state."""
    calls, host = list(stage.feed(trial_signal(fs), _TRIAL_BLOCK)), HostRunner(stage)
    if runner.state.tobytes() != stage.state.tobytes():
        raise ExportError(f"the {kind} {stage.name} starts in another state than the host's")
    if not identical(run_to_end(runner, calls), run_to_end(host, calls)):
        raise ExportError(f"the {kind} {stage.name} gives other output than the host's")
    if not identical(runner.state, host.state):
        raise ExportError(f"the {kind} {stage.name} ends in another state than the host's")


def host_c_compiler() -> str | None:
    return shutil.which("cc") if os.name == "posix" else None


def check_c(compiler: str, source: str, header: str, stages: Sequence[Stage], fs: float) -> bool:
    """Compiles the C for this computer, and runs each stage. False if the compiler can make no library."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "ecgstream.c").write_text(source, encoding="utf-8")
        Path(folder, "ecgstream.h").write_text(header, encoding="utf-8")
        Path(folder, "any.c").write_text("#include <stdint.h>\nint32_t any;\n", encoding="utf-8")
        if _library(compiler, Path(folder, "any.c")) is None:
            return False
        if (library := _library(compiler, Path(folder, "ecgstream.c"))) is None:
            raise ExportError(f"{compiler} cannot compile the C")
        for stage in stages:
            check_execution(LibraryRunner(library, stage), "compiled", stage, fs)
    return True


def _library(compiler: str, source: Path) -> ctypes.CDLL | None:
    command = [compiler, "-shared", "-fPIC", str(source), "-o", str(source.with_suffix(".so"))]
    with suppress(OSError, subprocess.CalledProcessError):
        subprocess.run(command, capture_output=True, check=True)
        return ctypes.CDLL(command[-1])
    return None


def identical(first: Buffer | Arrays, second: Buffer | Arrays) -> bool:
    """Equal in every field. Padding means nothing, and nor does which NaN a processor makes."""
    if isinstance(first, tuple) or isinstance(second, tuple):
        return all(itertools.starmap(identical, zip(first, second, strict=True)))
    if first.dtype.names:
        return all(identical(first[name], second[name]) for name in first.dtype.names)
    return np.array_equal(first, second, equal_nan=True)


def trial_signal(fs: float) -> Buffer:
    """Millivolts that reach the rarer branches: early wide beats, a pause, noise, a gap, a jolt, clipping."""
    times_s = np.arange(int(_TRIAL_S * fs)) / fs
    random = np.random.default_rng(0)

    def during(start_s: float, end_s: float) -> Buffer:
        return (start_s <= times_s) & (times_s < end_s)

    signal = 0.5 * np.sin(2 * np.pi * 0.3 * times_s) + random.normal(0, 0.01, len(times_s))
    for number, beat_s in enumerate(np.arange(0.5, _TRIAL_S, 0.8)):
        early_s, width_s, height = (0.25, 0.035, -1.5) if number % 7 == 6 else (0, 0.012, 1)
        if not 14 < beat_s < 16:
            signal += height * np.exp(-0.5 * ((times_s - beat_s + early_s) / width_s) ** 2)
    signal += during(18, 22) * random.normal(0, 0.3, len(times_s))
    signal[during(24, 25.5)] = np.nan
    signal[during(28, 28.05)] = 500
    return np.where(during(33, 36), signal.clip(-0.3, 0.3), signal)


def _unportable_fields(dtype: np.dtype[Any], name: str, offset: int) -> Iterator[str]:
    element = dtype.base
    if element.fields:
        for field, (kind, start, *_) in element.fields.items():
            yield from _unportable_fields(kind, f"{name}.{field}", offset + start)
    elif element.kind not in "biufc" or element != element.newbyteorder("<") or offset % element.alignment:
        yield name
