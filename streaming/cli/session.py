"""What `demo`, `attach` and `replay` share: their flags, and running a source with the outputs asked for."""

from __future__ import annotations

import argparse
import math
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from streaming.outputs.wording import counted, printable

if TYPE_CHECKING:
    from drivers.source import Source, StreamInfo
    from streaming.background import BackgroundPipeline
    from streaming.outputs.interface import Output
    from streaming.outputs.lines import LineOutput
    from streaming.outputs.terminal.commentary import Commentary

ECHO_S = 1.0  # `timeout` and some service managers send a signal twice, which is not yet impatience


def tell(text: str) -> None:
    """A status line on standard error."""
    with suppress(OSError):  # nobody is listening
        print(printable(text), file=sys.stderr, flush=True)


def add_pipeline_arguments(parser: argparse.ArgumentParser, presets: Sequence[str] = ()) -> None:
    """The flags that `pipeline_options` reads. The export names its `presets`, and has no --firmware."""
    from firmware_sim.presets.table import DEFAULT_PRESET, PRESET_NAMES

    group = parser.add_argument_group("processing")
    group.add_argument(
        "--preset",
        choices=presets or PRESET_NAMES,
        default=DEFAULT_PRESET,
        metavar="NAME",
        help="how to clean the trace: %(choices)s (default: %(default)s)",
    )
    group.add_argument(
        "--mains",
        choices=("auto", "50", "60", "off"),
        default="auto",
        help="the mains frequency in hertz, whose hum is removed (default: %(default)s)",
    )
    group.add_argument(
        "--set",
        type=_parameter,
        action="append",
        default=[],
        dest="parameters",
        metavar="NAME=VALUE",
        help="set a parameter of the preset; may be repeated",
    )
    if not presets:
        group.add_argument(
            "--firmware",
            action="store_true",
            help="run the chain as `export` builds it: in single precision, with fewer templates",
        )


def pipeline_options(args: argparse.Namespace) -> dict[str, Any]:
    """Keywords for `Pipeline`, all but the rate and the number of leads."""
    firmware = {"firmware": True} if args.firmware else {}
    return {"preset": args.preset, "mains": args.mains, **firmware, **dict(args.parameters)}


def add_limit_argument(parser: argparse.ArgumentParser) -> None:
    """`dict(args.limits)` is then `Pipeline`'s keyword of that name."""
    from firmware_sim.analysis.limits import Limits

    defaults = ", ".join(f"{name}={value:g}" for name, value in Limits()._asdict().items())
    parser.add_argument_group("episodes").add_argument(
        "--limit",
        type=_limit,
        action="append",
        default=[],
        dest="limits",
        metavar="NAME=VALUE",
        help=f"set where an episode begins; may be repeated (defaults: {defaults})",
    )


def add_beat_lead_argument(parser: argparse.ArgumentParser) -> None:
    """The flag that `with_beat_leads` and `open_pipeline` read."""
    parser.add_argument_group("several leads").add_argument(
        "--beat-lead",
        choices=("first", "all"),
        default="first",
        help="find the beats in the first lead, or in all leads together; without --lead, all takes every"
        " ECG channel (default: %(default)s)",
    )


def open_pipeline(info: StreamInfo, args: argparse.Namespace) -> BackgroundPipeline:
    from firmware_sim.presets.table import preset_named
    from streaming.background import BackgroundPipeline

    options = pipeline_options(args)
    options["analysis"] = not preset_named(args.preset).hides_waves or bool(args.limits)
    if args.beat_lead == "all":
        options["beat_lead"] = "all"
    options["limits"] = dict(args.limits)
    return BackgroundPipeline(info.fs, leads=len(info.leads), **options)


def add_page_arguments(group: argparse._ActionsContainer) -> None:
    group.add_argument("--view-port", type=_port, metavar="N", help="the page's port (default: any free one)")
    group.add_argument(
        "--view-host",
        metavar="ADDRESS",
        help="serve the page on this address, 0.0.0.0 for all of them, with a token in its link"
        " (default: this computer only)",
    )


def add_run_arguments(parser: argparse.ArgumentParser) -> None:
    """The flags that `run_source` reads."""
    add_pipeline_arguments(parser)
    add_limit_argument(parser)
    add_beat_lead_argument(parser)
    group = parser.add_argument_group("output")
    group.add_argument("--out", type=Path, metavar="DIR", help="store the run in this folder")
    group.add_argument("--duration", type=_seconds, metavar="SECONDS", help="stop after this much signal")
    group.add_argument("--jsonl", action="store_true", help="print beats, waves and events as JSON lines")
    group.add_argument("--view", action="store_true", help="serve a live page and print its address")
    add_page_arguments(group)
    group.add_argument(
        "--lsl",
        action="store_true",
        help="publish both traces and the beats on Lab Streaming Layer, for anyone on the network",
    )
    group.add_argument("--lsl-name", metavar="NAME", help="how the streams' names begin (default: ecgstream)")


