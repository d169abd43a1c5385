"""The report's page of waves: the median beat with its marks, and the trend of each interval."""

import numpy as np
from matplotlib.axes import Axes

from firmware_sim.core.structs import Records
from streaming.medians import INTERVALS, LEAST_SHARE, MedianBeat, beat_window, median_beat, medians_of
from streaming.outputs.report import choices
from streaming.outputs.report.overview import time_axis
from streaming.outputs.report.sheet import (
    CONTENT_MM,
    FAINT,
    INK,
    MM_PER_S,
    Sheet,
    class_colour,
    mm_per_unit,
    scale_label,
)
from streaming.outputs.report.stored import StoredRun
from streaming.outputs.wording import counted

PAPER_MM, ZOOM = (28, 30), 3.4
TRENDS_LEFT_MM = 120
TREND_BINS, SHORTEST_BIN_S = 240, 10.0
LEAST_SPAN = {"ms": 60, "mV": 0.2}  # of a trend's axis, so that a steady figure looks steady
SHADED = (  # name, from, to, colour
    ("P", "p_onset", "p_end", "#17803d"),
    ("QRS", "qrs_onset", "qrs_end", "#c2560c"),
    ("ST-T", "qrs_end", "t_end", "#1f6fb5"),
)
ROWS = {**INTERVALS, "p_ms": "P duration", "p_mv": "P height", "st_mv": "ST level"}
NOTES = (
    "One lead, measured by a program. Check the marks before you use a figure.",
    "QTc is by Fridericia's formula. ST is taken 60 ms after the QRS.",
    "A board's own 0.5 Hz high-pass filter bends the ST segment.",
)


def interval_sheets(run: StoredRun, shapes: list[choices.Shape]) -> list[Sheet]:
    """No page, if the run was not analysed no wave was found, or the signal was never good."""
    if not (len(run.rated_beats) and np.isfinite(run.waves["qrs_ms"]).any()):
        return []
    sheet = Sheet("Waves and intervals")
    sheet.heading(0, 26, "Median beat")
    if shapes and (beat := _median_beat(run, shapes[0])):
        _draw_beat(sheet, run, beat, shapes[0].morphology)
    else:
        sheet.text(0, 33, "The clean trace holds no whole beat.", FAINT)
    _table(sheet, run)
    sheet.heading(TRENDS_LEFT_MM - 11, 26, "Trends")
    trends = {**INTERVALS, "st_mv": "ST"} if run.calibrated else INTERVALS
    pitch_mm = 165 / len(trends)
    for place, (name, label) in enumerate(trends.items()):
        axes = sheet.axes(TRENDS_LEFT_MM, 29 + place * pitch_mm, CONTENT_MM - TRENDS_LEFT_MM, pitch_mm - 7)
        _trend(axes, run, name, label)
    return [sheet]


def _median_beat(run: StoredRun, shape: choices.Shape) -> MedianBeat | None:
    records = run.waves[np.isin(run.waves["sample"], shape.examples)]
    windows = [run.clean.read(*beat_window(peak, run.fs)) for peak in records["sample"].tolist()]
    return median_beat(windows, records, run.fs)


