"""Picks the command, runs it, and turns a user's mistake into one line."""

import argparse
import importlib
import io
import os
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from typing import NoReturn

from streaming.cli.session import tell
from streaming.outputs.wording import COMPILER_THREAD

# Each is a module of this package with `add_arguments(parser)` and `run(args) -> int`.
COMMANDS = {
    "demo": "run a noisy synthetic ECG from a simulated board through the whole product",
    "attach": "read a serial ECG board, a Polar H10 or an LSL stream",
    "replay": "replay a recording, in real time by default",
    "convert": "write a recording or a stored run as CSV, EDF+ or WFDB",
    "simulate": "play a board on a pseudo-terminal",
    "profile": "measure latency and headroom, here or on a microcontroller",
    "export": "build the kernels for a microcontroller",
    "view": "look through a stored run or a recording in the browser",
    "report": "write a PDF report of a stored run",
}

FAILED = 1
MISUSED = 2
INTERRUPTED = 130  # the shells' status for Ctrl-C


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        tell(f"{self.prog}: {message} (see {self.prog} --help)")
        raise SystemExit(MISUSED)


class _ShowVersion(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from streaming.version import version

        print("ecgstream", version())
        parser.exit()


def build_parser(command: str | None = None) -> argparse.ArgumentParser:
    """A parser that lists every command, but loads the module and flags of `command` alone."""
    parser = _Parser(
        prog="ecgstream",
        description="A clean ECG trace and timed beats, live, from a serial board or a recording.",
        epilog="Not a medical device. New here? Try: ecgstream demo --view",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action=_ShowVersion, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", title="commands")
    for name, purpose in COMMANDS.items():
        sentence = f"{purpose[0].upper()}{purpose[1:]}."
        subparser = commands.add_parser(name, help=purpose, description=sentence, allow_abbrev=False)
        if name == command:
            module = importlib.import_module(f"streaming.cli.{name}")
            module.add_arguments(subparser)
            subparser.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Runs one command line and returns its exit status."""
    if argv is not None:
        return _run(list(argv))
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A pipe on Windows has a code page, which lacks most letters.
        errors = "surrogateescape" if sys.stdout.encoding == "utf-8" else "backslashreplace"
        sys.stdout.reconfigure(errors=errors)
    status = _run(sys.argv[1:])
    if any(thread.name == COMPILER_THREAD for thread in threading.enumerate()):
        # Every file is closed. A compilation cannot be called off, and Python would wait for it.
        with suppress(OSError, AttributeError):
            sys.stdout.flush()
        os._exit(status)
    return status


def _run(words: list[str]) -> int:
    try:
        parser = build_parser(next((word for word in words if not word.startswith("-")), None))
        args = parser.parse_args(words)
        if args.command is None:
            parser.print_help(sys.stderr)
            return MISUSED
        return int(args.run(args))
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:
        sys.stdout = None  # or Python would fail again, flushing it at exit
        return 0
    except Exception as error:
        from drivers.source import SourceError

        # `python -X dev -m streaming` shows the traceback.
        if sys.flags.dev_mode or not isinstance(error, SourceError | ValueError | OSError):
            raise
        tell(f"ecgstream: {_cause(error)}")
        for note in getattr(error, "__notes__", ()):  # a list to choose from
            tell(f"  {note}")
        return FAILED


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    return str(error)
