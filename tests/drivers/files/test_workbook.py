from datetime import datetime, timedelta

import numpy as np
import pytest

from drivers.files import open_recording, workbook
from drivers.source import SourceError
from tests.drivers.files.formats import MV, UV, require_reader, write_xlsx
from tests.drivers.files.reading import drain, read

MS = 4 * np.arange(len(MV))
EVENING = datetime(2024, 1, 2, 23, 59, 58)


@pytest.fixture(autouse=True)
def in_this_process(monkeypatch):
    require_reader(".xlsx")
    monkeypatch.setattr(workbook, "parse_apart", lambda parse, path, folder, _: parse(path, folder))


@pytest.mark.parametrize(
    "row",
    [
        lambda ms, mv: [ms / 1000, mv],
        lambda ms, mv: [EVENING + timedelta(milliseconds=ms), mv],
        lambda ms, mv: [(EVENING + timedelta(milliseconds=ms)).time(), mv],
        lambda ms, mv: [timedelta(milliseconds=ms), mv],
        lambda ms, mv: [f"{ms / 1000}".replace(".", ","), f"{mv}".replace(".", ",")],
        lambda ms, mv: [ms / 1000, f"{mv}".replace(".", ",") if ms % 40 == 8 else mv],
    ],
    ids=["numbers", "dates", "times", "durations", "numbers as text", "some as text"],
)
def test_a_sheet_reads_as_a_text_table_does(row, tmp_path):
    rows = [[None, *row(ms, mv)] for ms, mv in zip(MS.tolist(), MV.tolist(), strict=True)]
    rows[500][2], rows[600][2] = None, "#N/A"
    header = [[], [None, "Patient", "Zoé\nMartin"], [], [None, "Time", "ECG\n(mV)"]]
    reading = read(write_xlsx(tmp_path / "a.xlsx", Notes=[["at rest", 72]], Empty=[], Martin=header + rows))
    np.testing.assert_array_equal(reading.lead, np.where(np.isin(MS, (2000, 2400)), np.nan, MV))
    assert (reading.info.fs, reading.channel.calibrated, reading.warnings) == (250, True, [])
    assert "sheet 3 of 3" in reading.info.notes[0] and "Martin" not in repr(reading.info)


def test_a_csv_file_that_was_opened_into_one_column(tmp_path):
    rows = [["time_ms,ecg_uV"], *([f"{ms},{uv}"] for ms, uv in zip(MS, UV, strict=True))]
    np.testing.assert_allclose(read(write_xlsx(tmp_path / "a.xlsx", Sheet=rows)).lead, MV)


def test_several_sheets_are_listed_and_picked(tmp_path):
    path = write_xlsx(tmp_path / "a.xlsx", Rest=UV[:300, None].tolist(), Run=UV[300:600, None].tolist())
    with pytest.raises(SourceError, match=r"2 sheets; give --pick.*0 'Rest', 1 'Run'"):
        read(path)
    np.testing.assert_array_equal(drain(open_recording(path, fs=250, pick=1)).lead, UV[300:600])


def test_a_workbook_of_formulas_with_no_values(tmp_path):
    with pytest.raises(SourceError, match="no numbers in any sheet"):
        read(write_xlsx(tmp_path / "a.xlsx", Sheet=[["=PI()"]] * 300))
