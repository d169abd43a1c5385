"""A report as lines for a terminal. It is plain ASCII, since a headless board's console may have no more."""

import math
from collections.abc import Iterable, Iterator, Sequence

from streaming.profiler.startup import FROM_NOTE
from streaming.profiler.statistics import Report

FIRMWARE_FIGURES = {
    "instructions_per_sample": "instructions a sample",
    "mean_block_instructions": "instructions, mean block",
    "worst_block_instructions": "instructions, worst block",
    "code_bytes": "code, bytes",
    "state_bytes": "state, bytes",
    "stack_bytes": "stack used, bytes",
}
_PERCENTILES = ("p50", "p99", "p99.9", "max")
_BAR_WIDTH = 40


def report_lines(report: Report) -> list[str]:
    if "target" in report:
        sections = [_firmware(report)]
    elif "port" in report:
        sections = [_device(report), _histogram(report), _agreement(report["agreement"])]
    else:
        sections = [
            part(report) for part in (_system, _blocks, _stages, _histogram, _paced, _delay, _startup)
        ]
    filled = [lines for lines in map(list, sections) if lines]
    return [line for lines in filled for line in (*lines, "")] + [report["verdict"]]


def duration(microseconds: float) -> str:
    """Three significant digits, in the unit that suits."""
    for unit, scale in (("us", 1), ("ms", 1e3)):
        if abs(microseconds) < 999.5 * scale:
            return f"{round(microseconds / scale, 2):.3g} {unit}"
    return f"{microseconds / 1e6:,.2f} s"


def table(rows: Iterable[Sequence[str]]) -> Iterator[str]:
    """Indented, with the first column to the left and the others to the right."""
    rows = list(rows)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for first, *others in rows:
        cells = [first.ljust(widths[0]), *map(str.rjust, others, widths[1:])]
        yield f"  {'  '.join(cells)}".rstrip()


def workload_line(report: Report) -> str:
    leads = "1 lead" if report["leads"] == 1 else f"{report['leads']} leads"
    return f"{report['duration_s']:g} s of {report['input']}, {report['fs']:g} Hz, {leads}"


def machine_line(system: Report) -> str:
    machine = f"EMULATED {system['machine']}" if system["emulated"] else system["machine"]
    return ", ".join(
        filter(None, [system["model"], system["processor"], machine, f"{system['cores']} cores"])
    )


def board_line(report: Report) -> str:
    return f"{'EMULATED board' if report['emulated'] else 'Board'} on {report['port']}"


def _times(summary: Report | None, scale: float = 1) -> list[str]:
    return [duration(summary[key] * scale) if summary and key in summary else "-" for key in _PERCENTILES]


def _system(report: Report) -> Iterator[str]:
    system = report["system"]
    throttling = system["throttling"]
    facts = {
        "governor {}": system["governor"],
        "clock {:.0f} MHz": system["clock_mhz"],
        "highest clock {:.0f} MHz": system["max_clock_mhz"],
        "temperature {:.0f} C": system["temperature_c"],
        "throttling: {}": None if throttling is None else ", ".join(throttling) or "none",
        "load {:.1f}": system["load"],
    }
    yield f"Computer  {machine_line(system)}"
    if known := [words.format(value) for words, value in facts.items() if value is not None]:
        yield f"          {', '.join(known)}"
    yield f"Software  {system['os']}, Python {system['python']}, numba {system['numba']}"
    yield f"Signal    {workload_line(report)}, preset {report['settings']['preset']}"


def _blocks(report: Report) -> Iterator[str]:
    yield "Compute time for a block"
    rows = [["samples", "period", *_PERCENTILES, "real-time factor"]]
    for size in report["block_sizes"]:
        period, factor = duration(size["period_us"]), f"{size['realtime_factor']:,.1f}"
        rows.append([str(size["block_samples"]), period, *_times(size["block_us"]), factor])
    yield from table(rows)


def _stages(report: Report) -> Iterator[str]:
    yield f"Stages of a block of {report['block_samples']}, without the system's interruptions"
    rows = [["", "share", *_PERCENTILES]]
    rows += [[name, f"{100 * of['share']:.0f} %", *_times(of["us"])] for name, of in report["stages"].items()]
    yield from table(rows)


