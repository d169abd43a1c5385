"""The report's page of details: the median beat of each shape, and a list of the episodes."""

from collections import Counter

import numpy as np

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
)
from streaming.outputs.report.stored import StoredRun
from streaming.outputs.tally import COLOURS
from streaming.outputs.wording import EPISODES, LABELS, clock, counted, lasting, percent

TEMPLATE_MM = 20, 25  # on the paper, which is drawn at twice its size
EPISODE_COLUMNS, EPISODE_ROWS = 3, 20


def shapes_sheet(run: StoredRun, shapes: list[choices.Shape]) -> Sheet:
    episodes = choices.episodes(run)
    sheet = Sheet("Beat shapes and episodes" if episodes else "Beat shapes")
    sheet.heading(0, 26, "Beat templates")
    _templates(sheet, run, shapes)
    if episodes:
        _list_episodes(sheet, run)
    return sheet


def _templates(sheet: Sheet, run: StoredRun, shapes: list[choices.Shape]) -> None:
    drawn = [(shape, values) for shape in shapes if len(values := choices.template(run, shape))]
    if not drawn:
        sheet.text(0, 33, "The clean trace holds no whole beat.", FAINT)
        return
    width_mm, height_mm = TEMPLATE_MM
    gain = mm_per_unit(max(float(np.ptp(values)) for _, values in drawn), height_mm, run.calibrated)
    note = (
        f"The median clean beat of the commonest shapes. {scale_label(gain, run.calibrated)}, enlarged twice."
    )
    sheet.text(CONTENT_MM, 26, note, FAINT, ha="right")
    for place, (shape, values) in enumerate(drawn):
        x_mm = place * (CONTENT_MM - 2 * width_mm) / (choices.MOST_SHAPES - 1)
        axes = sheet.paper(x_mm, 29, width_mm, height_mm, zoom=2)
        y_mm = height_mm / 2 + (values - (values.min() + values.max()) / 2) * gain
        axes.plot(np.arange(len(values)) / run.fs * MM_PER_S, y_mm, color=INK, linewidth=0.9)
        _caption(sheet, x_mm, run, shape)


def _caption(sheet: Sheet, x_mm: float, run: StoredRun, shape: choices.Shape) -> None:
    """A shape goes by the commonest label of its beats, if they have any."""
    count = counted(len(shape.beats), "beat") + ("" if shape.beats["good"].any() else ", doubtful")
    labels = Counter(filter(None, run.labels[np.isin(run.beats["sample"], shape.beats["sample"])].tolist()))
    if labels:
        ((label, number),) = labels.most_common(1)
        name, colour = f"{label}: {LABELS[label]}", COLOURS[label]
        count += f", {percent(number / len(shape.beats))} of them {label}" * (number < len(shape.beats))
    else:
        name, colour = f"Class {shape.morphology}", class_colour(shape.morphology)
    sheet.text(x_mm, 83.5, name, colour, weight="bold")
    sheet.text(x_mm, 87.3, count, FAINT, size=7.5)


def _list_episodes(sheet: Sheet, run: StoredRun) -> None:
    episodes = choices.episodes(run)
    listed = choices.longest_of_each_kind(episodes, EPISODE_COLUMNS * EPISODE_ROWS)
    some = f": {len(listed)} of {len(episodes):,}, the longest of each kind" * (len(listed) < len(episodes))
    sheet.heading(0, 99, f"Start, kind and length of the episodes{some}")
    rows = [
        (clock(episode.start / run.fs, 1), EPISODES[episode.kind], lasting(episode.length / run.fs))
        for episode in sorted(listed, key=lambda episode: episode.start)
    ]
    for column in range(EPISODE_COLUMNS):
        x_mm = column * CONTENT_MM / EPISODE_COLUMNS
        sheet.table(105, (x_mm, x_mm + 17, x_mm + 63), rows[column * EPISODE_ROWS :][:EPISODE_ROWS])
