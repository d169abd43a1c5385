"""Tables that look like something else, and could be read wrongly without a word."""

import json

import numpy as np
import pytest

from drivers.files import open_recording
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


def in_turn(name, labels):
    yield f"time,{name},uV"
    for index, value in enumerate(ECG):
        yield from (f"{index / 250:.3f},{labels[0]},{value // 2}", f"{index / 250:.3f},{labels[1]},{value}")


@pytest.mark.parametrize("labels", [("RESP", "ECG"), ("ppg", "II"), ("accel x", "raw")])
def test_of_signals_that_take_turns_by_row_the_ecg_is_read(saved, labels):
    reading = read(saved(in_turn("type", labels)))
    assert reading.info.fs == 250 and "other signals" in reading.warnings[0]
    np.testing.assert_allclose(reading.lead, ECG / 1000)


@pytest.mark.parametrize(("name", "labels"), [("who", ("left", "right")), ("lead", ("1", "2"))])
def test_signals_that_take_turns_unnamed_are_not_read_as_one(saved, name, labels):
    path = saved(in_turn(name, labels))
    with pytest.raises(SourceError, match=r"several signals in turn, told apart by column 1; give --lead"):
        read(path)
    np.testing.assert_allclose(read(path, leads=[labels[1]]).lead, ECG / 1000)


@pytest.mark.parametrize(
    ("header", "sample", "rate"),
    [
        (
            "timestamp,source,value",
            "2025-01-01 12:00:{t:09.6f},ECG,{v}",
            "2025-01-01 12:00:{t:09.6f},Heart Rate,70",
        ),
        ("", "ecg;{t};{v}", "hr;{t};70;857"),
        ("t,kind,value", "{t},E,{v}", "{t},H,70"),
        ("t,type,value", "{t},1,{v}", "{t},2,70"),
        ("t,value,unit", "{t},{v},uV", "{t},70,bpm"),
        ("time,ecg,hr", "{t},{v},", "{t},,70"),
    ],
)
def test_rows_of_heart_rates_among_the_samples_are_passed_over(saved, header, sample, rate):
    ecg = microvolts(130) - 300
    lines = [sample.format(t=index / 130, v=value) for index, value in enumerate(ecg)]
    for second in range(12, 0, -1):
        lines.insert(130 * second, rate.format(t=second - 0.001))
    reading = read(saved(header, lines), unit="counts")
    assert reading.info.fs == 130
    np.testing.assert_array_equal(reading.lead, ecg)


@pytest.mark.parametrize("labels", [("N", "V"), ("ECG", "ECG, noisy"), ("Lead I", "Lead II")])
def test_words_that_label_stretches_of_one_signal_take_no_rows_away(saved, labels):
    rows = (f"{i / 250};{v};{labels[i // 330 % 2]}" for i, v in enumerate(ECG))
    np.testing.assert_array_equal(read(saved("time;V;label", rows), leads=["V"]).lead, ECG)


@pytest.mark.parametrize("fs", [50, 250])
@pytest.mark.parametrize("labels", [("", "R"), ("", "V"), ("none", "peak"), ("N", "V")])
def test_a_mark_on_each_beat_does_not_take_the_beat_away(saved, labels, fs):
    ecg = microvolts(fs)
    rows = (f"{i / fs},{v},{labels[int(v > 600)]}" for i, v in enumerate(ecg))
    np.testing.assert_array_equal(read(saved("time,ecg,mark", rows)).lead, ecg)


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


@pytest.mark.parametrize("fs", [5.2, 19.6, 28, 48.9, 96.95, 8000, 20_000])
@pytest.mark.parametrize(
    "stamp",
    [
        lambda t: f"{t:.6f}",
        lambda t: f"{1000 * t:.3f}",
        lambda t: f"{1.7e9 + t:.6f}",
        lambda t: f"{1.7e12 + 1000 * t:.3f}",
        lambda t: f"{1.7e9 + 1e6 * t:.0f}",
    ],
    ids=["s", "ms", "Unix s", "Unix ms", "us after half an hour"],
)
def test_times_without_a_unit_give_the_true_rate_however_slow(saved, stamp, fs):
    values = 512 + microvolts(10 * fs, 60)[::10] // 5 if fs < 100 else microvolts(fs, 1.2)
    rows = (f"{stamp(index / fs)},{value:.0f}" for index, value in enumerate(values))
    with open_recording(saved("Timestamp,Value", rows)) as source:
        assert source.info.fs == pytest.approx(fs, rel=1e-3)


def bracketed(value):
    return f"({-value / 1000:.3f})" if value < 0 else f"{value / 1000:.3f}"


