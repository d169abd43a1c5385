import csv
import json
import tracemalloc
from datetime import datetime, timedelta

import edfio
import numpy as np
import pandas as pd
import pyedflib
import pytest
import wfdb

from drivers import Block, Channel, Source, SourceError, StreamInfo, open_recording, synthetic_ecg
from streaming import Pipeline, Recorder, analyse, clean, convert, detect_beats, run_stream
from streaming.cli import main
from tests.drivers.files.reading import read

FS = 360
SIGNAL = np.rint(200 * synthetic_ecg(20.3, FS, wander_mv=0.2, muscle_mv=0.01)[0]) / 200
SAMPLES = np.column_stack([SIGNAL, SIGNAL[::-1]])
SAMPLES[3000:3100], SAMPLES[5000, 1], SAMPLES[-5:] = np.nan, np.nan, np.nan
CHANNELS = tuple(Channel(name, "mV", 200, 1024, 12, 1024) for name in ("MLII", "V5"))
STARTED = datetime(2024, 3, 5, 23, 59, 0, 250_000)
CHEAP = {"preset": "baseline"}
SUFFIXES = [".csv", ".edf", ".bdf", ".hea"]


class Given(Source):
    def __init__(self, samples=SAMPLES, fs=FS, channels=CHANNELS, *, repeats=1, error=None):
        self.info = StreamInfo("given", fs, channels, started=STARTED)
        self._samples, self._repeats, self._error = samples.reshape(len(samples), -1), repeats, error

    def blocks(self):
        for _ in range(self._repeats):
            yield from (Block(self._samples[at : at + 3050]) for at in range(0, len(self._samples), 3050))
        if self._error:
            raise self._error


def write(source, path, **options):
    is_processed = path.suffix in (".edf", ".bdf") or options.get("clean")
    return convert(source, path, **options, **(CHEAP if is_processed else {}))


def annotations(path):
    """The beats' samples, and the other annotations as (text, start, length)."""
    with pyedflib.EdfReader(str(path)) as edf:
        fs, listed = edf.getSampleFrequency(0), list(zip(*edf.readAnnotations(), strict=True))
    marks = [(str(text), round(onset * fs), max(0, round(length * fs))) for onset, length, text in listed]
    is_beat = [text in ("beat", *"NSVQ") for text, _, _ in marks]
    beats = [start for (_, start, _), beat in zip(marks, is_beat, strict=True) if beat]
    return beats, [mark for mark, beat in zip(marks, is_beat, strict=True) if not beat]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stored") / "run"
    run_stream(Given(), Recorder(folder), pipeline=Pipeline(FS, mains="off", analysis=True, **CHEAP))
    return folder


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_file_reads_back_with_its_gaps(suffix, tmp_path):
    done = write(Given(), tmp_path / f"a{suffix}")
    reading = read(done.files[0])
    np.testing.assert_allclose(reading.samples, SAMPLES, atol=1e-12)
    assert (reading.info.fs, [c.name for c in reading.info.channels]) == (FS, ["MLII", "V5"])
    assert reading.info.started == (None if suffix == ".csv" else STARTED)
    assert (done.samples, done.samples_missing, done.warnings) == (len(SAMPLES), 105, ())
    assert sorted(tmp_path.iterdir()) == sorted(done.files)


def test_mit_bih_100_opens_in_pyedflib_and_pandas_and_replays_to_the_same_beats(data, tmp_path):
    record = wfdb.rdrecord(str(data / "mitdb" / "100")).p_signal
    beats = detect_beats(record[:, 0], 360)
    for name in "a.edf", "a.csv":
        write(data / "mitdb" / "100", tmp_path / name)
        reading = read(tmp_path / name)
        assert (reading.info.fs, len(reading.lead)) == (360, len(record))
        np.testing.assert_array_equal(detect_beats(reading.lead, 360), beats)
    with pyedflib.EdfReader(str(tmp_path / "a.edf")) as edf:
        signals = np.column_stack([edf.readSignal(0), edf.readSignal(1)])
    np.testing.assert_allclose(signals[: len(record)], record, atol=1e-9)
    assert annotations(tmp_path / "a.edf")[0] == beats.tolist()
    np.testing.assert_allclose(pd.read_csv(tmp_path / "a.csv")[["MLII (mV)", "V5 (mV)"]], record, atol=1e-9)


