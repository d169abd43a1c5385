"""Two saved reports, side by side."""

import json
from collections.abc import Callable, Iterator
from os import PathLike
from pathlib import Path
from typing import NamedTuple

from streaming.profiler.statistics import FORMAT_VERSION, Report, rounded
from streaming.profiler.text import FIRMWARE_FIGURES, board_line, duration, machine_line, table, workload_line

_LARGEST_REPORT_BYTES = 1_000_000
_WORKLOAD = ("input", "fs", "leads", "block_samples", "settings")


class _Figure(NamedTuple):
    name: str
    value: float | None
    show: Callable[[float], str] = "{:,.0f}".format


def load_report(path: str | PathLike[str]) -> Report:
    """A report that `ecgstream profile` saved or printed as JSON."""
    with Path(path).open("rb") as file:
        contents = file.read(_LARGEST_REPORT_BYTES)
    try:
        report: Report = json.loads(contents)  # from bytes, so that PowerShell's UTF-16 reads too
        newer = report["format_version"] > FORMAT_VERSION
        if not newer:
            comparison_lines(report, report)
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise ValueError(f"{path} is not a profile; save one with: ecgstream profile --out FILE") from error
    if newer:
        raise ValueError(f"{path} was saved by a newer ecgstream; upgrade to read it")
    return report


def compare(first: Report, second: Report) -> Report:
    """Each figure that both reports have: its two values, and the second over the first."""
    return {
        one.name: {
            "first": one.value,
            "second": other,
            "ratio": rounded(other / one.value) if one.value else None,
        }
        for one, other in _pairs(first, second)
    }


def comparison_lines(first: Report, second: Report) -> list[str]:
    rows = [["", "A", "B", "B / A"]]
    for one, other in _pairs(first, second):
        ratio = f"{other / one.value:.2f}" if one.value else "-"
        rows.append([one.name, one.show(one.value or 0), one.show(other), ratio])
    lines = [f"A  {_title(first)}", f"B  {_title(second)}", "", *table(rows)]
    if differing := [key for key in _WORKLOAD if first.get(key) != second.get(key)]:
        lines += ["", f"The two did different work. They differ in: {', '.join(differing)}."]
    return lines


def _pairs(first: Report, second: Report) -> Iterator[tuple[_Figure, float]]:
    if ("target" in first) != ("target" in second):
        raise ValueError("one report holds times and the other emulated instructions: compare two of a kind")
    others = {figure.name: figure.value for figure in _figures(second)}
    for figure in _figures(first):
        if figure.value is not None and (other := others.get(figure.name)) is not None:
            yield figure, other


def _title(report: Report) -> str:
    if "target" in report:
        return f"emulated {report['target']}; {workload_line(report)}"
    where = machine_line(report["system"]) if "system" in report else board_line(report)
    return f"{where}; {workload_line(report)}, preset {report['settings']['preset']}"


def _figures(report: Report) -> Iterator[_Figure]:
    if "target" in report:
        for name, stage in report["stages"].items():
            yield from (_Figure(f"{name}: {label}", stage[key]) for key, label in FIRMWARE_FIGURES.items())
        return
    yield _Figure("real-time factor", report["realtime_factor"], "{:,.1f}".format)
    yield from (_Figure(f"block, {key}", value, duration) for key, value in report["block_us"].items())
    if "port" in report:
        yield _Figure("missed deadlines", report["missed_deadlines"])
        yield _Figure("stack, bytes", report["stack_bytes"])
        yield _Figure("state, bytes", report["state_bytes"])
        return
    yield from (_Figure(f"{name}, mean", of["us"]["mean"], duration) for name, of in report["stages"].items())
    if paced := report["paced"]:
        yield _Figure("byte arrival to output, p99", paced["arrival_to_output_us"]["p99"], duration)
        yield _Figure("wake-up jitter, p99", paced["wake_up_us"]["p99"], duration)
        yield _Figure("due to output, max", paced["due_to_output_us"]["max"], duration)
        yield _Figure("missed deadlines", paced["missed_deadlines"])
    delay, startup, memory = report["delay"], report["startup"], report["memory"]
    yield _Figure("clean trace's delay, ms", delay["clean_ms"])
    yield _Figure("R peak to report, p50, ms", delay["beat_ms"] and delay["beat_ms"]["p50"])
    yield _Figure("warm start-up, s", startup["warm_s"], "{:.2f}".format)
    yield _Figure("cold start-up, s", startup["cold_s"], "{:.1f}".format)
    yield _Figure("resident memory, MiB", memory["resident_mib"])
    yield _Figure("state, bytes", memory["state_bytes"])
