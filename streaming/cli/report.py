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
    from streaming.outputs.report.pdf import write_pdf
    from streaming.outputs.report.stored import open_run

    stored = open_run(args.folder)
    with warnings.catch_warnings(record=True) as caught:
        print(write_pdf(stored, args.folder / "report.pdf"))
    for message in dict.fromkeys(
        [*(f"{text}." for text in stored.warnings), *(str(w.message) for w in caught)]
    ):
        tell(f"Warning: {message}")
    return 0