def _histogram(report: Report) -> Iterator[str]:
    yield f"Blocks of {report['block_samples']} by compute time (both scales are logarithmic)"
    bins = report.get("block_sizes", [report])[0]["histogram_us"]
    tallest = math.log1p(max(each["count"] for each in bins))
    labels = table(["up to", duration(each["up_to"]), f"{each['count']:,}"] for each in bins)
    for label, each in zip(labels, bins, strict=True):
        yield f"{label} {'#' * round(_BAR_WIDTH * math.log1p(each['count']) / tallest)}".rstrip()


def _paced(report: Report) -> Iterator[str]:
    if paced := report["paced"]:
        yield f"In real time through a simulated serial board, {paced['blocks']:,} blocks"
        yield from table(
            [
                ["", *_PERCENTILES],
                ["byte arrival to output", *_times(paced["arrival_to_output_us"])],
                ["due to wake-up (jitter)", *_times(paced["wake_up_us"])],
                ["due to output", *_times(paced["due_to_output_us"])],
            ]
        )
        yield f"  Missed deadlines: {paced['missed_deadlines']:,}."
        yield f"  `attach` polls its port to save power, which adds up to {paced['attach_poll_ms']:.0f} ms."


def _delay(report: Report) -> Iterator[str]:
    delay = report["delay"]
    yield f"Delay from R peak to report, {delay['beats']:,} beats"
    rows = [["", *_PERCENTILES], ["the algorithm alone", *_times(delay["beat_ms"], 1e3)]]
    for size in report["block_sizes"]:
        rows.append(
            [f"with blocks of {size['block_samples']} and compute", *_times(size["beat_delay_ms"], 1e3)]
        )
    yield from table(rows)
    yield f"  The clean trace trails by {duration(delay['clean_ms'] * 1e3)}, on any computer."


def _startup(report: Report) -> Iterator[str]:
    startup, memory = report["startup"], report["memory"]
    cold = "cold not known (--cold measures it)"
    if startup["cold_s"] is not None:
        basis = startup["cold_from"]
        if basis == FROM_NOTE:
            basis = "with what this preset first had to compile; --cold measures it all"
        cold = f"cold {startup['cold_s']:.1f} s ({basis})"
    resident = "" if memory["resident_mib"] is None else f"{memory['resident_mib']:.0f} MiB resident, "
    yield f"Start-up  warm {startup['warm_s']:.2f} s, {cold}"
    yield f"Memory    {resident}{memory['state_bytes'] / 1024:,.1f} KiB of pipeline state"


def _firmware(report: Report) -> Iterator[str]:
    yield f"Emulated {report['target']}: {workload_line(report)}, blocks of {report['block_samples']}"
    stages = report["stages"]
    rows = [["", *stages]]
    for key, label in FIRMWARE_FIGURES.items():
        rows.append([label, *(f"{stage[key]:,.0f}" for stage in stages.values())])
    yield from table(rows)
    yield "  The output equals this computer's, bit for bit."


def _device(report: Report) -> Iterator[str]:
    yield f"{board_line(report)}: {workload_line(report)}, preset {report['settings']['preset']}"
    yield ""
    yield "Compute time for a block, as the board measured it"
    period, headroom = duration(report["period_us"]), f"{math.floor(100 * report['headroom'])} %"
    row = [str(report["block_samples"]), period, *_times(report["block_us"]), headroom]
    yield from table([["samples", "period", *_PERCENTILES, "headroom"], row])
    yield f"  Missed deadlines: {report['missed_deadlines']:,} of {report['blocks']:,}."
    yield f"  Samples not taken: {report['missed_samples']:,}."
    yield f"  Blocks lost on the line: {report['lost_blocks']:,}."
    stack = f"{report['stack_bytes']:,} bytes of stack" if report["stack_bytes"] else "stack not measured"
    yield f"  Memory: {report['state_bytes']:,} bytes of state, {stack}."


def _agreement(agreement: Report) -> Iterator[str]:
    yield f"Against the same chain on this computer, over the first {agreement['blocks']:,} blocks"
    if agreement["beats_equal"] is not None:
        yield f"  {agreement['beats']:,} beats: {'equal' if agreement['beats_equal'] else 'NOT equal'}."
    if (largest := agreement["largest_difference_counts"]) is not None:
        difference = f"at most {largest:g} counts apart" if largest else "equal, bit for bit"
        yield f"  {agreement['clean_samples']:,} clean samples: {difference}."
