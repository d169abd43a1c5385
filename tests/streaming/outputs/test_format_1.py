"""Every release must open `format_1`, a synthetic run that release 1.0.0 stored. Never regenerate it."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import wfdb

from streaming.cli import main
from streaming.outputs.report.stored import open_run
from tests.drivers.files.reading import read
from tests.streaming.outputs.runs import rows, summary_of

STORED = Path(__file__).with_name("format_1")


@pytest.fixture(scope="module")
def replayed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    assert main(["replay", str(STORED), "--speed", "max", "--out", str(folder)]) == 0
    return folder


def exact_stretches(folder):
    return [row for row in rows(folder / "events.csv") if row["kind"] in ("gap", "lead_off")]


def test_it_replays_with_its_samples_lead_gap_and_lead_off(replayed):
    then, now = (wfdb.rdrecord(folder / "raw") for folder in (STORED, replayed))
    np.testing.assert_array_equal(now.p_signal, then.p_signal)
    assert (summary_of(replayed)["leads"], summary_of(replayed)["samples_lost"]) == ([1], 50)
    assert exact_stretches(replayed) == exact_stretches(STORED) != []


def test_it_has_a_report(tmp_path):
    folder = shutil.copytree(STORED, tmp_path / "run")
    assert main(["report", str(folder)]) == 0
    assert (folder / "report.pdf").read_bytes().startswith(b"%PDF")
    run = open_run(folder)
    assert run.beats["sample"].tolist() == wfdb.rdann(str(folder / "raw"), "qrs").sample.tolist()
    np.testing.assert_array_equal(run.raw.read(0, 3000), wfdb.rdrecord(folder / "raw").p_signal[:, 1])
    np.testing.assert_array_equal(run.clean.read(0, 3000), wfdb.rdrecord(folder / "clean").p_signal[:, 0])


def test_a_new_run_still_has_all_its_files_columns_and_fields(replayed):
    assert {path.name for path in STORED.iterdir()} <= {path.name for path in replayed.iterdir()}
    for name in ("beats.csv", "events.csv"):
        columns = list(rows(STORED / name)[0])
        assert list(rows(replayed / name)[0])[: len(columns)] == columns
    assert summary_of(STORED).keys() <= summary_of(replayed).keys()


def test_it_opens_with_no_warning_and_nothing_in_it_changes(tmp_path):
    folder = shutil.copytree(STORED, tmp_path / "run")
    assert (open_run(folder).warnings, read(folder).info.notes) == ([], ())
    assert {p.name: p.read_bytes() for p in folder.iterdir()} == {
        p.name: p.read_bytes() for p in STORED.iterdir()
    }
