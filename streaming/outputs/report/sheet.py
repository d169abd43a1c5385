"""A page measured in millimetres from its top left corner, and ECG paper on it."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from streaming.outputs.report.fonts import drawable
from streaming.outputs.wording import printable

WIDTH_MM, HEIGHT_MM = 297.0, 210.0  # A4, landscape
LEFT_MM, CONTENT_MM = 18.5, 260.0  # the content also fits on US Letter
MM_PER_INCH = 25.4
MM_PER_S = 25.0
MM_PER_MV = 10.0
LINE_MM = 4.6

INK, FAINT = "#101820", "#5b6675"
CLASS_COLOURS = ("#1f6fb5", "#c2560c", "#7a3fb0", "#17803d", "#b5236b", "#0b7c86", "#7d6608", "#55606e")


class Sheet:
    def __init__(self, title: str) -> None:
        self.figure = Figure(figsize=(WIDTH_MM / MM_PER_INCH, HEIGHT_MM / MM_PER_INCH))
        self.text(0, 15, shortened(title, 90), size=13, weight="bold")

    def text(self, x_mm: float, y_mm: float, text: str, color: str = INK, **style: Any) -> None:
        """`x_mm` counts from the left margin, and `y_mm` is the baseline."""
        text, families = drawable(printable(text))
        if len(families) > 1:
            style.pop("weight", None)  # many fonts for other scripts have no bold
        place = (LEFT_MM + x_mm) / WIDTH_MM, 1 - y_mm / HEIGHT_MM
        self.figure.text(*place, text, color=color, family=families, **style)

    def heading(self, x_mm: float, y_mm: float, text: str) -> None:
        self.text(x_mm, y_mm, text, size=10, weight="bold")

    def table(self, y_mm: float, columns_mm: Sequence[float], rows: Iterable[Sequence[str]]) -> None:
        """The first column is the faint one."""
        for line, row in enumerate(rows):
            for column, (x_mm, cell) in enumerate(zip(columns_mm, row, strict=True)):
                self.text(x_mm, y_mm + line * LINE_MM, cell, INK if column else FAINT)

    def axes(self, x_mm: float, top_mm: float, width_mm: float, height_mm: float) -> Axes:
        left, bottom = (LEFT_MM + x_mm) / WIDTH_MM, 1 - (top_mm + height_mm) / HEIGHT_MM
        return self.figure.add_axes((left, bottom, width_mm / WIDTH_MM, height_mm / HEIGHT_MM))

    def paper(self, x_mm: float, top_mm: float, width_mm: int, height_mm: int, zoom: float = 1.0) -> Axes:
        """Axes whose unit is the paper's millimetre, which is `zoom` millimetres on the page."""
        axes = self.axes(x_mm, top_mm, width_mm * zoom, height_mm * zoom)
        axes.set(xlim=(0, width_mm), ylim=(0, height_mm))
        axes.set_axis_off()
        for every_mm, colour, weight in ((1, "#f9dcd8", 0.25), (5, "#eaa9a3", 0.45)):
            style: dict[str, Any] = {"colors": colour, "linewidths": weight, "zorder": 0, "clip_on": False}
            axes.vlines(np.arange(0, width_mm + 1, every_mm), 0, height_mm, **style)
            axes.hlines(np.arange(0, height_mm + 1, every_mm), 0, width_mm, **style)
        return axes


def class_colour(morphology: int) -> str:
    return CLASS_COLOURS[morphology % len(CLASS_COLOURS)]


def mm_per_unit(span: float, room_mm: float, calibrated: bool) -> float:
    """The standard gain, halved at most twice to make `span` fit; or else whatever fills the room."""
    if not calibrated:
        return 0.8 * room_mm / span if span > 0 else 1.0
    return next((gain for gain in (MM_PER_MV, MM_PER_MV / 2) if span * gain <= room_mm), MM_PER_MV / 4)


def scale_label(gain: float, calibrated: bool) -> str:
    return f"{MM_PER_S:g} mm/s, {f'{gain:g} mm/mV' if calibrated else 'uncalibrated'}"


def shortened(text: str, length: int) -> str:
    return text if len(text) <= length else text[: length - 1] + "…"