def run_source(
    open_source: Callable[[], Source], args: argparse.Namespace, usual_duration_s: float | None = None
) -> int:
    """Opens the source, runs it to its end with the outputs that `args` asks for, and closes it.

    `usual_duration_s` holds if `args` gives no duration.
    """
    from streaming.outputs.terminal import open_commentary

    stop = Stop()
    with ExitStack() as stack:
        stack.enter_context(on_signals(stop))
        commentary = stack.enter_context(open_commentary(data_on_stdout=args.jsonl))
        # Outputs first: a folder or port that is taken is refused before any board is started.
        outputs = _stored_and_served(args, stack, commentary)
        lines = _data_lines(args, commentary)
        with open_source() as source:
            info = source.info = with_beat_leads(source.info, args)
            stop.gently = info.live and args.out is not None  # samples are already waiting to be stored

            from streaming.run import StopAfterResults, run_stream

            pipeline = open_pipeline(info, args)
            stop.gently = True
            duration_s = args.duration or usual_duration_s
            only_watched = args.out is None and (commentary.shows_beats or bool(outputs))
            if duration_s and not args.duration and only_watched and not pipeline.is_ready():
                # Or a newcomer's first demo would be over before its first beat was shown.
                outputs.append(StopAfterResults(duration_s))
                duration_s = None
            outputs += [commentary] if lines is None else [lines, commentary]
            summary = run_stream(source, *outputs, pipeline=pipeline, duration_s=duration_s, stop=stop.asked)
        if lines is not None and lines.lines_lost:
            commentary.tell(
                f"Nothing was reading standard output: {counted(lines.lines_lost, 'line')} dropped."
            )
        if not summary["samples"]:
            commentary.tell("No samples arrived.")
        elif args.out is not None:
            commentary.tell(f"Stored in {args.out}")
    return 0


def with_beat_leads(info: StreamInfo, args: argparse.Namespace) -> StreamInfo:
    """The stream with every ECG channel as a lead, if that was asked for; or with a note that it can be."""
    from drivers.leads import ecg_beside

    named = getattr(args, "lead", None)
    leads = (
        info.leads
        if named
        else tuple(dict.fromkeys((*info.leads, *ecg_beside(info.channels, info.leads[0]))))
    )
    if args.preset == "fetal" or len(leads) < 2:
        return info
    if args.beat_lead == "all":
        names = ", ".join(f"'{info.channels[lead].name}'" for lead in leads)
        notes = [note for note in info.notes if not note.startswith("using lead")]
        return replace(info, leads=leads, notes=(*notes, f"finding beats in leads {names}"))
    hint = f"beats come from one of {len(leads)} ECG leads; --beat-lead all uses them together"
    return replace(info, notes=(*info.notes, hint))


def _data_lines(args: argparse.Namespace, commentary: Commentary) -> LineOutput | None:
    from streaming.outputs.jsonl import JsonLines
    from streaming.outputs.lines import BeatLines

    if args.jsonl:
        return JsonLines()
    return None if commentary.shows_beats and sys.stdout.isatty() else BeatLines()


def _stored_and_served(args: argparse.Namespace, stack: ExitStack, commentary: Commentary) -> list[Output]:
    outputs: list[Output] = []
    if args.out is not None:
        from streaming.outputs.recorder import Recorder

        outputs.append(Recorder(args.out))
    if args.view or args.view_host is not None or args.view_port is not None:
        from streaming.outputs.view.server import LiveView

        view = stack.enter_context(LiveView(host=args.view_host, port=args.view_port or 0))
        commentary.tell(f"Live view: {view.url}")
        outputs.append(view)
    if args.lsl or args.lsl_name is not None:
        from drivers.liblsl import silence_log
        from streaming.outputs.lsl_outlet import DEFAULT_NAME, LslOutlet

        name = DEFAULT_NAME if args.lsl_name is None else args.lsl_name
        outputs.append(LslOutlet(name))
        silence_log()
        commentary.tell(f"LSL streams, which anyone on the network can read: {name}-raw, -clean and -beats")
    return outputs


class Stop:
    """A signal handler. A run with something to lose ends in good order, unless a later signal insists."""

    def __init__(self) -> None:
        self.asked = threading.Event()
        self.gently = False
        self._asked_s = math.inf

    def __call__(self, *_: object) -> None:
        self._asked_s = min(self._asked_s, time.monotonic())
        self.asked.set()
        if not self.gently or time.monotonic() - self._asked_s > ECHO_S:
            raise KeyboardInterrupt


@contextmanager
def on_signals(handler: Callable[..., None]) -> Iterator[None]:
    """Calls `handler` on Ctrl-C, and on any other request to end."""
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
                number = getattr(signal, name, None)
                under_nohup = name == "SIGHUP" and number and signal.getsignal(number) is signal.SIG_IGN
                if number and not under_nohup:
                    stack.callback(signal.signal, number, signal.signal(number, handler))
        yield


def _seconds(text: str) -> float:
    with suppress(ValueError):
        if 0 < float(text) < math.inf:
            return float(text)
    raise argparse.ArgumentTypeError(f"{text!r} is not a positive number of seconds")


def _port(text: str) -> int:
    if text.isdecimal() and int(text) <= 65535:
        return int(text)
    raise argparse.ArgumentTypeError(f"{text!r} is not a port from 0 to 65535")


def _parameter(text: str) -> tuple[str, object]:
    name, _, value = text.partition("=")
    name = name.strip().replace("-", "_")
    if not name.isidentifier() or not value.strip(", "):
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form NAME=VALUE")
    of_pipeline = ("leads", "beat_lead", "preset", "mains", "analysis", "wave_lead", "limits", "firmware")
    if name in ("fs", "self", *of_pipeline):
        raise argparse.ArgumentTypeError(f"{name} is not a parameter of a preset")
    values = tuple(_value(part.strip()) for part in value.split(",") if part.strip())
    return name, values if "," in value else values[0]


def _limit(text: str) -> tuple[str, object]:
    name, _, value = text.partition("=")
    if not name.strip() or not value.strip():
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form NAME=VALUE")
    return name.strip().replace("-", "_"), _value(value.strip())


def _value(text: str) -> object:
    for number in (int, float):
        with suppress(ValueError):
            return number(text)
    return text