@pytest.mark.parametrize("suffix", [".edf", ".bdf"])
def test_other_programs_see_the_beats_the_gaps_and_the_start(suffix, tmp_path):
    done = write(Given(), path := tmp_path / f"a{suffix}")
    beats, others = annotations(path)
    assert beats == detect_beats(SAMPLES[:, 0], FS).tolist() and len(beats) == done.beats > 20
    assert others == [("gap", 3000, 100), ("gap", len(SAMPLES) - 5, 5), ("Recording ends", len(SAMPLES), 0)]
    edf = edfio.read_edf(path) if suffix == ".edf" else edfio.read_bdf(path)
    assert edf.startdatetime == STARTED
    np.testing.assert_array_equal(edf.signals[0].digital[:3000], np.rint(200 * SIGNAL[:3000] + 1024))


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_part_of_the_clean_trace_is_that_part_of_the_whole(suffix, tmp_path):
    write(Given(), path := tmp_path / f"a{suffix}", clean=True, start_s=8.4, end_s=15)
    reading, whole = read(path), clean(SAMPLES[:, 0], FS, **CHEAP)
    np.testing.assert_allclose(reading.samples, whole[3024:5400, None], atol=2e-5)
    if suffix == ".csv":
        assert pd.read_csv(path)["time_s"][0] == 8.4
    else:
        assert reading.info.started == STARTED + timedelta(seconds=8.4)
    if suffix == ".edf":
        beats = detect_beats(SAMPLES[:, 0], FS)
        assert annotations(path)[0] == [beat - 3024 for beat in beats if 3024 <= beat < 5400]
        assert annotations(path)[1][0] == ("gap", 0, 76)


def test_a_stored_run_gives_its_own_results_unless_others_are_asked_for(run, tmp_path):
    stored = wfdb.rdrecord(str(run / "clean")).p_signal
    assert main(["convert", str(run), str(tmp_path / "a.bdf"), "--clean"]) == 0
    np.testing.assert_allclose(read(tmp_path / "a.bdf").samples, stored, atol=1e-9)
    assert annotations(tmp_path / "a.bdf")[0] == pd.read_csv(run / "beats.csv")["sample"].tolist()
    assert main(["convert", str(run), str(tmp_path / "b.csv"), "--clean", "--lead", "V5"]) == 0
    expected = clean(SAMPLES[:, 1], FS, mains="off", **CHEAP)
    np.testing.assert_allclose(read(tmp_path / "b.csv").lead, expected, atol=1e-6)
    assert (
        main(["convert", str(run), str(tmp_path / "c.csv"), "--clean", "--preset", "baseline", "--mains=50"])
        == 0
    )
    np.testing.assert_allclose(
        read(tmp_path / "c.csv").lead, clean(SAMPLES[:, 0], FS, mains=50, **CHEAP), atol=1e-6
    )


def test_labels_and_episodes_are_annotated_from_a_recording_and_from_a_run(tmp_path):
    signal, r_peaks = synthetic_ecg(50, FS)
    signal[r_peaks[40] + 170 : r_peaks[44] + 170] = signal[r_peaks[40] + 170]  # a pause of five intervals
    signal = np.delete(signal, np.s_[r_peaks[25] - 180 : r_peaks[25] - 80])  # and an early beat
    signal += np.random.default_rng(0).normal(0, 0.008, len(signal))
    source = Given(signal, channels=(Channel("II"),))
    for name, analysis in ("run", True), ("unlabelled", False):
        run_stream(source, Recorder(tmp_path / name), pipeline=Pipeline(FS, analysis=analysis, **CHEAP))
        convert(tmp_path / name, tmp_path / f"{name}.edf")
    write(source, tmp_path / "recording.edf")

    found = analyse(signal, FS, **CHEAP)
    assert {"N", "S"} <= set(found.beats["label"]) and "pause" in found.episodes["kind"]
    expected = {(label, sample, 0) for sample, label in found.beats[["sample", "label"]].tolist()}
    expected |= {(kind, start, end - start) for kind, start, end in found.episodes.tolist()}
    for name in "run", "unlabelled", "recording":
        marks = edfio.read_edf(tmp_path / f"{name}.edf").annotations
        written = {(m.text, round(m.onset * FS), round((m.duration or 0) * FS)) for m in marks}
        assert {mark for mark in written if mark[0] not in ("flat", "noisy", "Recording ends")} == expected

    assert main(["convert", str(tmp_path / "run"), str(tmp_path / "a.edf"), "--limit", "pause_s=6"]) == 0
    assert "pause" not in [text for text, _, _ in annotations(tmp_path / "a.edf")[1]]


def test_a_replayed_record_keeps_its_adc_zero_and_start_time(run, tmp_path):
    with open_recording(run / "raw.hea") as source:
        run_stream(source, Recorder(tmp_path), pipeline=Pipeline(FS, **CHEAP))
    header = wfdb.rdheader(str(tmp_path / "raw"))
    assert (header.adc_zero, header.base_datetime) == ([1024, 1024], STARTED)
    assert json.loads((tmp_path / "summary.json").read_text())["started"] == "2024-03-05T23:59:00"


@pytest.mark.parametrize("fs", [25, 128, 192.3, 130.0937, 250.00312, 10_000])
def test_edf_keeps_any_rate(fs, tmp_path):
    done = write(Given(fs=fs), tmp_path / "a.edf")
    with pyedflib.EdfReader(str(tmp_path / "a.edf")) as edf:
        assert edf.getSampleFrequency(0) == pytest.approx(fs, rel=1e-9)
    np.testing.assert_allclose(read(tmp_path / "a.edf").samples, SAMPLES, atol=1e-12)
    assert bool(done.warnings) == (fs < 40)


