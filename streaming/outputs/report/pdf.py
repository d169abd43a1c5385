"""Puts the report's pages together."""

import io
import os
from pathlib import Path

import matplotlib.style
from matplotlib.backends.backend_pdf import PdfPages

from streaming.outputs.interface import OutputError
from streaming.outputs.recorder.files import replace_file
from streaming.outputs.report import choices
from streaming.outputs.report.intervals import interval_sheets
from streaming.outputs.report.overview import overview_sheet
from streaming.outputs.report.shapes import shapes_sheet
from streaming.outputs.report.sheet import CONTENT_MM, FAINT, Sheet, shortened
from streaming.outputs.report.stored import StoredRun, open_run
from streaming.outputs.report.strips import strip_sheets
from streaming.outputs.wording import BAD_KINDS, EPISODES, STATES, clock, lasting
from streaming.version import version

MOST_ROWS = 24
FOOTER = "Not a medical device. Print at 100 %, not fitted to the page, to keep the scale."
# A dollar sign in a file's name is not mathematics; type 42 fonts keep the text searchable.
STYLE = {"font.size": 8.5, "text.parse_math": False, "pdf.fonttype": 42, "axes.edgecolor": FAINT}


def write_report(folder: str | os.PathLike[str]) -> Path:
    """Writes `report.pdf` into a stored run's folder, and returns its path. The run may have been killed."""
    return write_pdf(open_run(Path(folder)), Path(folder) / "report.pdf")


def write_pdf(run: StoredRun, path: Path) -> Path:
    shapes = choices.commonest_shapes(run)
    content = io.BytesIO()
    with matplotlib.style.context(["default", STYLE]):
        sheets = [overview_sheet(run), *strip_sheets(run, shapes), shapes_sheet(run, shapes)]
        sheets += [*interval_sheets(run, shapes), *_trouble_sheets(run)]
        with PdfPages(content, metadata={"Title": "ECG report", "Creator": f"ecgstream {version()}"}) as pdf:
            for number, sheet in enumerate(sheets, 1):
                sheet.text(0, 202, FOOTER, FAINT, size=7)
                sheet.text(
                    CONTENT_MM, 202, f"ecgstream, page {number} of {len(sheets)}", FAINT, size=7, ha="right"
                )
                pdf.savefig(sheet.figure)
    try:
        replace_file(path, content.getvalue())
    except OSError as error:
        raise OutputError(
            f"cannot write {path}: {error.strerror}; close it if it is open, or copy the run elsewhere"
        ) from error
    return path


def _trouble_sheets(run: StoredRun) -> list[Sheet]:
    """The page of bad stretches and other events, if there were any."""
    bad = choices.bad_stretches(run)
    others = [event for event in run.events if event.kind not in (*STATES, *BAD_KINDS, *EPISODES)]
    if not bad and not others:
        return []
    sheet = Sheet("Bad stretches and events")

    def some(which: str, count: int) -> str:
        return f": the {which} {MOST_ROWS} of {count:,}" if count > MOST_ROWS else ""

    sheet.heading(0, 26, "Number and total length")
    totals = []
    for kind, name in BAD_KINDS.items():
        lengths = [event.length for event in bad if event.kind == kind]
        share = f"{sum(lengths) / max(run.length, 1):.1%} of the run"
        totals.append(
            (name, f"{len(lengths):,}", lasting(sum(lengths) / run.fs), share)
            if lengths
            else (name, "none", "", "")
        )
    sheet.table(32, (0, 25, 45, 65), totals)

    longest = sorted(bad, key=lambda event: -event.length)[:MOST_ROWS]
    if longest:
        sheet.heading(0, 64, f"Start, kind and length{some('longest', len(bad))}")
    rows = [
        (clock(event.start / run.fs, 1), BAD_KINDS[event.kind], lasting(event.length / run.fs))
        for event in sorted(longest, key=lambda event: event.start)
    ]
    sheet.table(70, (0, 25, 65), rows)

    if others:
        sheet.heading(105, 26, f"Events{some('first', len(others))}")
    told = [(clock(e.start / run.fs, 1), shortened(e.message or e.kind, 88)) for e in others[:MOST_ROWS]]
    sheet.table(32, (105, 125), told)
    return [sheet]
