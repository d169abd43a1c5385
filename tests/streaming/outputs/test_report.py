"""The PDF is read back with poppler."""

import json
import re
import shutil
import subprocess

import numpy as np
import pytest
from matplotlib import font_manager
from matplotlib.image import imread

from drivers.source import UNCALIBRATED, Block, Channel, SourceEvent
from streaming.cli import main
from streaming.outputs.recorder import Recorder
from streaming.outputs.report import choices
from streaming.outputs.report.fonts import MissingFontWarning
from streaming.outputs.report.pdf import write_report
from streaming.outputs.report.stored import open_run
from streaming.outputs.run_events import Event
from streaming.run import run_stream
from tests.streaming.outputs.runs import FS, Scripted, ecg, summary_of
from tests.streaming.outputs.written_run import write_run

poppler = pytest.mark.skipif(
    not shutil.which("pdftotext"), reason="needs pdftotext and pdftoppm, from poppler"
)


def record(folder, *script, **info):
    return run_stream(Scripted(script, **info), Recorder(folder))


def pages(folder):
    words = ["pdftotext", "-layout", write_report(folder), "-"]
    return subprocess.run(words, capture_output=True, encoding="utf-8", check=True).stdout.split("\f")[:-1]


@pytest.fixture(scope="module")
def eventful(tmp_path_factory):
    """Five minutes: faster at 1:00, a gap at 2:00, lead off at 3:10."""
    folder, minute = tmp_path_factory.mktemp("run"), Block(ecg(60))
    gap = Block(np.full((10 * FS, 1), np.nan))
    off = Block(
        np.full((50 * FS, 1), np.nan), lead_off=True, events=(SourceEvent("warning", "costs $5 or $6"),)
    )
    record(folder, minute, Block(ecg(60, heart_rate_bpm=120)), gap, minute, off, minute, name="$x_1$.csv")
    return folder


@poppler
def test_the_report_has_the_summary_trend_templates_strips_and_bad_stretches(eventful):
    first, *strips, shapes, _, last = pages(eventful)
    summary = summary_of(eventful)
    assert "ECG report: $x_1$" in first
    assert re.search(
        rf"Beats +{summary['beats']} .*Mean rate +{summary['mean_heart_rate_bpm']:.0f} bpm", first
    )
    assert re.search(r"Findings.*Heart rate.*Recording", first, re.DOTALL)
    assert re.search(r"Beat templates.*\d+ beats", shapes, re.DOTALL)
    assert len(strips) == 2
    assert re.search(r"1:\d\d .*[Ff]astest stretch +25 mm/s, 10 mm/mV", "".join(strips))
    assert re.search(r"2:00.0 +Samples lost +10.0 s", last)
    assert re.search(r"3:10.0 +Lead off +50.0 s", last)
    assert "costs $5 or $6" in last


@poppler
def test_the_report_leads_with_the_findings_and_picks_its_strips_by_them(tmp_path):
    first, *strips, shapes, _ = pages(write_run(tmp_path / "run"))
    assert re.search(
        r"Findings.*no diagnosis.*Irregular rhythm +Once, for 2 min 0 s, at 3:20.*"
        r"Pause +2 times. The longest lasts 5.0 s, at 6:40.*Ventricular beats \(V\) +2 beats.*Heart rate",
        first,
        re.DOTALL,
    )
    for title in (
        r"4:15 +Irregular rhythm, 2 min 0 s",
        r"6:3[78] +Pause, 5.0 s \(the longest of 2\)",
        r"1:37 +Pause, 4.0 s",
        r"7:25 +A ventricular beat \(V\).*\n[\sN]* V[\sN]",
        r"2:25 +A supraventricular beat",
    ):
        assert re.search(title, "".join(strips)), title
    assert re.search(r"N: normal.*V: ventricular.*3:50.0 +Fast rate +20.0 s", shapes, re.DOTALL)
    assert "Class" not in first + "".join(strips) + shapes


def test_many_episodes_of_one_kind_do_not_crowd_out_another():
    events = [*(Event("bradycardia", 0, length) for length in range(100, 200)), Event("pause", 0, 3)]
    assert [event.length for event in choices.longest_of_each_kind(events, 3)] == [199, 3, 198]


def test_the_template_is_the_beat(eventful):
    run = open_run(eventful)
    template = choices.template(run, choices.commonest_shapes(run)[0])
    assert template.argmax() == pytest.approx(choices.BEFORE_R_S * FS, abs=1)
    assert np.ptp(template) == pytest.approx(np.ptp(ecg(10)), rel=0.15)