@pytest.mark.parametrize(
    "values",
    [SIGNAL * 1e-4, SIGNAL * np.pi, SIGNAL + 123.456, SIGNAL * 1e9 - 4e12, SIGNAL * 0, SIGNAL * np.nan],
    ids=["volts", "no steps", "offset", "huge", "flat", "all missing"],
)
def test_values_of_any_size(values, tmp_path):
    for name in "a.edf", "a.csv":
        write(Given(values, channels=(Channel("ECG", "adu"),)), tmp_path / name)
    np.testing.assert_allclose(pd.read_csv(tmp_path / "a.csv")["ECG"], values, rtol=1e-14, atol=1e-9)
    np.testing.assert_allclose(
        read(tmp_path / "a.edf").lead, values, rtol=0, atol=np.nan_to_num(np.ptp(values)) / 5000
    )
    pyedflib.EdfReader(str(tmp_path / "a.edf")).close()


def test_edf_says_when_16_bits_are_too_few(tmp_path):
    drifting = np.round(SIGNAL + np.linspace(0, 180, len(SIGNAL)), 4)
    source = Given(drifting, channels=(Channel("ECG", "mV", 10_000, 0, 24),))
    assert "rounded to steps of 0.0027 mV" in write(source, tmp_path / "a.edf").warnings[0]
    assert not write(source, tmp_path / "a.bdf").warnings
    np.testing.assert_allclose(read(tmp_path / "a.bdf").lead, drifting, atol=1e-9)


@pytest.mark.parametrize(
    "name", ["=1+1", " @SUM(A1)", "-2+3", 'a,"b"\n=1', "a;=1+1", "心电 µ", "EDF Annotations"]
)
def test_a_channels_name_stays_text(name, tmp_path):
    source = Given(channels=(CHANNELS[0], Channel(name)))
    write(source, tmp_path / "a.csv")
    header = (tmp_path / "a.csv").read_text(encoding="utf-8-sig").partition("\n")[0]
    assert len(cells := next(csv.reader([header]))) == 3
    assert not any(cell.strip(' "').startswith(tuple("=+-@")) for cell in cells + header.split(";"))
    write(source, tmp_path / "a.edf")
    with pyedflib.EdfReader(str(tmp_path / "a.edf")) as edf:
        assert edf.signals_in_file == 2


@pytest.mark.parametrize(("out", "taken"), [("a.csv", "a.csv"), ("a.edf", "a.edf"), ("a.hea", "a.dat")])
@pytest.mark.parametrize("meanwhile", [False, True])
def test_nothing_is_overwritten(out, taken, meanwhile, tmp_path):
    class Slow(Given):
        def blocks(self):
            (tmp_path / taken).write_text("mine")
            return super().blocks()

    if not meanwhile:
        (tmp_path / taken).write_text("mine")
    with pytest.raises(OSError, match="nothing is overwritten"):
        write(Slow(), tmp_path / out)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [(taken, "mine")]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_source_that_fails_leaves_its_good_samples_and_an_interrupt_nothing(suffix, tmp_path):
    with pytest.raises(KeyboardInterrupt):
        write(Given(error=KeyboardInterrupt()), tmp_path / f"a{suffix}")
    assert not list(tmp_path.iterdir())
    with pytest.raises(SourceError, match=r"it is cut.*0:20 before that are in"):
        write(Given(error=SourceError("it is cut")), tmp_path / f"a{suffix}")
    assert len(read(tmp_path / f"a{suffix}").lead) == len(SAMPLES)
    assert write(Given(error=SourceError("it is cut")), tmp_path / f"b{suffix}", end_s=5).samples == 5 * FS


@pytest.mark.parametrize("suffix", [".csv", ".hea", ".edf"])
def test_memory_does_not_grow_with_the_length(suffix, tmp_path):
    peaks = []
    for repeats in 25, 75:
        tracemalloc.start()
        write(Given(repeats=repeats), tmp_path / f"a{repeats}{suffix}")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 50 * SAMPLES.nbytes / 10


def test_the_command_writes_a_part_of_one_lead(run, tmp_path, capsys):
    out = tmp_path / "new" / "a.CSV"
    assert main(["convert", str(run), str(out), "--from", "0:10", "--to", "0:00:12.5", "--lead", "V5"]) == 0
    table = pd.read_csv(out)
    assert list(table) == ["time_s", "V5 (mV)"]
    np.testing.assert_allclose(table["V5 (mV)"], SAMPLES[3600:4500, 1])
    assert f"Wrote {out}: 0:02 at 360 Hz" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["a.xlsx"], "end it in .csv, .edf"),
        (["my night.hea"], "cannot be named"),
        (["a.csv", "--from", "5", "--to", "5"], "later than --from"),
        (["a.edf", "--from", "1:00"], "it is 0:20.300 long"),
        (["a.csv", "--preset", "monitor"], "add --clean"),
    ],
)
def test_a_mistake_gets_one_line_and_leaves_no_file(words, cause, run, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["convert", str(run), *words]) == 1
    assert [cause in line for line in capsys.readouterr().err.splitlines()] == [True]
    assert not list(tmp_path.iterdir())
