"""The report's first page: the summary, the heart-rate trend and the beat templates."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator, MultipleLocator

from streaming.outputs.report import choices
from streaming.outputs.report.sheet import (
    BAD_COLOURS,
    CONTENT_MM,
    FAINT,
    INK,
    MM_PER_S,
    Sheet,
    class_colour,
    mm_per_unit,
    scale_label,
    shortened,
)
from streaming.outputs.report.stored import StoredRun
from streaming.outputs.wording import COARSE_NOTE, clock, counted, is_coarse, percent

TREND_BINS = 480
SHORTEST_BIN_S = 2.5  # holds a beat even at 24 bpm
TICKS_S = (1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 14400, 43200)
TEMPLATE_MM = 20, 25  # on the paper, which is drawn at twice its size
UNKNOWN = "Unknown"
NO_RATE_STORED = "No heart rate is stored. Replay the run to look for its beats again."
ENDINGS = {
    "finished": "At its end",
    "stopped": "Stopped by the user",
    "failed": "With an error",
    None: "Cut off, or still running",
}


def overview_sheet(run: StoredRun, shapes: list[choices.Shape]) -> Sheet:
    sheet = Sheet(f"ECG report: {run.summary['source']['name']}")
    _summary(sheet, run)
    sheet.heading(0, 66, "Heart rate")
    _trend(sheet.axes(11, 69, CONTENT_MM - 11, 48), run)
    sheet.heading(0, 134, "Beat templates")
    _templates(sheet, run, shapes)
    return sheet


def _summary(sheet: Sheet, run: StoredRun) -> None:
    summary = run.summary
    good, lost = summary["good_signal_fraction"], summary["samples_lost"]

    def figure(name: str, unit: str) -> str:
        return "too few good beats" if summary[name] is None else f"{summary[name]:.0f} {unit}"

    recording = [
        ("Run started", (summary["started"] or UNKNOWN)[:19].replace("T", " ")),
        ("Length", clock(summary["duration_s"])),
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
    rhythm += [("SDNN", figure("sdnn_ms", "ms")), ("RMSSD", figure("rmssd_ms", "ms"))]
    for x_mm, heading, rows in ((0, "Recording", recording), (95, "Signal", signal), (180, "Rhythm", rhythm)):
        sheet.heading(x_mm, 26, heading)
        sheet.table(32, (x_mm, x_mm + 25), rows)
    sheet.text(180, 55, "Rates count all good beats; SDNN and RMSSD, normal ones.", FAINT, size=7)
    if is_coarse(run.fs):
        sheet.text(0, 20, COARSE_NOTE, FAINT)
    troubles = [f"Error: {summary['error']}"] if summary["error"] else []
    troubles += [f"Warning: {warning}." for warning in run.warnings]
    for line, trouble in enumerate(troubles):
        sheet.text(0, 55 + 3.3 * line, shortened(trouble, 135), BAD_COLOURS["clipping"], size=7.5)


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
    _mark_bad_stretches(axes, run, length_s)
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


def _mark_bad_stretches(axes: Axes, run: StoredRun, length_s: float) -> None:
    """A bar along the foot, at a resolution that keeps the shortest stretch visible and the file small."""
    bins = 2 * TREND_BINS
    hit: dict[str, set[int]] = {}
    for event in choices.bad_stretches(run):
        first, last = (
            int(at / run.fs / length_s * bins) for at in (event.start, event.start + event.length - 1)
        )
        hit.setdefault(event.kind, set()).update(range(first, last + 1))
    kinds = [kind for kind in choices.BAD_KINDS if kind in hit]
    for kind in kinds:
        spans = [(index * length_s / bins, length_s / bins) for index in sorted(hit[kind])]
        foot = axes.get_xaxis_transform()
        axes.broken_barh(spans, (0, 0.06), transform=foot, color=BAD_COLOURS[kind], linewidth=0.2)
    if not kinds:
        none = "No bad stretch is stored" if run.warnings else "No bad stretches"
        axes.text(1, 1.06, none, color=FAINT, ha="right", transform=axes.transAxes)
    else:
        keys = [Patch(color=BAD_COLOURS[kind], label=choices.BAD_KINDS[kind]) for kind in kinds]
        axes.legend(handles=keys, loc="lower right", bbox_to_anchor=(1, 0.99), ncols=len(keys), frameon=False)


def _templates(sheet: Sheet, run: StoredRun, shapes: list[choices.Shape]) -> None:
    drawn = [(shape, values) for shape in shapes if len(values := choices.template(run, shape))]
    if not drawn:
        sheet.text(0, 141, "The clean trace holds no whole beat.", FAINT)
        return
    width_mm, height_mm = TEMPLATE_MM
    gain = mm_per_unit(max(float(np.ptp(values)) for _, values in drawn), height_mm, run.calibrated)
    note = (
        f"The median clean beat of the commonest shapes. {scale_label(gain, run.calibrated)}, enlarged twice."
    )
    sheet.text(CONTENT_MM, 134, note, FAINT, ha="right")
    for place, (shape, values) in enumerate(drawn):
        x_mm = place * (CONTENT_MM - 2 * width_mm) / (choices.MOST_SHAPES - 1)
        axes = sheet.paper(x_mm, 137, width_mm, height_mm, zoom=2)
        y_mm = height_mm / 2 + (values - (values.min() + values.max()) / 2) * gain
        axes.plot(np.arange(len(values)) / run.fs * MM_PER_S, y_mm, color=INK, linewidth=0.9)
        sheet.text(x_mm, 191.5, f"Class {shape.morphology}", class_colour(shape.morphology), weight="bold")
        doubtful = "" if shape.beats["good"].any() else ", doubtful"
        sheet.text(x_mm, 195.3, counted(len(shape.beats), "beat") + doubtful, FAINT)
