"""`ecgstream simulate`: a board on a pseudo-terminal, for `attach` or any other program to open."""

import argparse
import threading
from contextlib import ExitStack

from drivers.boards import BOARD_NAMES
from drivers.simulator.faults import FAULTS, parse_faults
from streaming.cli.session import on_signals, tell


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "The first line printed is the port. The signal starts when a program has opened it."
    parser.add_argument(
        "file",
        nargs="?",
        metavar="FILE",
        help="a recording to play, of any kind that replay reads (default: an endless synthetic ECG)",
    )
    parser.add_argument(
        "--board", required=True, choices=BOARD_NAMES, metavar="NAME", help="the board to play: %(choices)s"
    )
    parser.add_argument(
        "--lead", metavar="NAME|INDEX", help="the channel of FILE to play (default: its first ECG channel)"
    )
    parser.add_argument(
        "--fs", type=float, metavar="HZ", help="the sample rate of FILE, if it gives none or a wrong one"
    )
    parser.add_argument(
        "--duration", type=float, metavar="SECONDS", help="stop after this much signal (default: all of it)"
    )
    faults = "; ".join(f"{name}={fault.usual:g}, {fault.meaning}" for name, fault in FAULTS.items())
    parser.add_argument(
        "--fault",
        action="append",
        default=[],
        metavar="NAME[=N]",
        help=f"something to go wrong, or all; may be repeated. Each with its usual value: {faults}",
    )
    parser.add_argument(
        "--seed", type=int, default=0, metavar="N", help="for the faults and the synthetic ECG (default: 0)"
    )


def run(args: argparse.Namespace) -> int:
    from drivers.boards.scaling import check_positive
    from drivers.simulator.board import simulated_board
    from drivers.simulator.demo import synthetic_board
    from drivers.simulator.terminal import PseudoTerminal

    faults = parse_faults(args.fault, args.seed)
    check_positive(duration=args.duration)
    if args.file is None and (args.lead is not None or args.fs is not None):
        raise ValueError("--lead and --fs describe a recording; name a FILE")

    stop = threading.Event()
    with ExitStack() as stack:
        if args.file is None:
            board, signal = synthetic_board(args.board, faults), "a synthetic ECG"
        else:
            from drivers.files import open_recording

            leads = [args.lead] if args.lead else []
            source = stack.enter_context(open_recording(args.file, leads=leads, fs=args.fs))
            board, signal = simulated_board(args.board, source, faults), source.info.name
        stack.enter_context(on_signals(lambda *_: stop.set()))
        terminal = stack.enter_context(PseudoTerminal(board))
        print(terminal.port, flush=True)
        tell(f"Playing {signal} as {args.board}. To read it: ecgstream attach {terminal.port}")
        terminal.play(args.duration, stop)
    return 0
