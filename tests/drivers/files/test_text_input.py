"""Encodings, columns, overrides, limits and pipes."""

import gzip
import json
import os
import sys
import threading
import tracemalloc

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from drivers.files import open_recording
from drivers.files.text import decoding
from drivers.source import SourceError
from streaming.detection import detect_beats
from tests.drivers.files.reading import drain, microvolts, read

ECG = microvolts(250, 8)
TABLE = [
    "Übung 3",
    "Zeit (s);EKG (µV)",
    *(f"{i / 250:.3f};{v}.0".replace(".", ",") for i, v in enumerate(ECG)),
]


def test_the_sample_exports_give_their_beats_with_only_the_listed_flags(data):
    expected = json.loads((data / "as-saved" / "expected.json").read_text())
    assert len(expected["files"]) == 11
    for name, facts in expected["files"].items():
        reading = read(data / "as-saved" / name, fs=facts["fs"] if facts["flags"] else None)
        assert (reading.info.fs, reading.error, reading.warnings) == (facts["fs"], None, []), name
        assert reading.channel.calibrated == facts["unit"].endswith("V"), name
        if reading.channel.calibrated:
            assert 1.5 < np.ptp(reading.lead) < 3, name
        beats_s = detect_beats(reading.lead, reading.info.fs) / reading.info.fs
        assert len(beats_s) in (22, 23), name
        np.testing.assert_allclose(beats_s, expected["beats_s"][: len(beats_s)], atol=0.02, err_msg=name)


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding",
    ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp437", "mac-roman"],
)
def test_encodings_and_line_ends(encoding, newline, saved):
    np.testing.assert_allclose(read(saved(TABLE, encoding=encoding, newline=newline)).lead, ECG / 1000)


@pytest.mark.parametrize(
    "resave",
    [
        str.upper,
        str.lower,
        lambda line: ";".join(f'"{cell}"' for cell in line.split(";")),
        lambda line: f" {line.replace(';', ' ; ')} ",
        lambda line: line.replace(";", "\t"),
        lambda line: line + ";;",
        lambda line: line + "\n;\n",
    ],
)
def test_other_ways_to_save_the_same_table(resave, saved):
    reading = read(saved(map(resave, TABLE)))
    assert (reading.info.fs, reading.warnings) == (250, [])
    np.testing.assert_allclose(reading.lead, ECG / 1000)


def test_a_gzipped_table(saved):
    path = saved(TABLE)
    path.write_bytes(gzip.compress(path.read_bytes()))
    np.testing.assert_allclose(read(path).lead, ECG / 1000)


def test_the_ecg_is_found_by_its_look_among_unnamed_columns(saved):
    t = np.arange(len(ECG)) / 250
    others = [
        np.full(len(t), 1023),
        500 * np.sin(7 * t),
        np.random.default_rng(0).normal(0, 90, len(t)),
        t % 2 < 1,
    ]
    hum = 400 * np.sin(2 * np.pi * 50 * t)
    rows = np.column_stack([*others, ECG + hum]).round().astype(int)
    reading = read(saved(",".join(map(str, row)) for row in rows), fs=250)
    assert reading.info.leads == (4,) and "'ch4'" in reading.info.notes[0]

    path = saved(",".join(map(str, row[:4])) for row in rows)
    with pytest.raises(SourceError, match=r"0 'ch0', 1 'ch1'.* give --lead"):
        read(path, fs=250)
    np.testing.assert_array_equal(read(path, fs=250, leads=["1"]).lead, rows[:, 1])


def test_leads_are_asked_for_by_any_name_that_the_file_gives(saved):
    path = saved("left,right", (f"{v},{-v}" for v in ECG))
    np.testing.assert_array_equal(read(path, fs=250, leads=["Right"]).lead, -ECG)


def test_a_pair_that_may_be_one_number_is_not_guessed(saved):
    path = saved(f"1,{5000 + v}" for v in ECG)
    with pytest.raises(SourceError, match="--decimal , or --separator ,"):
        read(path, fs=250)
    np.testing.assert_allclose(read(path, fs=250, decimal=",").lead, 1.5 + ECG / 1e4)
    np.testing.assert_array_equal(read(path, fs=250, separator=",").lead, 5000 + ECG)


def test_commas_that_do_two_jobs_are_refused(saved):
    with pytest.raises(SourceError, match="both between cells and as decimal marks"):
        read(saved(f"{i / 250:.3f},{v / 1000:.3f}".replace(".", ",") for i, v in enumerate(ECG)), fs=250)


