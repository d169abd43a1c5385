"""`ecgstream convert`: a recording or a stored run, as CSV, EDF+ or WFDB."""

import argparse
import re
from pathlib import Path
from typing import NoReturn

from streaming.cli.recording import add_recording_arguments, open_file
from streaming.cli.session import (
    add_limit_argument,
    add_pipeline_arguments,
    on_signals,
    pipeline_options,
    tell,
)
from streaming.outputs.wording import COMPILING, counted, run_length

_TIME = re.compile(r"(?:(?:(\d+):)?(\d+):(?=[0-5]\d(?!\d)))?(\d+\.?\d*|\.\d+)")


class _Default(str):
    """A flag's value that the user did not give. A stored run then keeps its own."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording_arguments(
        parser,
        "SOURCE",
        lead_help="a channel to write, by name or by index from 0; may be repeated; beats come from the first"
        " (default: every channel, or with --clean the ECG's lead)",
    )
    parser.add_argument(
        "out", type=Path, metavar="OUT", help="a new file: NAME.csv, NAME.edf, NAME.bdf, or NAME.hea for WFDB"
    )
    parser.add_argument("--clean", action="store_true", help="write the cleaned trace, and not the raw one")
    parser.add_argument(
        "--from",
        type=_time_s,
        default=0.0,
        dest="start_s",
        metavar="TIME",
        help="start this far into the recording: seconds, M:SS or H:MM:SS",
    )
    parser.add_argument("--to", type=_time_s, dest="end_s", metavar="TIME", help="end before this time")
    add_pipeline_arguments(parser)
    add_limit_argument(parser)
    parser.set_defaults(**{name: _Default(parser.get_default(name)) for name in ("preset", "mains")})


def run(args: argparse.Namespace) -> int:
    from firmware_sim.core.jit import on_first_compile
    from streaming.conversion.convert import convert
    from streaming.conversion.destination import writer_for

    if args.end_s is not None and args.end_s <= args.start_s:
        raise ValueError("--to must be later than --from")
    writer_for(args.out)  # a name that is taken is refused before anything is unpacked
    settings = {name: v for name, v in pipeline_options(args).items() if not isinstance(v, _Default)}
    settings |= {"limits": dict(args.limits)} if args.limits else {}
    part = {"start_s": args.start_s, "end_s": args.end_s}
    with on_signals(_interrupt), open_file(args) as source, on_first_compile(lambda: tell(COMPILING)):
        for note in source.info.notes:
            tell(note)
        done = convert(source, args.out, clean=args.clean, leads_only=bool(args.lead), **part, **settings)
    for warning in done.warnings:
        tell(f"Warning: {warning}")
    facts = [f"{run_length(done.samples / done.fs, done.fs)} at {done.fs:g} Hz"]
    facts += [f"{counted(done.samples_missing, 'sample')} missing"] * bool(done.samples_missing)
    facts += [] if done.beats is None else [counted(done.beats, "beat")]
    tell(f"Wrote {' and '.join(map(str, done.files))}: {', '.join(facts)}")
    return 0


def _interrupt(*_: object) -> NoReturn:
    """So that the unfinished files are removed."""
    raise KeyboardInterrupt


def _time_s(text: str) -> float:
    if not (parts := _TIME.fullmatch(text)):
        raise argparse.ArgumentTypeError(f"{text!r} is not a time such as 90, 1:30 or 2:01:30")
    hours, minutes, seconds = (float(part or 0) for part in parts.groups())
    return 3600 * hours + 60 * minutes + seconds
