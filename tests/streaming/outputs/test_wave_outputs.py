"""The waves in a stored run, in JSON lines and in the report."""

import io
import json

import numpy as np
import pytest
import wfdb

from drivers.source import UNCALIBRATED, Channel
from streaming import JsonLines, Pipeline, Recorder, analyse, run_stream
from streaming.medians import MARKS, MEASURES, Medians, medians_of
from tests.streaming.drawn_beats import VENTRICULAR, Drawn, draw
from tests.streaming.outputs.runs import FS, Scripted, in_blocks, rows
from tests.streaming.outputs.test_report import pages, poppler

RAISED = Drawn(st_mv=0.05)  # so that every measure has a median to compare digits with
X = draw([RAISED] * 10 + [VENTRICULAR, Drawn(rr=1.2)] + [RAISED] * 10, FS)[0]


def waves_page(folder):
    return next(page for page in pages(folder) if "Waves and intervals" in page)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder, lines = tmp_path_factory.mktemp("run"), io.StringIO()
    summary = run_stream(Scripted(in_blocks(X[:, None])), Recorder(folder), JsonLines(lines))
    return folder, summary, [json.loads(line) for line in lines.getvalue().splitlines()]


def test_the_table_and_the_lines_hold_the_records(run):
    folder, _, lines = run
    records, table = analyse(X, FS).beats, np.genfromtxt(folder / "waves.csv", delimiter=",", names=True)
    told = [line for line in lines if line["type"] == "waves"]
    assert told[10]["p_onset"] is told[10]["pr_ms"] is None
    for name in ("sample", *MARKS, *MEASURES):
        expected = np.where(records[name] == -1, np.nan, records[name])
        tolerance = 0.051 if name.endswith("_ms") else 1e-4
        np.testing.assert_allclose(table[name], expected, atol=tolerance)
        np.testing.assert_allclose(np.array([line[name] for line in told], float), expected, atol=tolerance)


def test_wfdb_reads_the_marks(run):
    notes, records = wfdb.rdann(str(run[0] / "raw"), "wave"), analyse(X, FS).beats
    assert "".join(notes.symbol) == "(p)(N)t)" * 10 + "(N)t)" + "(p)(N)t)" * 11
    marks = [mark for record in records[["sample", *MARKS]].tolist() for mark in record if mark >= 0]
    assert notes.sample.tolist() == sorted(marks)


@poppler
def test_the_summary_and_the_report_give_the_medians(run):
    folder, summary, _ = run
    records, page = analyse(X, FS).beats, waves_page(folder)
    assert summary["analysed_beats"] == len(records) == 22
    for name in MEASURES:
        assert summary[f"median_{name}"] == pytest.approx(np.nanmedian(records[name]), rel=0.005)
    assert f"PR {summary['median_pr_ms']:.0f} ms" in page
    assert "Trends" in page


@poppler
def test_counts_are_not_stored_as_millivolts(tmp_path):
    source = Scripted(in_blocks(200 * X[:, None]), channels=(Channel("A0", UNCALIBRATED),))
    summary = run_stream(source, Recorder(tmp_path))
    assert summary["median_st_mv"] is summary["median_p_mv"] is None
    assert {row["st_mv"] + row["p_mv"] for row in rows(tmp_path / "waves.csv")} == {""}
    assert summary["median_qt_ms"] == pytest.approx(390, abs=20)
    assert "ST level" not in waves_page(tmp_path)


@poppler
def test_a_run_without_the_stage_has_no_waves(tmp_path):
    summary = run_stream(Scripted(in_blocks(X[:, None])), Recorder(tmp_path), pipeline=Pipeline(FS))
    assert (summary["analysed_beats"], summary["median_qt_ms"], rows(tmp_path / "waves.csv")) == (0, None, [])
    assert "Waves and intervals" not in "".join(pages(tmp_path))


def test_a_measure_that_few_beats_have_gets_no_median():
    records = analyse(X, FS).beats
    records["pr_ms"][4:] = np.nan
    in_pieces = Medians()
    for piece in np.array_split(records, 5):
        in_pieces.add(piece)
    assert in_pieces.figures() == medians_of(records)
    assert medians_of(records)["pr_ms"] is None
