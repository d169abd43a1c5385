"""`ecgstream replay`: a recording, at the pace at which it was made."""

from __future__ import annotations

import argparse
import math
from contextlib import ExitStack, suppress
from dataclasses import fields, replace
from typing import TYPE_CHECKING

from drivers.boards import BOARD_NAMES
from drivers.devices import DEVICES
from streaming.cli.session import add_run_arguments, run_source

if TYPE_CHECKING:
    from drivers.source import Source

_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        metavar="FILE",
        help="a WFDB record (with or without .hea), an EDF or BDF file, a stored run's folder, a text table,"
        " a serial capture, or - for text or a capture on standard input",
    )
    parser.add_argument(
        "--speed",
        type=_speed,
        default=1.0,
        metavar="N|max",
        help="N times real time, or as fast as possible (default: 1)",
    )
    parser.add_argument(
        "--lead",
        action="append",
        default=[],
        metavar="NAME|INDEX",
        help="a channel to process, by name or by index from 0, or the label of its rows; may be repeated;"
        " beats come from the first"
        " (default: the first ECG channel, or every abdominal one with --preset fetal)",
    )
    parser.add_argument(
        "--fs", type=float, metavar="HZ", help="the sample rate, if the file gives none or a wrong one"
    )
    _add_capture_arguments(parser)
    _add_device_arguments(parser)
    _add_text_arguments(parser)
    add_run_arguments(parser)


def _add_capture_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("serial captures")
    group.add_argument(
        "--board",
        choices=BOARD_NAMES,
        metavar="NAME",
        help="FILE holds the raw bytes that this board sent: %(choices)s",
    )
    group.add_argument(
        "--gain", type=float, metavar="COUNTS_PER_MV", help="the board's scale, if it is unknown or wrong"
    )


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
    group.add_argument("--seed", type=_count, metavar="N", help="for the jitter and the losses (default: 0)")


def _add_text_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "text tables", "Each of these is worked out from the file unless given."
    )
    group.add_argument("--encoding", metavar="NAME", help="such as utf-8, utf-16 or cp1252")
    group.add_argument(
        "--separator", type=_separator, metavar="CHAR", help="between cells: a character, tab or space"
    )
    group.add_argument("--decimal", choices=(".", ","), metavar=".|,", help="the decimal mark")
    group.add_argument("--header-rows", type=_count, metavar="N", help="how many lines precede the samples")
    group.add_argument(
        "--time-column",
        metavar="NAME|INDEX|none",
        help="the column of times, by name or by index from 0; none takes the rows as evenly spaced",
    )
    group.add_argument("--time-unit", choices=("min", "s", "ms", "us", "ns"), help="the unit of the times")
    group.add_argument("--unit", metavar="V|mV|uV|counts", help="the unit of the ECG")
    group.add_argument(
        "--empty-rows",
        choices=("skip", "missing"),
        help="whether an empty row between samples is layout or a missing sample (default: layout, but a run"
        " of 8 or more is missing samples)",
    )


def run(args: argparse.Namespace) -> int:
    if args.device is None and (args.loss is not None or args.seed is not None):
        raise ValueError("--loss and --seed belong to an imitated device; add --device")
    if args.board is None and args.gain is not None:
        raise ValueError("--gain belongs to a serial capture; add --board, or for a text table give --unit")
    if args.speed != 1 and (args.lsl or args.lsl_name is not None):
        raise ValueError("an LSL stream runs in real time; leave out --speed")
    return run_source(lambda: _open(args), args)


def _open(args: argparse.Namespace) -> Source:
    from drivers.imitation import DeviceSource
    from drivers.pacing import paced

    source = _open_file(args)
    _check_rate(source, args)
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


def _check_rate(source: Source, args: argparse.Namespace) -> None:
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


def _open_file(args: argparse.Namespace) -> Source:
    from drivers.files import TextOptions, open_recording

    text = TextOptions(**{field.name: getattr(args, field.name) for field in fields(TextOptions)})
    if args.board is None:
        return open_recording(args.file, leads=args.lead, fs=args.fs, fetal=args.preset == "fetal", text=text)
    if text != TextOptions():
        raise ValueError("a capture is read by its board's decoder; leave out the flags for text tables")

    from drivers.boards.capture import open_capture

    return open_capture(args.file, args.board, fs=args.fs, leads=args.lead, gain=args.gain)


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


def _count(text: str) -> int:
    if text.isdecimal():
        return int(text)
    raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of 0 or more")


def _separator(text: str) -> str:
    separator = _SEPARATORS.get(text.lower(), text)
    if len(separator) != 1 or separator.isalnum() or separator in '."+-\r\n':
        raise argparse.ArgumentTypeError(
            f"{text!r} cannot separate cells; give a mark such as ; or tab or space"
        )
    return separator
