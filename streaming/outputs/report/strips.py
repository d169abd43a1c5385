"""The report's strips: ten seconds each, to scale."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes

from drivers.source import Samples
from streaming.outputs.report import choices
from streaming.outputs.report.sheet import (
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
from streaming.outputs.tally import COLOURS
from streaming.outputs.wording import BAD_KINDS, EPISODES, LABELS, clock

STRIPS_A_SHEET = 4
STRIP_HEIGHT_MM = 35
PITCH_MM = 43.5
PULSE_MM = 10  # the margin that holds the 1 mV calibration pulse
MARKS_MM = 4  # the band along the top that holds the beat marks
KEY = "Black: clean. Grey: raw. {marks}. In brackets: a doubtful beat."
LABEL_KEY = ", ".join(f"{label} {name}" for label, name in LABELS.items())


def strip_sheets(run: StoredRun, shapes: list[choices.Shape]) -> Iterator[Sheet]:
    strips = choices.strips(run, shapes)
    for first in range(0, len(strips), STRIPS_A_SHEET):
        sheet = Sheet("Strips")
        marks = LABEL_KEY if run.is_labelled else "Numbers: each beat's class"
        sheet.text(CONTENT_MM, 15, KEY.format(marks=marks), FAINT, ha="right")
        for place, (start, title) in enumerate(strips[first : first + STRIPS_A_SHEET]):
            _strip(sheet, 25 + place * PITCH_MM, run, start, title)
        yield sheet


def _strip(sheet: Sheet, top_mm: float, run: StoredRun, start: int, title: str) -> None:
    end = start + round(choices.STRIP_S * run.fs)
    raw, clean = run.raw.read(start, end), run.clean.read(start, end)
    raw -= _middle(raw - clean) if np.isfinite(raw - clean).any() else _middle(raw)  # its offset is arbitrary
    # A killed run's raw trace goes on for longer than its clean one.
    shown = np.where(np.isfinite(clean), clean, raw)
    shown = shown[np.isfinite(shown)]
    low, high = (float(shown.min()), float(shown.max())) if len(shown) else (0.0, 0.0)
    room_mm = STRIP_HEIGHT_MM - MARKS_MM
    gain = mm_per_unit(high - low, room_mm, run.calibrated)

    axes = sheet.paper(0, top_mm, round(CONTENT_MM), STRIP_HEIGHT_MM)
    x_mm = PULSE_MM + np.arange(end - start) / run.fs * MM_PER_S
    for values, colour, weight in ((raw, "#a9b0ba", 0.4), (clean, INK, 0.7)):
        y_mm = np.clip(room_mm / 2 + (values - (low + high) / 2) * gain, 0, STRIP_HEIGHT_MM)
        axes.plot(x_mm, y_mm, color=colour, linewidth=weight)
    if run.calibrated:
        axes.plot(
            [0.5, 2.5, 2.5, 7.5, 7.5, 9], 10 + gain * np.array([0, 0, 1, 1, 0, 0]), color=INK, linewidth=0.7
        )
    _mark(axes, run, start, end)
    sheet.text(0, top_mm - 1.5, clock(start / run.fs), weight="bold")
    sheet.text(17, top_mm - 1.5, shortened(title[:1].upper() + title[1:], 130))
    sheet.text(CONTENT_MM, top_mm - 1.5, scale_label(gain, run.calibrated), FAINT, ha="right")


def _mark(axes: Axes, run: StoredRun, start: int, end: int) -> None:
    def x_mm(sample: int) -> float:
        return PULSE_MM + (min(max(sample, start), end) - start) / run.fs * MM_PER_S

    within = (run.beats["sample"] >= start) & (run.beats["sample"] < end)
    for beat, label in zip(run.beats[within], run.labels[within].tolist(), strict=True):
        if run.is_labelled:
            text, colour = label or "·", COLOURS.get(label, FAINT)
        else:
            text, colour = str(beat["morphology"]), class_colour(int(beat["morphology"]))
        place = x_mm(int(beat["sample"])), STRIP_HEIGHT_MM - 3
        axes.text(
            *place, text if beat["good"] else f"({text})", color=colour, ha="center", size=7, weight="bold"
        )
    rows: dict[str, float] = {}  # the foot of each kind's words
    for event in (*choices.episodes(run), *choices.bad_stretches(run)):
        if event.start < end and event.start + event.length > start:
            kind, left_mm, right_mm = event.kind, x_mm(event.start), x_mm(event.start + event.length)
            if kind not in rows:
                rows[kind] = 1 + 3 * len(rows)
                axes.text(left_mm + 1, rows[kind], (EPISODES | BAD_KINDS)[kind], color=INK, size=7)
            foot_mm, top_mm = (
                (rows[kind] - 0.7, rows[kind] + 2.3) if kind in EPISODES else (0, STRIP_HEIGHT_MM)
            )
            axes.fill_between(
                [left_mm, right_mm], foot_mm, top_mm, color=COLOURS[kind], alpha=0.15, linewidth=0.3
            )


def _middle(values: Samples) -> float:
    finite = values[np.isfinite(values)]
    return float(np.median(finite)) if len(finite) else 0.0
