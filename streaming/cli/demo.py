"""`ecgstream demo`: the whole product, with no board and no data."""

import argparse

from drivers.bluetooth import POLAR_H10
from drivers.boards import BOARD_NAMES
from streaming.cli.session import add_run_arguments, run_source

_DURATION_S = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = f"It ends after {_DURATION_S} seconds, unless --duration says otherwise."
    parser.add_argument(
        "--board",
        choices=(*BOARD_NAMES, POLAR_H10),
        default="ad8232",
        metavar="NAME",
        help="the board to simulate: %(choices)s (default: %(default)s)",
    )
    add_run_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from drivers.simulator.demo import open_demo

    return run_source(lambda: open_demo(args.board), args, usual_duration_s=_DURATION_S)
