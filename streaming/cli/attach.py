"""`ecgstream attach`: a serial ECG board, a Polar H10 or an LSL stream, live."""

from __future__ import annotations

import argparse
import sys
import threading
from contextlib import ExitStack, suppress
from importlib import import_module
from typing import TYPE_CHECKING

from drivers.bluetooth import POLAR_H10
from drivers.boards import BOARD_NAMES
from streaming.cli.session import add_run_arguments, run_source, tell

if TYPE_CHECKING:
    from drivers.source import Source


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "A person wired to a board needs the computer on battery power, or a USB isolator."
    parser.add_argument(
        "port",
        nargs="?",
        metavar="PORT",
        help="a serial port such as /dev/ttyUSB0 or COM3, or a pyserial URL such as socket://HOST:PORT"
        " (default: the only USB serial port, or else the only Bluetooth one); or lsl:NAME for a stream of"
        " Lab Streaming Layer; or, with --board polar-h10, the strap's name or address",
    )
    parser.add_argument(
        "--board",
        choices=(*BOARD_NAMES, POLAR_H10),
        metavar="NAME",
        help="the board's protocol: %(choices)s (default: found by listening, then by asking)",
    )
    parser.add_argument("--baud", type=int, metavar="N", help="the baud rate (default: found by listening)")
    parser.add_argument(
        "--fs",
        type=float,
        metavar="HZ",
        help="the sample rate; a BITalino is set to it, 100 or 1000"
        " (default: the board's own if the clock bears it out, or else measured)",
    )
    parser.add_argument(
        "--lead",
        action="append",
        default=[],
        metavar="NAME|INDEX",
        help="a channel to process, by name or by index from 0; may be repeated; beats come from the first,"
        " unless --beat-lead is all (default: the board's ECG channel)",
    )
    parser.add_argument(
        "--gain",
        type=float,
        metavar="COUNTS_PER_MV",
        help="how far the board's numbers move for 1 mV at the electrodes; gives millivolts on an"
        " uncalibrated board, and replaces the scale of any other",
    )
    add_run_arguments(parser)


def run(args: argparse.Namespace) -> int:
    return run_source(lambda: _open(args), args)


def _open(args: argparse.Namespace) -> Source:
    from drivers.liblsl import silence_log
    from drivers.link.opening import LSL_PREFIX, open_board

    if (args.port or "").startswith(LSL_PREFIX):
        silence_log()
    # Finding a board is mostly waiting, and loading numba is most of the start-up, so they go on together.
    # Arrivals are being timed meanwhile, and must not wait the usual 5 ms for the interpreter.
    usual_s = sys.getswitchinterval()
    sys.setswitchinterval(0.0002)
    loader = threading.Thread(target=_load_numba, name="numba loader")
    loader.start()
    options = {name: getattr(args, name) for name in ("board", "baud", "fs", "gain")}
    try:
        with ExitStack() as on_error:
            source = on_error.enter_context(open_board(args.port, leads=args.lead, notify=tell, **options))
            loader.join()
            on_error.pop_all()
    finally:
        sys.setswitchinterval(usual_s)
    return source


def _load_numba() -> None:
    with suppress(Exception):  # whatever fails here fails again, and is reported, where it is needed
        import_module("streaming.pipeline")
