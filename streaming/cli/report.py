"""`ecgstream report`: a PDF of a stored run."""

import argparse
import warnings
from pathlib import Path

from streaming.cli.session import tell


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder", type=Path, metavar="DIR", help="a folder that --out wrote; report.pdf goes there"
    )


def run(args: argparse.Namespace) -> int:
    from streaming.outputs.report.pdf import write_report

    with warnings.catch_warnings(record=True) as caught:
        print(write_report(args.folder))
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        tell(f"Warning: {message}")
    return 0