def test_the_unit_and_the_encoding_can_be_given(saved):
    path = saved("ЭКГ (мкВ)", map(str, ECG), encoding="cp1251")
    assert not read(path, fs=250).channel.calibrated
    np.testing.assert_allclose(read(path, fs=250, encoding="cp1251").lead, ECG / 1000)
    np.testing.assert_allclose(read(path, fs=250, unit="V").lead, ECG * 1000)
    assert not read(path, fs=250, encoding="cp1251", unit="counts").channel.calibrated
    for wrong in ({"unit": "furlong"}, {"encoding": "hex"}, {"time_column": "9"}, {"header_rows": 10**6}):
        with pytest.raises(SourceError, match="--" + next(iter(wrong)).replace("_", "-")):
            read(path, fs=250, **wrong)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Zoé Martin", "{v}"),
        ("ECG of Zoé Martin, 1971-02-03", "{v}"),
        ("Name,Zoé Martin", "{t},{v}"),
        ("Zoé Martin,ECG", "{t},{v}"),
        ("Zoé,Martin", "{t},{v}"),
        ("Time,Zoé Martin\nTime,ECG", "{t},{v}"),
        ("time,dob,ecg", "{t},19710203,{v}"),
    ],
)
def test_a_person_in_the_header_is_not_passed_on(header, row, saved):
    reading = read(saved(header, (row.format(t=i / 250, v=v) for i, v in enumerate(ECG))), fs=250)
    np.testing.assert_array_equal(reading.samples, ECG[:, None])
    assert not any(word in repr((reading.info, reading.warnings)) for word in ("Zoé", "Martin", "1971"))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"time,ecg\n", "no rows of numbers"),
        (b"Dear reader,\nthis is letter 1 of 2.\n", "no rows of numbers"),
        (b"PK\x03\x04" + bytes(99), "truncated or damaged"),
        (b"%PDF-1.7\n1 0 obj", "PDF"),
        (np.random.default_rng(0).bytes(9000), "--board"),
        (b"x" * 3_000_000, "line of over 65536 characters"),
        (b"7" * 3_000_000, "line of over 65536 characters"),
        ((b"1," * 600 + b"1\n") * 20, "601 columns, and the limit is 512"),
        ((b"1," * 50_000 + b"1\n") * 3, "the limit"),
        (b"time,heart rate\n" + b"".join(b"%d,%d\n" % (i, 60 + i % 9) for i in range(99)), "--lead"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_read_is_refused_with_its_cause(content, cause, tmp_path):
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(SourceError, match=cause):
        read(tmp_path / "file", fs=250)


def test_an_overlong_line_later_on_keeps_the_samples_before_it(saved):
    reading = read(saved(TABLE, "9" * 70_000, TABLE[2:]))
    np.testing.assert_allclose(reading.lead, ECG / 1000)
    assert "65536" in reading.error


@settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.lists(
        st.lists(
            st.sampled_from([*'0159,;.-:" \t![]e#', "nan", "1e308", "12:30", "Hz", "time", "ecg="]),
            max_size=8,
        ),
        min_size=1,
        max_size=6,
    ),
    st.sampled_from([1, 3, 40]),
)
def test_no_text_gives_anything_but_samples_or_a_message(saved, lines, repeats):
    path = saved("".join(line).replace("5", str(i)) for i in range(repeats) for line in lines)
    try:
        with open_recording(path, fs=1) as source:
            assert all(block.samples.shape[1] == len(source.info.channels) for block in source.blocks())
    except SourceError as error:
        assert "\n" not in str(error)


def test_memory_does_not_grow_with_the_file(saved, monkeypatch):
    monkeypatch.setattr(decoding, "HEAD_BYTES", 1 << 14)
    monkeypatch.setattr(decoding, "_CHUNK_BYTES", 1 << 14)

    def peak_bytes(rows):
        path = saved(f"{4 * i},{i * 37 % 1000}" for i in range(rows))
        tracemalloc.start()
        with open_recording(path) as source:
            assert sum(len(block.samples) for block in source.blocks()) == rows
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    peak_bytes(30_000)  # what is imported late is imported once
    assert peak_bytes(150_000) < 1.5 * peak_bytes(30_000)


@pytest.fixture
def piped(monkeypatch):
    """The writing end of standard input."""
    reading_end, writing_end = os.pipe()
    with os.fdopen(reading_end) as stdin, os.fdopen(writing_end, "wb", buffering=0) as writer:
        monkeypatch.setattr(sys, "stdin", stdin)
        yield writer


def test_a_file_piped_in_is_not_live(piped):
    def write():
        piped.write("\n".join(TABLE).encode("utf-16"))
        piped.close()

    threading.Thread(target=write).start()
    reading = drain(open_recording("-"))
    assert not reading.info.live
    np.testing.assert_allclose(reading.lead, ECG / 1000)


def test_a_live_pipe_is_read_as_it_comes_and_can_be_stopped(piped, monkeypatch):
    monkeypatch.setattr(decoding, "_LIVE_HEAD_S", 0)
    piped.write("".join(f"{v}\n" for v in ECG[:300]).encode() + b"44")
    with open_recording("-", fs=250) as source:
        assert source.info.live
        blocks = source.blocks()
        np.testing.assert_array_equal(next(blocks).samples[:, 0], ECG[:300])
        assert len(next(blocks).samples) == 0
        piped.write(b"7\n44")
        assert next(block for block in blocks if len(block.samples)).samples.tolist() == [[447]]
        source.stop()
        assert not any(len(block.samples) for block in blocks)
