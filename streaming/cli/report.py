"""`ecgstream report`: a PDF of a stored run."""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder", type=Path, metavar="DIR", help="a folder that --out wrote; report.pdf goes there"
    )


def run(args: argparse.Namespace) -> int:
    from streaming.outputs.report.pdf import write_report

    print(write_report(args.folder))
    return 0
