"""`ecgstream profile`: latency and headroom here or on a microcontroller, or its instruction counts."""

import argparse
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from firmware_sim.export.targets import TARGETS
from firmware_sim.presets.table import DEFAULT_PRESET, PRESETS
from streaming.cli.session import add_pipeline_arguments, pipeline_options, tell
from streaming.outputs.wording import COMPILING, printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Run it on the board itself, under its usual load. It takes about 10 s, once compiled."
    parser.add_argument(
        "file",
        nargs="?",
        metavar="FILE",
        help="a recording that `replay` reads (default: a noisy built-in ECG)",
    )
    group = parser.add_argument_group("workload")
    group.add_argument(
        "--fs",
        type=float,
        metavar="HZ",
        help="the sample rate; a file is resampled (default: its own, or 250)",
    )
    group.add_argument("--leads", type=int, metavar="N", help="how many leads to process (default: 1)")
    group.add_argument(
        "--block",
        type=_block_sizes,
        action="extend",
        metavar="N[,N...]",
        help="samples in a block; the verdict and the paced run use the first (default: 8,1,64)",
    )
    group.add_argument(
        "--duration",
        type=float,
        metavar="SECONDS",
        help="how much signal to time (default: 120; 60 with --target, 20 with --port)",
    )
    group.add_argument(
        "--paced",
        type=float,
        metavar="SECONDS",
        help="how long to run in real time through a simulated serial board; 0 skips it (default: 5)",
    )
    group.add_argument(
        "--cold",
        action="store_true",
        default=None,
        help="time a start with an empty cache now, which compiles this preset's kernels afresh",
    )
    add_pipeline_arguments(parser)
    group = parser.add_argument_group("instead of timing this computer").add_mutually_exclusive_group()
    group.add_argument(
        "--target",
        choices=TARGETS,
        metavar="NAME",
        help="count the exported firmware's instructions and sizes in the unicorn emulator: %(choices)s",
    )
    group.add_argument(
        "--port",
        metavar="PORT",
        help="report what a board that runs the exported recorder measures of itself",
    )
    group.add_argument("--compare", nargs=2, type=Path, metavar=("A", "B"), help="compare two saved reports")
    group = parser.add_argument_group("output")
    group.add_argument("--json", action="store_true", help="print the report as JSON")
    group.add_argument("--out", type=Path, metavar="FILE", help="also save the report as JSON, for --compare")


def run(args: argparse.Namespace) -> int:
    if args.out is not None and (args.out.is_dir() or not args.out.parent.is_dir()):
        raise ValueError(f"--out needs a file in a folder that exists, which {args.out} is not")
    report, lines = _compare(args) if args.compare else _measure(args)
    as_json = json.dumps(report, indent=2)
    if args.out is not None:
        args.out.write_text(as_json + "\n", encoding="utf-8")
    print(as_json if args.json else "\n".join(map(printable, lines)))
    return 0


def _measure(args: argparse.Namespace) -> tuple[dict[str, Any], list[str]]:
    from firmware_sim.core.jit import on_first_compile
    from streaming.profiler.text import report_lines

    if args.target:
        report = _on_target(args)
    elif args.port is not None:
        report = _on_device(args)
    else:
        with on_first_compile(lambda: tell(COMPILING)):
            report = _on_host(args)
    return report, report_lines(report)


def _on_host(args: argparse.Namespace) -> dict[str, Any]:
    from streaming.profiler.host import profile

    workload = _given(fs=args.fs, leads=args.leads, block_sizes=args.block, duration_s=args.duration)
    settings = pipeline_options(args)
    PRESETS[args.preset].checked(
        dict(args.parameters)
    )  # so that none is taken for one of `profile`'s keywords
    return profile(
        args.file, **workload, **_given(paced_s=args.paced, cold=args.cold), notify=tell, **settings
    )


def _on_target(args: argparse.Namespace) -> dict[str, Any]:
    from streaming.profiler.emulated import profile_target

    _refuse(args, "--target", ("leads", "paced", "cold"))
    if len(args.block or ()) > 1:
        raise ValueError("--target runs at one block size")
    workload = _given(fs=args.fs, block_samples=args.block and args.block[0], duration_s=args.duration)
    settings: dict[str, Any] = {
        "preset": args.preset,
        "mains": args.mains,
        "parameters": dict(args.parameters),
    }
    if "corner_hz" in settings["parameters"]:  # which the baseline stage takes too
        settings |= PRESETS["baseline"].checked({"corner_hz": settings["parameters"]["corner_hz"]})
    if not TARGETS[args.target].has_fpu and args.preset in (DEFAULT_PRESET, "baseline"):
        PRESETS["baseline"].checked(settings["parameters"])
        settings = {}  # these two name the stages by themselves, of which this processor has the detector
    return profile_target(args.target, args.file, **workload, notify=tell, **settings)


def _on_device(args: argparse.Namespace) -> dict[str, Any]:
    from streaming.profiler.device import profile_device

    _refuse(args, "--port", ("file", "fs", "leads", "block", "paced", "cold"))
    if pipeline_options(args) != {"preset": DEFAULT_PRESET, "mains": "auto"}:
        raise ValueError(
            "with --port the board has its own settings: give --preset, --mains or --set to export"
        )
    return profile_device(args.port, **_given(duration_s=args.duration), notify=tell)


def _compare(args: argparse.Namespace) -> tuple[dict[str, Any], list[str]]:
    from streaming.profiler.comparison import compare, comparison_lines, load_report

    _refuse(args, "--compare", ("file", "fs", "leads", "block", "duration", "paced", "cold", "out"))
    first, second = map(load_report, args.compare)
    return compare(first, second), comparison_lines(first, second)


def _given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def _refuse(args: argparse.Namespace, mode: str, names: Iterable[str]) -> None:
    for name in names:
        if getattr(args, name) is not None:
            raise ValueError(
                f"{'FILE' if name == 'file' else '--' + name} means nothing with {mode}: leave it out"
            )


def _block_sizes(text: str) -> list[int]:
    sizes = [size.strip() for size in text.split(",")]
    if not all(size.isdecimal() and int(size) > 0 for size in sizes):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number of samples, or a list such as 8,32")
    return [int(size) for size in sizes]
