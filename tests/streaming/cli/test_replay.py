import json
import subprocess
import sys

import numpy as np
import pytest
import wfdb

from drivers.synthetic import synthetic_ecg
from streaming.cli import main

SIGNAL, R_PEAKS = synthetic_ecg(20, 360, muscle_mv=0.01)
COUNTS = np.rint(200 * np.column_stack([SIGNAL, -SIGNAL / 2]) + 1024).astype(int)


@pytest.fixture
def record(tmp_path):
    scale = {"adc_gain": [200] * 2, "baseline": [1024] * 2, "fmt": ["212"] * 2}
    wfdb.wrsamp("rec", 360, ["mV"] * 2, ["MLII", "V5"], d_signal=COUNTS, write_dir=str(tmp_path), **scale)
    return tmp_path / "rec"


def replay(path, out, *flags):
    return main(["replay", str(path), "--speed", "max", "--preset", "baseline", "--out", str(out), *flags])


def stored(out, name="raw", **options):
    return wfdb.rdrecord(str(out / name), **options)


def summary(out):
    return json.loads((out / "summary.json").read_text())


def assert_beats_found(out):
    beats_s = wfdb.rdann(str(out / "raw"), "qrs").sample / summary(out)["fs"]
    np.testing.assert_allclose(beats_s, R_PEAKS / 360, atol=0.02)


def test_a_record_is_stored_as_it_came_with_the_leads_asked_for(record, tmp_path):
    assert replay(record, tmp_path / "out", "--lead", "V5", "--lead", "0") == 0
    np.testing.assert_array_equal(stored(tmp_path / "out", physical=False).d_signal, COUNTS)
    assert stored(tmp_path / "out", "clean").sig_name == ["V5", "MLII"]
    assert_beats_found(tmp_path / "out")


def test_a_stored_run_replays_to_the_same_run(tmp_path):
    cells = [f"{value:.3f}" for value in SIGNAL]
    cells[1000:1100], cells[3000:3040] = ["!"] * 100, ["nan"] * 40
    (tmp_path / "log").write_text("\n".join(cells))
    first, second = tmp_path / "first", tmp_path / "second"
    assert replay(tmp_path / "log", first, "--fs", "360", "--unit", "mV") == 0
    assert replay(first, second) == 0
    np.testing.assert_array_equal(stored(second).p_signal, stored(first).p_signal)
    assert summary(first)["samples_lost"] == summary(second)["samples_lost"] == 40
    assert "lead_off,1000,1100" in (second / "events.csv").read_text()


@pytest.mark.parametrize(
    ("device", "fs"), [("ad8232", 192.3), ("handheld", 300), ("watch", 512), ("chest-strap", 130)]
)
def test_a_device_changes_the_rate_but_not_the_beats(device, fs, record, tmp_path):
    assert replay(record, tmp_path / "out", "--device", device, "--loss", "0") == 0
    assert summary(tmp_path / "out")["fs"] == fs
    assert_beats_found(tmp_path / "out")


def test_a_paced_device_counts_its_lost_packets(record, tmp_path):
    assert replay(record, tmp_path / "out", "--device", "handheld", "--loss", "10", "--speed", "100") == 0
    lost = summary(tmp_path / "out")["samples_lost"]
    assert lost == np.isnan(stored(tmp_path / "out").p_signal).sum() and lost % 15 == 0 and 300 < lost < 900


def test_a_serial_capture_is_decoded_by_its_board(tmp_path):
    (tmp_path / "capture").write_bytes(b"".join(b"%d\r\n" % count for count in COUNTS[:, 0]))
    assert (
        replay(tmp_path / "capture", tmp_path / "out", "--board", "ascii", "--fs", "360", "--gain", "200")
        == 0
    )
    assert stored(tmp_path / "out").units == ["mV"]
    assert_beats_found(tmp_path / "out")


def test_a_truncated_record_fails_and_keeps_its_good_samples(record, tmp_path, capfd):
    signal = record.with_suffix(".dat")
    signal.write_bytes(signal.read_bytes()[:15_001])
    assert replay(record, tmp_path / "out") == 1
    assert "ecgstream: rec.hea is truncated" in capfd.readouterr().err.splitlines()[-1]
    np.testing.assert_array_equal(stored(tmp_path / "out", physical=False).d_signal, COUNTS[:5000])