def test_a_killed_runs_figures_are_counted_from_its_files(eventful, tmp_path):
    killed = shutil.copytree(eventful, tmp_path / "killed")
    summary = summary_of(eventful)
    counts = "samples", "samples_lost", "beats", "good_beats", "good_signal_fraction", "sdnn_ms"
    (killed / "summary.json").write_text(json.dumps(summary | dict.fromkeys(["ended", *counts])))
    with (killed / "beats.csv").open("a") as table:
        table.write("74999,299.9")
    recounted = open_run(killed).summary
    assert [recounted[name] for name in counts] == pytest.approx([summary[name] for name in counts], rel=1e-3)


@poppler
def test_strips_are_to_scale(tmp_path):
    """With no clean trace, as just after a kill, the strip shows the raw steps of 2 mV and 4 s."""
    record(tmp_path, Block(np.repeat([0.0, 2.0, 0.0], [3 * FS, 4 * FS, 3 * FS])[:, None]))
    (tmp_path / "clean.dat").write_bytes(b"")
    words = ["pdftoppm", "-f", "2", "-l", "2", "-r", "254", "-H", "650", "-png", "-singlefile"]
    subprocess.run([*words, write_report(tmp_path), tmp_path / "page"], check=True)
    strip = imread(tmp_path / "page.png")[260:590, 300:2700]  # ten pixels a millimetre
    grey = (strip[..., 2] > strip[..., 0]) & (strip[..., 0] < 0.8)  # the paper is red, or pale
    rows = np.flatnonzero(grey.sum(axis=1) > 500)
    assert np.ptp(rows) == pytest.approx(200, abs=3)
    assert np.ptp(np.flatnonzero(grey[rows[0] + 100])) == pytest.approx(1000, abs=4)


@poppler
@pytest.mark.parametrize("samples", [[512.0], [np.nan] * 300])
def test_a_run_with_no_beat_and_no_scale_has_a_report_that_says_so(tmp_path, samples):
    record(tmp_path, Block(np.array(samples)[:, None]), channels=(Channel("A0", UNCALIBRATED),))
    text = "".join(pages(tmp_path))
    assert "never supported a heart rate" in text
    assert "25 mm/s, uncalibrated" in text
    assert "mm/mV" not in text


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("raw.hea", None, "holds no stored run"),
        ("summary.json", '{"format_version": 2}', "upgrade ecgstream"),
        ("raw.hea", "", "not a valid WFDB header"),
        ("raw.dat", None, "raw.dat is missing"),
    ],
)
def test_a_folder_that_cannot_be_read_gets_one_line(tmp_path, capsys, name, content, cause):
    record(tmp_path, Block(ecg(1)))
    (tmp_path / "raw.hea.bak").unlink()
    (tmp_path / name).unlink()
    if content is not None:
        (tmp_path / name).write_text(content)
    assert main(["report", str(tmp_path)]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line


@poppler
def test_a_run_that_was_never_good_reports_no_rate_whatever_its_files_hold(tmp_path):
    summary = record(tmp_path, Block(ecg(90)))
    (tmp_path / "summary.json").write_text(json.dumps(summary | {"good_signal_fraction": 0}))
    text = "".join(pages(tmp_path))
    assert "never supported a heart rate" in text
    assert not re.search(r"\d bpm|est stretch|R-R", text)


@poppler
def test_a_letter_is_drawn_in_any_font_that_has_it_or_else_told(tmp_path, monkeypatch, capsys):
    own = [font for font in font_manager.fontManager.ttflist if "mpl-data" in font.fname]
    monkeypatch.setattr(font_manager.fontManager, "ttflist", own)  # STIX has the circled A, and none Chinese
    record(tmp_path, Block(ecg(5)), name="Ⓐ 心电 Отведение")
    assert main(["report", str(tmp_path)]) == 0
    assert "no installed font has the letters 心电," in capsys.readouterr().err
    with pytest.warns(MissingFontWarning):
        assert "Ⓐ ?? Отведение" in pages(tmp_path)[0]


@poppler
def test_a_run_below_100_hz_stores_and_reports_that_the_shape_is_coarse(tmp_path):
    record(tmp_path, Block(ecg(10)[::5]), fs=FS / 5)
    (note,) = summary_of(tmp_path)["source"]["notes"]
    assert "coarse" in note and note in pages(tmp_path)[0]


@poppler
def test_a_report_of_damaged_files_warns_and_claims_nothing_that_they_do_not_tell(eventful, tmp_path):
    left = shutil.copytree(eventful, tmp_path / "run")
    for name in ("summary.json", "events.csv"):
        (left / name).write_bytes(b"")
    first = pages(left)[0]
    assert "Warning: damaged or incomplete: events.csv, summary.json" in first
    assert re.search(r"Mean rate +\d+ bpm.*Good signal +Unknown.*Samples lost +Unknown", first, re.DOTALL)
    assert "No bad stretches" not in first
