import errno
import io
import json
import os
import threading
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
import wfdb

from drivers.source import UNCALIBRATED, Block, Channel, SourceError, SourceEvent
from firmware_sim.core.events import BEAT
from streaming.outputs.fields import BEAT_FIELDS, beat_fields
from streaming.outputs.recorder import Recorder, folder, run_files
from streaming.outputs.recorder.files import GrowingFile
from streaming.outputs.recorder.signals import SignalWriter
from streaming.outputs.recorder.tables import TableWriter
from streaming.outputs.report.stored import open_run
from streaming.run import run_stream
from tests.streaming.outputs.runs import (
    FS,
    Collector,
    Fed,
    Scripted,
    ecg,
    in_blocks,
    rows,
    running,
    summary_of,
    wait_until,
)


def test_the_stored_files_hold_the_run(tmp_path):
    signal = ecg(20, hum_mv=0.1).round(4)
    signal[3000:3100] = np.nan
    script = [*in_blocks(signal), Block(signal[:0], events=(SourceEvent("reconnect", '=1+1, "x"\n'),))]
    summary = run_stream(Scripted(script), Recorder(tmp_path / "new" / "run"), seen := Collector())
    run, beats = tmp_path / "new" / "run", seen.joined("beats")

    assert sorted(path.name for path in run.iterdir()) == sorted(folder.RUN_FILES)
    np.testing.assert_array_equal(wfdb.rdrecord(run / "raw").p_signal, signal)
    np.testing.assert_allclose(wfdb.rdrecord(run / "clean").p_signal, seen.joined("clean"), atol=1e-6)
    assert wfdb.rdann(str(run / "raw"), "qrs").sample.tolist() == beats["sample"].tolist()
    table = np.genfromtxt(run / "beats.csv", delimiter=",", names=True)
    assert table.dtype.names[:3] == ("sample", "time_s", "rr_ms")
    for name in BEAT.names:
        np.testing.assert_allclose(table[name], beats[name], atol=0.006)
    events = {row["kind"]: list(row.values())[1:] for row in rows(run / "events.csv")}
    assert events["gap"] == ["3000", "3100", "12.0", "12.4", ""]
    assert events["reconnect"] == ["5000", "5000", "20.0", "20.0", '\'=1+1, "x"']
    assert summary_of(run) == summary
    assert list(summary.items())[:5] == [
        ("format_version", 1),
        ("fs", FS),
        ("samples", 5000),
        ("samples_lost", 100),
        ("beats", len(beats)),
    ]


def test_beats_keep_their_digits_beyond_32_bits(tmp_path):
    beats = np.zeros(2, BEAT)
    beats["sample"] = beats["reported"] = 2**31 + 1, 2**32 + 1
    table = TableWriter(tmp_path / "beats.csv", BEAT_FIELDS)
    table.add(beat_fields(beats, 1000))
    table.close()
    found = [(row["sample"], row["time_s"]) for row in rows(tmp_path / "beats.csv")]
    assert found == [("2147483649", "2147483.649"), ("4294967297", "4294967.297")]


def test_a_value_that_cannot_be_stored_leaves_a_trace(tmp_path):
    signal = (ecg(2) * 200).round()
    signal[300] = 1e30
    run_stream(Scripted([Block(signal)], channels=(Channel("A0", UNCALIBRATED),)), Recorder(tmp_path))
    assert summary_of(tmp_path)["storage"]["unstorable_values"] == 1
    assert [row["message"] for row in rows(tmp_path / "events.csv") if row["kind"] == "warning"] == [
        "1 value too large for the record, stored as missing"
    ]


def test_a_run_that_is_going_on_shows_its_unfinished_stretch(tmp_path):
    def lead_off_rows():
        return [(r["start"], r["end"]) for r in rows(tmp_path / "events.csv") if r["kind"] == "lead_off"]

    with running(source := Fed(), Recorder(tmp_path)):
        source.feed([Block(ecg(2)), Block(ecg(1), lead_off=True)])
        wait_until(lambda: lead_off_rows() == [("500", "")])
        assert wfdb.rdheader(tmp_path / "raw").sig_len == 750
        assert wfdb.rdrecord(tmp_path / "raw", sampfrom=100, sampto=200).sig_len == 100
        assert summary_of(tmp_path)["ended"] is None
    assert lead_off_rows() == [("500", "750")]


