"""The report's first page: the findings, the heart rate with where they lie, and the summary."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator, MultipleLocator

from streaming.outputs.report import choices
from streaming.outputs.report.sheet import (
    CONTENT_MM,
    FAINT,
    LINE_MM,
    Sheet,
    class_colour,
    shortened,
)
from streaming.outputs.report.stored import StoredRun
from streaming.outputs.tally import CAUTION, COLOURS, NOT_LABELLED, Finding, Tally
from streaming.outputs.trend import Trend
from streaming.outputs.wording import BAD_KINDS, COARSE_NOTE, clock, is_coarse, percent, run_length

TREND_BINS = 480
SHORTEST_BIN_S = 2.5  # holds a beat even at 24 bpm
TICKS_S = (1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 14400, 43200)
LANE_MM = 3.4
FIGURES_MM = 165  # where the summary starts
UNKNOWN = "Unknown"
NO_RATE_STORED = "No heart rate is stored. Replay the run to look for its beats again."
ENDINGS = {
    "finished": "At its end",
    "stopped": "Stopped by the user",
    "failed": "With an error",
    None: "Cut off, or still running",
}


def overview_sheet(run: StoredRun) -> Sheet:
    sheet = Sheet(f"ECG report: {run.summary['source']['name']}")
    tally, trend = Tally(run.fs, run.length), Trend(run.length, run.fs)
    for kind, (starts, ends) in choices.stretches_by_kind(run).items():
        tally.add(kind, starts, ends)
        trend.add_stretches(kind, starts, ends)
    findings = tally.findings()
    top_mm = _findings(sheet, run, tally) + 9
    sheet.heading(0, top_mm, "Heart rate")
    if not any(finding.kind in BAD_KINDS for finding in findings):
        none = "No bad stretch is stored" if run.warnings else "No bad stretches"
        sheet.text(CONTENT_MM, top_mm, none, FAINT, ha="right")
    left_mm, lanes_mm = 42 if findings else 11, LANE_MM * len(findings)
    rate_mm = min(FIGURES_MM - 16 - top_mm - lanes_mm, 80)
    axes = sheet.axes(left_mm, top_mm + 3, CONTENT_MM - left_mm, rate_mm)
    _trend(axes, run)
    if findings:
        axes.tick_params(bottom=False, labelbottom=False)
        _lanes(
            sheet.axes(left_mm, top_mm + 3 + rate_mm, CONTENT_MM - left_mm, lanes_mm), run, findings, trend
        )
    _summary(sheet, run)
    return sheet


def _findings(sheet: Sheet, run: StoredRun, tally: Tally) -> float:
    """Those of the heart; the bad stretches have a page of their own. Returns the last line's baseline."""
    y_mm = 26.0
    sheet.heading(0, y_mm, "Findings")
    sheet.text(CONTENT_MM, y_mm, CAUTION, FAINT, ha="right")
    y_mm += 1.5
    for kind, name, text, meaning in tally.findings():
        if kind not in BAD_KINDS:
            y_mm += LINE_MM
            sheet.text(0, y_mm, name, COLOURS[kind], weight="bold")
            sheet.text(48, y_mm, text)
            sheet.text(CONTENT_MM, y_mm, meaning, FAINT, ha="right")
    remark = tally.remark(
        run.summary["good_signal_fraction"], whole=not (run.warnings or run.summary["error"])
    )
    remedy = " A replay with --out looks for them." if remark == NOT_LABELLED and len(run.beats) else ""
    sheet.text(0, y_mm + LINE_MM + 1, remark + remedy)
    return y_mm + LINE_MM + 1