@pytest.mark.parametrize(
    ("suffix", "flags", "cause"),
    [
        ("x", [], "there is no file"),
        ("", ["--lead", "V9"], "'MLII'"),
        ("", ["--fs", "20"], "40 Hz"),
        ("", ["--loss", "5"], "--device"),
        ("", ["--gain", "5"], "--board"),
        ("", ["--unit", "uV"], "not a text table"),
    ],
)
def test_a_mistake_gets_one_line(suffix, flags, cause, record, tmp_path, capfd):
    assert replay(f"{record}{suffix}", tmp_path / "out", *flags) == 1
    lines = capfd.readouterr().err.splitlines()
    assert len(lines) == 1 and cause in lines[0]


@pytest.mark.parametrize(
    "flags", [["--speed", "0"], ["--speed", "nan"], ["--separator", "ab"], ["--loss", "101"]]
)
def test_a_bad_flag_gets_one_line(flags, record, tmp_path, capfd):
    with pytest.raises(SystemExit, match="2"):
        replay(record, tmp_path / "out", *flags)
    assert len(capfd.readouterr().err.splitlines()) == 1


def test_standard_input_with_a_person_in_its_header(tmp_path):
    text = "Name,Zoe Martin\nBorn,1971-02-03\nRate,360 Hz\n" + "".join(f"{value:.3f}\n" for value in SIGNAL)
    command = [sys.executable, "-m", "streaming", "replay", "-", "--speed", "max", "--preset", "baseline"]
    done = subprocess.run([*command, "--out", tmp_path], input=text.encode(), capture_output=True, check=True)
    assert_beats_found(tmp_path)
    written = done.stdout + done.stderr + b"".join(path.read_bytes() for path in tmp_path.iterdir())
    assert b"Martin" not in written and b"1971-" not in written


def sketch_log(path, fs, stamp):
    signal, beats = synthetic_ecg(20, 1000)
    times = np.arange(0, 19.99, 1 / fs)
    rows = (f"{stamp(t)},{512 + 200 * signal[round(1000 * t)]:.0f}" for t in times)
    path.write_text("\n".join(["Timestamp,Value", *rows]))
    return beats / 1000


@pytest.mark.parametrize("fs", [96.95, 48.9, 40])
def test_a_sketch_with_a_long_delay_gives_its_beats(fs, tmp_path):
    beats_s = sketch_log(tmp_path / "log", fs, lambda t: 8000 + int(1000 * t + 1e-6))
    assert replay(tmp_path / "log", tmp_path / "out") == 0
    found_s = wfdb.rdann(str(tmp_path / "out" / "raw"), "qrs").sample / fs
    np.testing.assert_allclose(found_s, beats_s, atol=0.04)


@pytest.mark.parametrize(
    ("flags", "rate"), [([], "19.6"), (["--device", "watch"], "19.6"), (["--fs", "39.999"], "39.9")]
)
def test_too_slow_a_file_is_refused_in_one_line(flags, rate, tmp_path, capsys):
    sketch_log(tmp_path / "log", 19.6, lambda t: f"{1.7e9 + t:.6f}")
    assert replay(tmp_path / "log", tmp_path / "out", *flags) != 0
    [line] = capsys.readouterr().err.splitlines()
    assert f"at {rate} Hz" in line and "is 40 Hz" in line and "record again" in line


def test_a_duration_that_is_no_whole_number_of_samples_is_told_as_it_was_asked_for(tmp_path, capsys):
    samples, run = tmp_path / "samples.txt", str(tmp_path / "run")
    np.savetxt(samples, synthetic_ecg(10, 192.3)[0])
    flags = ["--fs", "192.3", "--speed", "max", "--duration", "8", "--out", run]
    assert main(["replay", str(samples), *flags]) == 0
    assert " in 0:08;" in capsys.readouterr().err
    assert main(["convert", run, str(tmp_path / "run.csv")]) == 0
    assert ": 0:08 at 192.3 Hz" in "".join(capsys.readouterr())