@pytest.mark.parametrize("name", [*folder.RUN_FILES, "summary.final.json"])
def test_a_folder_that_holds_a_run_is_refused(tmp_path, name):
    early = Recorder(tmp_path)
    (tmp_path / name).write_text("precious")
    with pytest.raises(OSError, match="already holds a run"):
        Recorder(tmp_path)
    with pytest.raises(OSError, match="already holds a run"):
        run_stream(Scripted([Block(ecg(1))]), early)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]


def test_a_file_in_the_folders_place_is_refused(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(OSError, match="is not a folder"):
        Recorder(tmp_path / "file" / "run")


def test_a_run_without_a_sample_leaves_the_folder_free(tmp_path):
    with pytest.raises(SourceError):
        run_stream(Scripted([SourceError("silent")]), Recorder(tmp_path))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("room", [6001, 20_002, 21_500, 30_003])
def test_a_full_disk_gives_a_clear_error_and_a_readable_run(tmp_path, monkeypatch, room):
    class SmallDiskFile(io.FileIO):
        def write(self, data):
            free = room - sum(path.stat().st_size for path in tmp_path.iterdir())
            allowed = max(free, 0) + Path(self.name).stat().st_size - self.tell()
            if not allowed:
                raise OSError(errno.ENOSPC, "No space left on device")
            return super().write(data[:allowed])

    def open_on_small_disk(path, mode="r", *args, open_elsewhere=Path.open, **options):
        if path.parent != tmp_path:
            return open_elsewhere(path, mode, *args, **options)
        return SmallDiskFile(path, mode)

    signal = ecg(15).round(3)
    source = Scripted([Block(signal)])
    with monkeypatch.context() as patch, pytest.raises(OSError, match="is full; free some space"):
        patch.setattr(Path, "open", open_on_small_disk)
        run_stream(source, Recorder(tmp_path))

    raw, summary = wfdb.rdrecord(tmp_path / "raw").p_signal, summary_of(tmp_path)
    np.testing.assert_array_equal(raw, signal[: len(raw)])
    assert len(raw) >= min(len(signal), (room - 5500) // 4)  # the headers and the summary take the rest
    assert (summary["samples"], summary["ended"]) == (len(raw), "failed")
    assert summary["beats"] == len(rows(tmp_path / "beats.csv"))
    assert (wfdb.rdann(str(tmp_path / "raw"), "qrs").sample < len(raw)).all()
    assert wfdb.rdrecord(tmp_path / "clean").sig_len <= len(raw)


def test_a_stalled_disk_holds_up_the_loop_only_once_the_backlog_is_full(tmp_path, monkeypatch):
    disk, append = threading.Event(), SignalWriter.append
    monkeypatch.setattr(SignalWriter, "append", lambda *args: disk.wait() and append(*args))
    monkeypatch.setattr(folder, "BACKLOG_BYTES", 100_000)
    signal = ecg(60).round(3)
    with running(source := Fed(), recorder := Recorder(tmp_path)) as seen:
        try:
            source.feed(in_blocks(signal))
            wait_until(lambda: not recorder._backlog.wait_for_room(lambda: False))
            assert 10 * FS < seen.samples < 30 * FS
        finally:
            disk.set()
    np.testing.assert_array_equal(wfdb.rdrecord(tmp_path / "raw").p_signal, signal)


def test_samples_reach_the_disk_while_the_summary_waits_for_it(tmp_path, monkeypatch):
    disk, waiting, replace_file = threading.Event(), threading.Event(), run_files.replace_file

    def replace_slowly(*args):
        waiting.set()
        disk.wait()
        replace_file(*args)

    monkeypatch.setattr(folder, "SUMMARY_EVERY_S", 0)
    monkeypatch.setattr(run_files, "SYNC_EVERY_S", 0)
    with running(source := Fed(), Recorder(tmp_path)):
        monkeypatch.setattr(run_files, "replace_file", replace_slowly)
        try:
            wait_until(waiting.is_set)
            source.feed([Block(ecg(2))])
            wait_until(lambda: (tmp_path / "raw.dat").stat().st_size == 4 * 2 * FS)
        finally:
            disk.set()
    assert summary_of(tmp_path)["ended"] == "stopped"


def hold(monkeypatch, names, allows_writing):
    """As Windows behaves while another program has these files open. Returns the refusals so far."""
    refusals, replace, open_file = [], Path.replace, Path.open

    def refuse(path):
        refusals.append(path.name)
        raise PermissionError(errno.EACCES, "Access is denied")

    def open_unless_held(path, mode="r", *args, **options):
        refused = path.name in names and not allows_writing and mode not in ("r", "rb")
        return refuse(path) if refused else open_file(path, mode, *args, **options)

    monkeypatch.setattr(
        Path, "replace", lambda old, new: refuse(new) if new.name in names else replace(old, new)
    )
    monkeypatch.setattr(Path, "open", open_unless_held)
    return refusals


@pytest.fixture
def hurried(monkeypatch):
    monkeypatch.setattr(folder, "SUMMARY_EVERY_S", 0)
    monkeypatch.setattr(folder, "GATHER_S", 0)
    monkeypatch.setattr(run_files, "SYNC_EVERY_S", 0)
    monkeypatch.setattr(run_files, "HELD_FILE_WAITS_S", (0,))


@pytest.mark.parametrize("allows_writing", [True, False], ids=["virus scanner", "spreadsheet"])
def test_a_recording_goes_on_while_its_summary_and_header_are_held(
    tmp_path, monkeypatch, hurried, allows_writing
):
    signal = ecg(4).round(3)
    with running(source := Fed(), Recorder(tmp_path)) as seen:
        refusals = hold(monkeypatch, ("summary.json", "raw.hea"), allows_writing)
        source.feed([Block(signal[:500])])
        wait_until(lambda: refusals.count("summary.json") > 2)
        source.feed([Block(signal[500:])])
    np.testing.assert_array_equal(wfdb.rdrecord(tmp_path / "raw").p_signal, signal)
    name = "summary.json" if allows_writing else "summary.final.json"
    assert json.loads((tmp_path / name).read_text()) == seen.summary
    assert len(seen.summary["storage"]["warnings"]) == (0 if allows_writing else 2)
    assert open_run(tmp_path).summary["ended"] == "stopped"


def test_a_recording_goes_on_while_its_files_are_really_open(tmp_path, hurried):
    """Only Windows minds."""
    counts = (ecg(4) * 200).round()
    counts[600] = 0.5  # needs a new scale
    with (
        ExitStack() as held,
        running(source := Fed(channels=(Channel("A0", UNCALIBRATED),)), Recorder(tmp_path)),
    ):
        for name in folder.RUN_FILES:
            held.enter_context((tmp_path / name).open("rb"))
        source.feed([Block(counts[:500])])
        wait_until(lambda: b'"samples": 500' in (tmp_path / "summary.json").read_bytes())
        source.feed([Block(counts[500:])])
    np.testing.assert_array_equal(wfdb.rdrecord(tmp_path / "raw").p_signal, counts)
    assert (summary_of(tmp_path)["samples"], summary_of(tmp_path)["storage"]["warnings"]) == (1000, [])


@pytest.mark.parametrize("name", ["beats.csv", "events.csv", "raw.qrs", "clean.dat"])
def test_a_side_file_that_fails_is_named_and_ends_no_recording(tmp_path, monkeypatch, hurried, name):
    append = GrowingFile.append

    def append_unless_broken(file, *args, **options):
        if Path(file._file.name).name == name:
            raise OSError(errno.EIO, os.strerror(errno.EIO))
        append(file, *args, **options)

    signal = ecg(20).round(3)
    with running(source := Fed(), Recorder(tmp_path)):
        monkeypatch.setattr(GrowingFile, "append", append_unless_broken)
        source.feed(in_blocks(signal))
    np.testing.assert_array_equal(wfdb.rdrecord(tmp_path / "raw").p_signal, signal)
    (warning,) = summary_of(tmp_path)["storage"]["warnings"]
    assert warning.startswith(f"{name} stops short")
