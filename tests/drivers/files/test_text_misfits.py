"""Rows that do not fit their table: each is a missing sample or is passed over, and is told."""

import numpy as np
import pytest

from tests.drivers.files.reading import microvolts, read

ECG = 512 + microvolts(250) // 4
LAYOUTS = {
    "flags": ("time_ms,reading,bpm,leads_off", "{ms},{v},0,0"),
    "no header": ("", "{ms},{v}"),
    "value first": ("", "{v} {ms}"),
    "counter": ("n;value", "{i};{v}"),
    "spare names": ("time,ecg,hr,rr,marker", "{ms},{v}"),
    "clock and note": ("timestamp,ecg,note", "2024-03-04T12:59:{s:06.3f},{v},rest"),
    "one column": ("ecg", "{v}"),
}


def table(layout):
    header, row = LAYOUTS[layout]
    return header, [row.format(i=i, ms=1_300_000 + 4 * i, s=i / 250, v=v) for i, v in enumerate(ECG)]


def assert_only_lost(reading, lost, line):
    """The reading is the ECG, less a sample or two around one place."""
    assert f"line {line} " in " ".join(reading.warnings)
    np.testing.assert_array_equal(reading.lead[:lost], ECG[:lost])
    np.testing.assert_array_equal(reading.lead[lost + 2 - len(ECG) :], ECG[lost + 2 :])
    assert np.isnan(reading.lead[lost]) and len(ECG) - 1 <= len(reading.lead) <= len(ECG)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_two_lines_that_ran_together(layout, saved, pieces):
    header, rows = table(layout)
    rows[2500:2502] = [rows[2500] + rows[2501]]
    assert_only_lost(read(saved(header, rows), fs=250), 2500, line=2502)


@pytest.mark.parametrize(
    ("layout", "row"),
    [
        ("flags", "1302000,1302004,535,0,0"),
        ("flags", "1302000,510,535,0,0"),
        ("flags", "1302000,51"),
        ("flags", "512,0,0"),
        ("no header", "1302000,0,512"),
        ("no header", "13020"),
        ("spare names", "1302000,1302004,535"),
        ("counter", "500"),
        ("clock and note", "2024-03-04T12:59:02.000,5"),
    ],
)
def test_a_row_with_a_cell_too_many_or_too_few(layout, row, saved, pieces):
    header, rows = table(layout)
    rows[500] = row
    reading = read(saved(header, rows), fs=250)
    assert_only_lost(reading, 500, line=502)
    assert len(reading.lead) == len(ECG)


def test_lines_that_often_run_together(saved):
    header, rows = table("flags")
    rows[50::100] = [f"{row[:8]}{row}" for row in rows[50::100]]
    expected = ECG.astype(float)
    expected[50::100] = np.nan
    np.testing.assert_array_equal(read(saved(header, rows)).lead, expected)


@pytest.mark.parametrize(
    ("layout", "footer"),
    [
        ("clock and note", ["Total,1551720,"]),
        ("clock and note", ["Mean,530,", "Max,800,"]),
        ("clock and note", [",1551720,Total"]),
        ("clock and note", ["", ",530.2,Mean"]),
        ("no header", [",1551720"]),
        ("no header", ["3917994000,1551720", "1305998,530"]),
        ("no header", ["1312000,5"]),
        ("value first", ["1551720 Summe"]),
        ("counter", ["4498500;1551720"]),
        ("one column", ["", "1551720", "530.2"]),
        ("one column", ["5"]),
    ],
)
def test_totals_and_a_last_line_cut_short(layout, footer, saved):
    reading = read(saved(*table(layout), footer), fs=250)
    np.testing.assert_array_equal(reading.lead, ECG)
    assert "passed over" in reading.warnings[-1] and reading.error is None


def test_totals_are_found_however_the_file_is_cut_into_pieces(saved, pieces):
    reading = read(saved(*table("one column"), "", "1551720", "530.2"), fs=250)
    np.testing.assert_array_equal(reading.lead, ECG)


@pytest.mark.parametrize("start", [["12"], ["250", "3000"]])
def test_settings_and_a_first_line_cut_short(start, saved):
    reading = read(saved(start, table("one column")[1]), fs=250)
    np.testing.assert_array_equal(reading.lead, ECG)
    assert "line 1 " in reading.warnings[0]


@pytest.mark.parametrize("layout", ["flags", "one column"])
def test_a_spike_in_a_usual_row_and_a_beat_at_the_very_end_are_kept(layout, saved):
    header, row = LAYOUTS[layout]
    signal = ECG[ECG[:250].argmax() : 2750 + ECG[2750:].argmax() + 1].copy()
    signal[1000] += 8000
    reading = read(saved(header, (row.format(ms=4 * i, v=v) for i, v in enumerate(signal))), fs=250)
    np.testing.assert_array_equal(reading.lead, signal)
    assert reading.warnings == []


@pytest.mark.parametrize(("layout", "extra"), [("spare names", ",72,833"), ("no header", ",stands up,2")])
def test_a_named_cell_or_a_remark_after_one_row_does_no_harm(layout, extra, saved):
    header, rows = table(layout)
    rows[int(np.diff(ECG).argmax())] += extra
    reading = read(saved(header, rows))
    np.testing.assert_array_equal(reading.lead, ECG)
    assert reading.warnings == []


@pytest.mark.parametrize("extra", [",72", ";72", " 72", ", beat"])
def test_a_second_cell_now_and_then_is_no_part_of_a_lone_columns_number(extra, saved):
    rows = [f"{value / 1000:.3f}{extra * (index % 250 == 9)}" for index, value in enumerate(ECG)]
    np.testing.assert_array_equal(read(saved(rows), fs=250).lead, ECG / 1000)


def test_a_last_time_cut_short_leaves_the_rate_alone(saved):
    assert read(saved(*table("value first"), "512 13")).info.fs == 250


def test_samples_wrapped_over_lines_may_end_in_a_short_one(saved):
    reading = read(saved(" ".join(map(str, ECG[at : at + 16])) for at in range(0, len(ECG), 16)), fs=250)
    np.testing.assert_array_equal(reading.lead[: len(ECG)], ECG)
