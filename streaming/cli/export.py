"""`ecgstream export`: the kernels as an object file and a C header."""

import argparse
import errno
import os
from pathlib import Path

from firmware_sim.export.targets import TARGETS
from firmware_sim.presets.table import PRESETS, Parameter
from streaming.cli.session import tell

(_CORNER,) = (parameter for parameter in PRESETS["baseline"].parameters if isinstance(parameter, Parameter))


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Writes ecgstream.o (the beat detector and QVR baseline removal, needing no library), ecgstream.h"
        " and an example main.c. No cross-compiler is needed for that. With the unicorn emulator installed,"
        " the object is first run and compared with this computer's output."
    )
    parser.add_argument(
        "--target",
        choices=TARGETS,
        required=True,
        metavar="NAME",
        help="the processor: cortex-m4 (with its FPU), cortex-m0plus (the detector alone) or cortex-a53",
    )
    parser.add_argument(
        "--fs", type=float, required=True, metavar="HZ", help="the ADC's sample rate, from 40 to 20000"
    )
    parser.add_argument(
        "--out",
        type=Path,
        required=True,
        metavar="DIR",
        help="the folder to write to; a main.c in it is kept",
    )
    parser.add_argument(
        "--corner",
        type=float,
        default=_CORNER.default,
        metavar="HZ",
        help="baseline removal's corner; a higher one needs less memory and delay (default: %(default)s)",
    )


def run(args: argparse.Namespace) -> int:
    from firmware_sim import build_firmware

    corner_hz = float(_CORNER.checked(args.corner))
    if args.out.exists() and not args.out.is_dir():  # before the wait, not after it
        raise NotADirectoryError(errno.ENOTDIR, os.strerror(errno.ENOTDIR), str(args.out))
    firmware = build_firmware(args.target, args.fs, corner_hz=corner_hz, notify=tell)
    for path in firmware.save(args.out):
        print(path)
    for stage in firmware.stages:
        tell(f"{stage.name}: {firmware.code_bytes(stage):,} bytes of code, {stage.state.nbytes:,} of state")
    if firmware.emulated:
        tell("Checked: it needs no library, and in the emulator its output equals this computer's.")
    else:
        tell("Checked: it needs no library. It was not run: for that check, pip install unicorn.")
    return 0
