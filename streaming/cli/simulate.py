"""`ecgstream simulate`: a board on a pseudo-terminal, for `attach` or any other program to open."""

import argparse
import signal
from contextlib import suppress

from drivers.boards import BOARD_NAMES
from drivers.simulator.faults import FAULTS, parse_faults
from streaming.cli.session import tell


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
    from drivers.simulator.demo import noisy_ecg
    from drivers.simulator.terminal import PseudoTerminal

    faults = parse_faults(args.fault, args.seed)
    check_positive(duration=args.duration)
    if args.file is not None:
        from drivers.files import open_recording

        source = open_recording(args.file, leads=[args.lead] if args.lead else (), fs=args.fs)
    elif args.lead is not None or args.fs is not None:
        raise ValueError("--lead and --fs describe a recording; name a FILE")
    else:
        source = noisy_ecg(abs(args.seed))

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    board = simulated_board(args.board, source, faults)
    with source, PseudoTerminal(board) as terminal, suppress(KeyboardInterrupt):
        print(terminal.port, flush=True)
        tell(f"Playing {source.info.name} as {args.board}. To read it: ecgstream attach {terminal.port}")
        terminal.play(args.duration)
    return 0
