"""`ecgstream replay`: a recording, at the pace at which it was made."""

from __future__ import annotations

import argparse
import math
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import TYPE_CHECKING

from drivers.devices import DEVICES
from streaming.cli.recording import add_recording_arguments, open_file, whole_number
from streaming.cli.session import add_run_arguments, run_source

if TYPE_CHECKING:
    from drivers.source import Source


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording_arguments(
        parser,
        "FILE",
        lead_help="a channel to process, by name or by index from 0, or the label of its rows; may be"
        " repeated; beats come from the first, unless --beat-lead is all"
        " (default: the first ECG channel, or every abdominal one with --preset fetal)",
    )
    parser.add_argument(
        "--speed",
        type=_speed,
        default=1.0,
        metavar="N|max",
        help="N times real time, or as fast as possible (default: 1)",
    )
    _add_device_arguments(parser)
    add_run_arguments(parser)


def _add_device_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("imitating a device")
    group.add_argument(
        "--device",
        choices=DEVICES,
        metavar="NAME",
        help="deliver the recording with a device's rate, band, range, resolution, packets, jitter and radio"
        " loss: %(choices)s",
    )
    group.add_argument(
        "--loss", type=_percent, metavar="PERCENT", help="the share of packets lost (default: the device's)"
    )
    group.add_argument(
        "--seed", type=whole_number, metavar="N", help="for the jitter and the losses (default: 0)"
    )


def run(args: argparse.Namespace) -> int:
    if args.device is None and (args.loss is not None or args.seed is not None):
        raise ValueError("--loss and --seed belong to an imitated device; add --device")
    if args.speed != 1 and (args.lsl or args.lsl_name is not None):
        raise ValueError("an LSL stream runs in real time; leave out --speed")
    return run_source(lambda: _open(args), args)


def _open(args: argparse.Namespace) -> Source:
    from drivers.imitation import DeviceSource
    from drivers.pacing import paced

    source = open_file(args)
    check_rate(source, args)
    if args.device is None:
        return paced(source, args.speed)
    device, seed = DEVICES[args.device], args.seed or 0
    if args.loss is not None:
        device = replace(device, loss_percent=args.loss)
    with ExitStack() as on_error:
        source = DeviceSource(on_error.enter_context(source), device, seed=seed)
        on_error.pop_all()
    return paced(
        source, args.speed, packet_samples=device.packet_samples, jitter_s=device.jitter_s, seed=seed
    )


def check_rate(source: Source, args: argparse.Namespace) -> None:
    from drivers.source import LOWEST_FS, SourceError

    if source.info.fs >= LOWEST_FS:
        return
    source.close()
    if args.fs is not None:
        remedy = "check --fs, or record again at a higher rate"
    else:
        remedy = (
            "record again with a shorter delay or a higher baud rate, or, if the file was really recorded "
            "faster, give its true rate with --fs"
        )
    rate = min(float(f"{source.info.fs:.3g}"), LOWEST_FS - 0.1)
    raise SourceError(
        f"{source.info.name} is sampled at {rate:g} Hz, and the lowest rate that shows heartbeats is "
        f"{LOWEST_FS} Hz; {remedy}"
    )


def _speed(text: str) -> float:
    if text.lower() == "max":
        return math.inf
    with suppress(ValueError):
        if 0 < (speed := float(text.lower().removesuffix("x"))) < math.inf:
            return speed
    raise argparse.ArgumentTypeError(f"{text!r} is neither a number above 0 nor max")


def _percent(text: str) -> float:
    with suppress(ValueError):
        if 0 <= (percent := float(text.removesuffix("%"))) <= 100:
            return percent
    raise argparse.ArgumentTypeError(f"{text!r} is not a percentage from 0 to 100")
