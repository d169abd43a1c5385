"""What the commands that read a recording share: the flags that say how, and opening it."""

from __future__ import annotations

import argparse
from dataclasses import fields
from typing import TYPE_CHECKING

from drivers.boards import BOARD_NAMES

if TYPE_CHECKING:
    from drivers.source import Source

_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


def add_recording_arguments(parser: argparse.ArgumentParser, metavar: str, lead_help: str) -> None:
    """The flags that `open_file` reads, besides --preset."""
    parser.add_argument(
        "file",
        metavar=metavar,
        help="a WFDB record (with or without .hea), a stored run's folder, a text table, a serial capture,"
        " an .edf, .bdf, .atc, .mat, .npy, .npz, .wav, .xlsx or .ods file, a .gz or .zip of any of these,"
        " or - for text or a capture on standard input",
    )
    parser.add_argument("--lead", action="append", default=[], metavar="NAME|INDEX", help=lead_help)
    parser.add_argument(
        "--fs", type=float, metavar="HZ", help="the sample rate, if the file gives none or a wrong one"
    )
    parser.add_argument(
        "--pick",
        action="append",
        default=[],
        metavar="NAME|INDEX",
        help="which of an archive's recordings, a workbook's sheets or a MATLAB file's arrays to read;"
        " repeat it for one within another (default: the only one, or else they are listed)",
    )
    _add_capture_arguments(parser)
    _add_text_arguments(parser)


def _add_capture_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("serial captures")
    group.add_argument(
        "--board",
        choices=BOARD_NAMES,
        metavar="NAME",
        help="the file holds the raw bytes that this board sent: %(choices)s",
    )
    group.add_argument(
        "--gain", type=float, metavar="COUNTS_PER_MV", help="the board's scale, if it is unknown or wrong"
    )


def _add_text_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "text tables", "Each of these is worked out from the file unless given."
    )
    group.add_argument("--encoding", metavar="NAME", help="such as utf-8, utf-16 or cp1252")
    group.add_argument(
        "--separator", type=_separator, metavar="CHAR", help="between cells: a character, tab or space"
    )
    group.add_argument("--decimal", choices=(".", ","), metavar=".|,", help="the decimal mark")
    group.add_argument(
        "--header-rows", type=whole_number, metavar="N", help="how many lines precede the samples"
    )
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


def open_file(args: argparse.Namespace) -> Source:
    from drivers.files import TextOptions, open_recording

    if args.board is None and args.gain is not None:
        raise ValueError("--gain belongs to a serial capture; add --board, or for a text table give --unit")
    text = TextOptions(**{field.name: getattr(args, field.name) for field in fields(TextOptions)})
    if args.board is None:
        return open_recording(
            args.file, leads=args.lead, fs=args.fs, fetal=args.preset == "fetal", text=text, pick=args.pick
        )
    if text != TextOptions() or args.pick:
        raise ValueError(
            "a capture is read by its board's decoder; leave out the flags for text tables, and --pick"
        )

    from drivers.boards.capture import open_capture

    return open_capture(args.file, args.board, fs=args.fs, leads=args.lead, gain=args.gain)


def whole_number(text: str) -> int:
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
