"""`ecgstream export`: the kernels as portable C, an Arduino library or an object file."""

import argparse
import errno
import os
from pathlib import Path

from firmware_sim.export.settings import EXPORTED_PRESETS
from firmware_sim.export.targets import SOURCE_TARGETS, TARGETS
from firmware_sim.presets.table import PRESETS, Parameter
from streaming.cli.session import add_limit_argument, add_pipeline_arguments, tell

(_CORNER,) = (parameter for parameter in PRESETS["baseline"].parameters if isinstance(parameter, Parameter))

_EMULATED = "Checked: it needs no library, and in the emulator its output equals this computer's."
_NOT_EMULATED = "Checked: it needs no library. It was not run: for that check, pip install unicorn."
_COMPARED = "Checked: compiled here, its output equals that of `ecgstream replay --firmware`."
_NOT_COMPARED = "It was not run: that check needs a C compiler called cc, on Linux or macOS."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Writes the kernels (the whole chain, and the detector and baseline removal by themselves), their"
        " header ecgstream.h, and examples. They need no library, and making them needs no cross-compiler."
        " Where they can be run on this computer, they are first compared with its own output."
    )
    parser.add_argument(
        "--target",
        choices=(*SOURCE_TARGETS, *TARGETS),
        required=True,
        metavar="NAME",
        help="c (for any processor, with a recorder), arduino (the same as a library), or an object"
        " file for a cortex-m4 (with its FPU), cortex-m0plus (the detector alone) or cortex-a53",
    )
    parser.add_argument(
        "--fs", type=float, required=True, metavar="HZ", help="the ADC's sample rate, from 40 to 20000"
    )
    parser.add_argument(
        "--out",
        type=Path,
        required=True,
        metavar="DIR",
        help="the folder to write to; an example in it, such as main.c, is kept",
    )
    parser.add_argument(
        "--corner",
        type=float,
        default=_CORNER.default,
        metavar="HZ",
        help="the corner of the baseline stage by itself; for the chain's, use --set (default: %(default)s)",
    )
    parser.add_argument(
        "--ram",
        type=float,
        metavar="KIB",
        help="refuse a chain whose state is larger, and say what would fit",
    )
    parser.add_argument("--analysis", action="store_true", help="add the waves, labels and episodes")
    add_limit_argument(parser)
    add_pipeline_arguments(parser, EXPORTED_PRESETS)


def run(args: argparse.Namespace) -> int:
    from firmware_sim.export.build import Firmware, build_firmware

    corner_hz = float(_CORNER.checked(args.corner))
    if args.out.exists() and not args.out.is_dir():  # before the wait, not after it
        raise NotADirectoryError(errno.ENOTDIR, os.strerror(errno.ENOTDIR), str(args.out))
    firmware = build_firmware(
        args.target,
        args.fs,
        corner_hz=corner_hz,
        preset=args.preset,
        mains=args.mains,
        parameters=dict(args.parameters),
        analysis=args.analysis,
        limits=dict(args.limits),
        ram_kib=args.ram,
        notify=tell,
    )
    for path in firmware.save(args.out):
        print(path)
    if isinstance(firmware, Firmware):
        for stage in firmware.stages:
            tell(
                f"{stage.name}: {firmware.code_bytes(stage):,} bytes of code, {stage.state.nbytes:,} of state"
            )
        tell(_EMULATED if firmware.emulated else _NOT_EMULATED)
    else:
        for stage in firmware.stages:
            tell(f"{stage.name}: {stage.state.nbytes:,} bytes of state")
        tell(_COMPARED if firmware.compared else _NOT_COMPARED)
    return 0