def _summary(sheet: Sheet, run: StoredRun) -> None:
    summary = run.summary
    good, lost = summary["good_signal_fraction"], summary["samples_lost"]

    def figure(name: str, unit: str, why_none: str = "too few good beats") -> str:
        return why_none if summary[name] is None else f"{summary[name]:.0f} {unit}"

    recording = [
        ("Run started", (summary["started"] or UNKNOWN)[:19].replace("T", " ")),
        ("Length", run_length(summary["duration_s"], run.fs)),
        ("Lead", shortened(run.lead_name, 18) + ("" if run.calibrated else " (uncalibrated)")),
        ("Sample rate", f"{run.fs:g} Hz"),
        ("Ended", ENDINGS.get(summary["ended"], UNKNOWN)),
    ]
    signal = [
        ("Beats", f"{summary['beats']:,}"),
        ("Good beats", f"{summary['good_beats']:,}"),
        ("Good signal", UNKNOWN if good is None else f"{percent(good, 1)} of the time"),
        ("Samples lost", UNKNOWN if lost is None else f"{lost:,}"),
        ("Preset", str(summary["settings"].get("preset", UNKNOWN))),
    ]
    rhythm = [
        (f"{which.title()} rate", figure(f"{which}_heart_rate_bpm", "bpm"))
        for which in ("mean", "lowest", "highest")
    ]
    irregular = any(event.kind == "irregular_rhythm" for event in run.events)
    why_none = "too little regular rhythm" if irregular else "too few good beats"
    rhythm += [(name, figure(f"{name.lower()}_ms", "ms", why_none)) for name in ("SDNN", "RMSSD")]
    for x_mm, heading, rows in ((0, "Recording", recording), (95, "Signal", signal), (180, "Rhythm", rhythm)):
        sheet.heading(x_mm, FIGURES_MM, heading)
        sheet.table(FIGURES_MM + 5.5, (x_mm, x_mm + 25), rows)
    sheet.text(
        180, FIGURES_MM + 28.5, "Rates count all good beats; SDNN and RMSSD, normal ones.", FAINT, size=7
    )
    if is_coarse(run.fs):
        sheet.text(0, 20, COARSE_NOTE, FAINT)
    troubles = [f"Error: {summary['error']}"] if summary["error"] else []
    troubles += [f"Warning: {warning}." for warning in run.warnings]
    for line, trouble in enumerate(troubles):
        sheet.text(0, FIGURES_MM + 27.5 + 3 * line, shortened(trouble, 135), COLOURS["clipping"], size=7.5)


def _trend(axes: Axes, run: StoredRun) -> None:
    """The rate that the display showed, by its mean and range in each bin. It breaks where none was shown."""
    length_s = max(run.length / run.fs, 1.0)
    bin_s = max(length_s / TREND_BINS, SHORTEST_BIN_S)
    rated = run.rated_beats
    if len(rated):
        times_s, rates = rated["sample"] / run.fs, rated["heart_rate_bpm"]
        bins, firsts, counts = np.unique(times_s // bin_s, return_index=True, return_counts=True)
        columns = [np.add.reduceat(values, firsts) / counts for values in (times_s, rates)]
        columns += [extreme.reduceat(rates, firsts) for extreme in (np.minimum, np.maximum)]
        time_s, mean, low, high = np.insert(columns, np.flatnonzero(np.diff(bins) > 1) + 1, np.nan, axis=1)
        axes.fill_between(time_s, low, high, color=class_colour(0), alpha=0.22, linewidth=0)
        axes.plot(time_s, mean, color=class_colour(0), linewidth=0.9, marker=".", markersize=1)
        axes.set_ylim(max(0, rates.min() - 10), rates.max() + 10)
        axes.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=True))
    else:
        reason = NO_RATE_STORED if run.warnings else "The signal never supported a heart rate."
        axes.text(0.5, 0.5, reason, ha="center", transform=axes.transAxes)
        axes.set_yticks([])
    axes.set_ylabel("bpm")
    time_axis(axes, length_s, most_ticks=12)


def time_axis(axes: Axes, length_s: float, most_ticks: int) -> None:
    """Makes the axes a trend over the whole run."""
    axes.set_xlim(0, length_s)
    tick_s = next((s for s in TICKS_S if length_s / s <= most_ticks), 86400)
    axes.xaxis.set_major_locator(MultipleLocator(tick_s))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda time_s, _: clock(max(time_s, 0))))
    axes.set_axisbelow(True)
    axes.grid(color="#e4e7eb", linewidth=0.5)
    axes.spines[["top", "right"]].set_visible(False)


def _lanes(axes: Axes, run: StoredRun, findings: list[Finding], trend: Trend) -> None:
    """A row for each kind, at a resolution that keeps the shortest stretch visible and the file small."""
    length_s = run.length / run.fs
    for row, finding in enumerate(findings):
        spans = [(start * length_s, (end - start) * length_s) for start, end in trend.lane(finding.kind)]
        axes.broken_barh(spans, (row - 0.33, 0.66), color=COLOURS[finding.kind], linewidth=0.2)
    axes.set_yticks(range(len(findings)), [finding.name for finding in findings], size=7.5)
    axes.set_ylim(len(findings) - 0.5, -0.5)
    axes.tick_params(left=False)
    time_axis(axes, max(length_s, 1.0), most_ticks=12)
