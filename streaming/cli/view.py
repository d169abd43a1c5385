"""`ecgstream view`: look through a stored run, or any recording, in the browser."""

from __future__ import annotations

import argparse
import os
import sys
import tempfile
import threading
import webbrowser
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from streaming.cli.recording import add_recording_arguments, open_file
from streaming.cli.replay import check_rate
from streaming.cli.session import (
    Stop,
    add_beat_lead_argument,
    add_limit_argument,
    add_page_arguments,
    add_pipeline_arguments,
    on_signals,
    open_pipeline,
    tell,
    with_beat_leads,
)

if TYPE_CHECKING:
    from streaming.outputs.review.server import Review

_POLL_S = 0.2  # on Windows, Ctrl-C cannot break a longer wait


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--no-browser", action="store_true", help="only print the page's address")
    add_page_arguments(parser)
    parser.add_argument(
        "--reanalyse", action="store_true", help="take only a stored run's raw signal, and analyse it afresh"
    )
    _add_analysis_arguments(parser)


def _add_analysis_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, metavar="DIR", help="keep the analysed recording in this folder")
    add_recording_arguments(
        parser,
        "PATH",
        lead_help="a channel to process, by name or by index from 0; may be repeated"
        " (default: every ECG channel, or every abdominal one with --preset fetal)",
    )
    add_pipeline_arguments(parser)
    add_limit_argument(parser)
    add_beat_lead_argument(parser)


def run(args: argparse.Namespace) -> int:
    from drivers.files.run_folder import holds_run

    stop = Stop()
    with ExitStack() as stack:
        stack.enter_context(on_signals(stop))
        if holds_run(Path(args.file)) and not args.reanalyse:
            from streaming.outputs.review.server import Review

            _refuse_analysis_flags(args)
            review = Review(Path(args.file), host=args.view_host, port=args.view_port or 0)
            _announce(stack.enter_context(review), args, stop)
            whole = True
        else:
            whole = _analyse(args, stack, stop)
        while not stop.asked.wait(_POLL_S):
            pass
    return 0 if whole else 1


def _refuse_analysis_flags(args: argparse.Namespace) -> None:
    parser = argparse.ArgumentParser()
    _add_analysis_arguments(parser)
    usual = vars(parser.parse_args(["--", args.file]))
    if any(getattr(args, name) != value for name, value in usual.items()):
        raise ValueError("a stored run is shown as it was stored; for these flags to count, add --reanalyse")


def _analyse(args: argparse.Namespace, stack: ExitStack, stop: Stop) -> bool:
    """Stores the recording as a run, which the page shows as it grows. False if only a part could be read."""
    from drivers.files.run_folder import holds_run
    from drivers.source import SourceError
    from streaming.outputs.recorder import Recorder
    from streaming.outputs.review.recording import EveryLead, Progress
    from streaming.outputs.review.server import Review
    from streaming.run import run_stream

    folder = args.out or Path(
        stack.enter_context(tempfile.TemporaryDirectory(prefix="ecgstream-", ignore_cleanup_errors=True))
    )
    recorder, progress = Recorder(folder), Progress(tell)
    with open_file(args) as file:
        check_rate(file, args)
        source = file if args.lead or args.preset == "fetal" else EveryLead(file)
        source.info = with_beat_leads(source.info, args)
        pipeline = open_pipeline(source.info, args)
        review = Review(folder, host=args.view_host, port=args.view_port or 0, progress=progress.text)
        _announce(stack.enter_context(review), args, stop)
        try:
            summary = run_stream(source, recorder, progress, pipeline=pipeline, stop=stop.asked)
        except SourceError as error:
            if not holds_run(folder):
                raise
            tell(f"ecgstream: {error}. The page shows what came before.")
            return False
    if not summary["samples"] and not stop.asked.is_set():
        raise SourceError(f"{source.info.name} holds no samples")
    if args.out and summary["samples"]:
        tell(f"Stored in {args.out}")
    return True


def _announce(review: Review, args: argparse.Namespace, stop: Stop) -> None:
    stop.gently = True
    tell(f"Review: {review.url}")
    tell("Ctrl-C stops serving the page.")
    # With no desktop, a text browser would take the terminal. A token must not show in the list of processes.
    desktop = sys.platform in ("win32", "darwin") or {"DISPLAY", "WAYLAND_DISPLAY"} & os.environ.keys()
    if desktop and sys.stderr.isatty() and not args.no_browser and args.view_host is None:
        threading.Thread(target=webbrowser.open, args=(review.url,), daemon=True).start()