def _draw_beat(sheet: Sheet, run: StoredRun, beat: MedianBeat, morphology: int) -> None:
    (width_mm, height_mm), values, marks_s = PAPER_MM, beat.samples, beat.marks_s
    gain = mm_per_unit(float(np.ptp(values)), height_mm - 8, run.calibrated)
    axes = sheet.paper(0, 29, width_mm, height_mm, ZOOM)
    x_mm = np.arange(len(values)) / run.fs * MM_PER_S
    y_mm = height_mm / 2 + 1.5 + (values - (values.min() + values.max()) / 2) * gain
    axes.plot(x_mm, y_mm, color=INK, linewidth=1.1)
    at_mm = {name: time_s * MM_PER_S for name, time_s in marks_s.items()}
    for name, start, end, colour in SHADED:
        if start in at_mm and end in at_mm:
            axes.axvspan(at_mm[start], at_mm[end], color=colour, alpha=0.13, linewidth=0.6)
            axes.text((at_mm[start] + at_mm[end]) / 2, height_mm - 1.3, name, color=colour, ha="center")
    axes.plot(
        list(at_mm.values()), np.interp(list(at_mm.values()), x_mm, y_mm), "o", color=INK, markersize=2.5
    )
    bars = (
        ("pr_ms", "p_onset", "qrs_onset"),
        ("qrs_ms", "qrs_onset", "qrs_end"),
        ("qt_ms", "qrs_onset", "t_end"),
    )
    for row, (name, start, end) in enumerate(bars):
        if start in at_mm and end in at_mm and (ms := beat.measures[name]) is not None:
            bar_mm = 4.2 - 1.6 * row
            axes.plot([at_mm[start], at_mm[end]], [bar_mm] * 2, color=INK, linewidth=0.8, marker="|")
            axes.text(at_mm[end] + 0.4, bar_mm, f"{INTERVALS[name]} {ms:.0f} ms", va="center", size=7.5)
    scale = scale_label(gain, run.calibrated)
    sheet.text(0, 135, f"{counted(beat.beats, 'beat')} of class {morphology}, at {scale}, enlarged.", FAINT)


def _table(sheet: Sheet, run: StoredRun) -> None:
    sheet.heading(0, 144, f"Medians of all {counted(len(run.waves), 'beat')}")
    medians, rows = medians_of(run.waves), []
    for name, label in ROWS.items():
        if name.endswith("_ms") or run.calibrated:
            value = medians[name]
            text = "too few" if value is None else f"{value:.0f} ms" if "_ms" in name else f"{value:.2f} mV"
            rows.append((label, text, f"found in {np.isfinite(run.waves[name]).mean():.0%} of them"))
    sheet.table(150, (0, 25, 48), rows)
    for line, note in enumerate(NOTES):
        sheet.text(0, 186 + 3.3 * line, note, FAINT, size=7)


def _trend(axes: Axes, run: StoredRun, name: str, label: str) -> None:
    length_s, unit = max(run.length / run.fs, 1.0), "ms" if name.endswith("_ms") else "mV"
    time_s, low, middle, high = _quartiles(
        run.waves, name, run.fs, max(length_s / TREND_BINS, SHORTEST_BIN_S)
    )
    if np.isfinite(middle).any():
        axes.fill_between(time_s, low, high, color=class_colour(0), alpha=0.22, linewidth=0)
        axes.plot(time_s, middle, color=class_colour(0), linewidth=0.9, marker=".", markersize=2)
        bottom, top = np.nanmin(low), np.nanmax(high)
        margin = max((LEAST_SPAN[unit] - (top - bottom)) / 2, (top - bottom) / 10)
        axes.set_ylim(bottom - margin, top + margin)
    else:
        axes.text(0.5, 0.5, "Found in too few beats", ha="center", transform=axes.transAxes)
        axes.set_yticks([])
    axes.set_ylabel(f"{label}, {unit}")
    time_axis(axes, length_s, most_ticks=7)


def _quartiles(records: Records, name: str, fs: float, bin_s: float) -> np.ndarray:
    """Rows of each bin's time and quartiles. They are NaN where too few beats have the measure."""
    bins = (records["sample"] / fs // bin_s).astype(int)
    columns = np.full((4, bins.max() + 1), np.nan)
    for part in np.split(records, np.flatnonzero(np.diff(bins)) + 1):
        values = part[name][np.isfinite(part[name])]
        if len(values) >= LEAST_SHARE * len(part):
            time_s = part["sample"].mean() / fs
            columns[:, int(time_s // bin_s)] = time_s, *np.percentile(values, [25, 50, 75])
    return columns