@pytest.mark.parametrize("offset", [0, -500, -5000])
@pytest.mark.parametrize("row", ["{t},{v},{v}", "{v}", "{v}\t{t}"])
def test_negatives_in_brackets_keep_their_sign_however_many_there_are(saved, row, offset):
    rows = (row.format(t=index / 250, v=bracketed(value)) for index, value in enumerate(ECG + offset))
    np.testing.assert_allclose(read(saved(rows), fs=250).lead, (ECG + offset) / 1000)


@pytest.mark.parametrize(
    "row", ["#{t};{v}#", "${t},{v}*", "@{t} {v}", "({t}) {v}", "({t},{v})", "({v})", "np.int64({v})", "~{v}~"]
)
def test_the_signs_that_frame_a_line_are_dropped(saved, row):
    rows = (row.format(t=f"{index / 250:.3f}", v=value) for index, value in enumerate(ECG + 2048))
    np.testing.assert_array_equal(read(saved(rows), fs=250).lead, ECG + 2048)


@pytest.mark.parametrize(
    ("stamp", "number"),
    [
        (lambda t: f"2024-03-04T12:59:{t:06.3f}", lambda v: f"{v:,}".replace(",", ".")),
        (lambda t: f"04.03.2024 12:59:{t:06.3f}".replace(f"{t:06.3f}", f"{t:06.3f}".replace(".", ",")), str),
        (lambda t: f"12:59:{t:06.3f}".replace(".", ","), lambda v: f"{v:,}"),
    ],
)
def test_the_marks_of_numbers_leave_clock_times_alone(saved, stamp, number):
    reading = read(saved("Zeit;EKG", (f"{stamp(i / 250)};{number(int(v))}" for i, v in enumerate(ECG))))
    assert reading.info.fs == 250
    np.testing.assert_array_equal(reading.lead, ECG)


@pytest.mark.parametrize("before", ["Lead I\n250,100\n", "3000\n", "250\n1\nV5,", "ECG:", "1,2,3\nMLII: "])
def test_what_stands_before_a_line_of_samples_is_no_sample(saved, before):
    np.testing.assert_array_equal(read(saved(before + ",".join(map(str, ECG))), fs=250).lead, ECG)


@pytest.mark.parametrize("row", ['"{ms:,}",{v}', "{s:.3f};{v}"])
def test_milliseconds_that_look_like_seconds_give_the_true_rate(saved, row):
    rows = (row.format(ms=8000 + 4 * i, s=8 + i / 250, v=v) for i, v in enumerate(ECG))
    assert read(saved("millis,value" if "," in row else "millis;value", rows)).info.fs == 250


def test_commas_that_may_part_thousands_are_told(saved):
    path = saved("ECG (uV)", (f"{5000 + value:,}" for value in ECG))
    assert "--decimal ." in read(path, fs=250).warnings[0]
    reading = read(path, fs=250, decimal=".")
    np.testing.assert_allclose(reading.lead, 5 + ECG / 1000)
    assert reading.warnings == []


@pytest.mark.parametrize("repeated", [[700], [2900], range(50, 2950, 37)])
@pytest.mark.parametrize("time", ["{s:.3f}", "{index}"])
def test_a_row_that_is_repeated_with_its_time_is_no_sample(time, repeated, saved, pieces):
    signal = microvolts(250)
    rows = [f"{time.format(s=i / 250, index=i)},{value}" for i, value in enumerate(signal)]
    path = saved("t,ecg", np.repeat(rows, 1 + np.isin(range(len(rows)), repeated)))
    reading = read(path, fs=250 if time == "{index}" else None)
    np.testing.assert_array_equal(reading.lead, signal)
    assert reading.info.fs == 250
    assert [f"line {repeated[0] + 3} on, rows that repeat" in warning for warning in reading.warnings] == [
        True
    ]


def test_equal_values_that_arrived_together_are_all_samples(saved):
    signal = microvolts(250) // 50
    reading = read(saved("time,ecg", (f"{i // 5 / 50:.2f},{value}" for i, value in enumerate(signal))))
    np.testing.assert_array_equal(reading.lead, signal)


@pytest.mark.parametrize("indent", [0, 2, "\t"])
def test_indented_json_records_are_refused(indent, saved):
    records = [{"time": i / 250, "ecg": int(value)} for i, value in enumerate(microvolts(250))]
    for content in records, {"samples": records}:
        with pytest.raises(SourceError, match="one record to a line"):
            read(saved(json.dumps(content, indent=indent)), fs=250)


def test_a_lone_decimal_comma_among_points_parts_no_thousands(saved):
    rows = [f"{index / 250:.3f};{value / 1000:.3f}" for index, value in enumerate(ECG)]
    rows[1501] = "6.004;-0,011"
    reading = read(saved("time;ecg", rows))
    assert reading.lead[1501] == -0.011 or (np.isnan(reading.lead[1501]) and reading.warnings)
