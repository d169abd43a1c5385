"""Tables that look like something else, and could be read wrongly without a word."""

import numpy as np
import pytest

from drivers.source import SourceError
from tests.drivers.files.reading import microvolts, read

ECG = microvolts(250)
ROWS = [f"{index / 250:.3f},{value}" for index, value in enumerate(ECG)]


@pytest.mark.parametrize("names", [[], ["time,ecg"]])
@pytest.mark.parametrize("row", [0, 1])
@pytest.mark.parametrize("column", [0, 1])
def test_a_word_in_one_of_the_first_rows_does_not_make_them_header(saved, names, row, column):
    cells = [line.split(",") for line in ROWS]
    cells[row][column] = "start"
    expected = ECG.astype(float)
    expected[row] = np.nan if column else ECG[row]
    reading = read(saved(names, map(",".join, cells)))
    np.testing.assert_array_equal(reading.lead, expected)
    assert f"line {len(names) + row + 1} " in reading.warnings[0]


@pytest.mark.parametrize(
    "header", [["fs,250"], ["250,Hz"], ["Device,X1", "Age,54"], ["time,ecg", "Gain,20000"], ["Subject,7"]]
)
def test_a_key_and_its_value_just_above_the_samples_are_header(saved, header):
    np.testing.assert_array_equal(read(saved(header, ROWS)).lead, ECG)


@pytest.mark.parametrize(("name", "labels"), [("type", ("ECG", "RESP")), ("lead", ("1", "2"))])
def test_signals_that_take_turns_by_row_are_not_read_as_one(saved, name, labels):
    rows = (
        f"{index / 250:.3f},{label},{value}"
        for index in range(len(ECG))
        for label, value in zip(labels, (ECG[index], ECG[index] // 2), strict=True)
    )
    with pytest.raises(SourceError, match="several signals in turn, told apart by column 1"):
        read(saved(f"time,{name},uV", rows))


def test_a_column_of_words_that_change_often_is_no_reason_to_refuse(saved):
    rows = (f"{row},{('odd', 'even')[index % 2]}" for index, row in enumerate(ROWS))
    np.testing.assert_array_equal(read(saved("time,ecg,buffer", rows)).lead, ECG)


@pytest.mark.parametrize(
    "header",
    [
        ["ADC reference (V),3.3", "ECG"],
        ["Resolution: 5 uV", "ECG"],
        ["Unit: 5 uV", "ECG"],
        ["ECG (0.1 mV)"],
        ["ECG (counts/mV)"],
    ],
)
def test_another_quantitys_unit_is_not_the_signals(saved, header):
    reading = read(saved(header, map(str, ECG)), fs=250)
    assert not reading.channel.calibrated
    np.testing.assert_array_equal(reading.lead, ECG)


@pytest.mark.parametrize("header", [["Unit: 1 uV", "ECG"], ["ECG (1 uV)"], ["ECG (0.5-40 Hz) uV"]])
def test_a_number_beside_the_signals_unit_does_not_hide_it(saved, header):
    np.testing.assert_allclose(read(saved(header, map(str, ECG)), fs=250).lead, ECG / 1000)


@pytest.mark.parametrize("line", ["Rate,72", "Rate: 110 bpm", "Frequency,50 Hz"])
def test_a_heart_rate_or_the_mains_is_not_the_sample_rate(saved, line):
    assert read(saved(line, "time,ecg", ROWS)).info.fs == 250


@pytest.mark.parametrize("stamp", [lambda t: f"{t:.2E}", lambda t: f"{990 + t:g}"])
def test_times_that_lose_digits_as_they_grow_make_no_gap(saved, stamp):
    ecg = microvolts(512, 20)
    reading = read(saved("time,ecg", (f"{stamp(index / 512)},{value}" for index, value in enumerate(ecg))))
    np.testing.assert_array_equal(reading.lead, ecg)
