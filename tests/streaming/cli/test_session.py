import json
import os
import signal
import subprocess
import sys
from contextlib import contextmanager, nullcontext, suppress

import numpy as np
import pytest
import wfdb

from drivers.source import Block, SourceError
from streaming.cli import main, session
from streaming.cli.main import build_parser
from streaming.cli.session import run_source
from tests.streaming.outputs.runs import FS, LIMIT_S, Scripted, ecg, rows, summary_of, wait_until

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals, pipes and terminals")
LENGTH_S = 600


@pytest.fixture(scope="module")
def record(tmp_path_factory):
    folder = tmp_path_factory.mktemp("record")
    counts = np.tile((ecg(20) * 200).round().astype(int), (LENGTH_S // 20, 1))
    grid = {"fmt": ["16"], "adc_gain": [200], "baseline": [0]}
    wfdb.wrsamp("ecg", FS, ["mV"], ["II"], d_signal=counts, write_dir=folder, **grid)
    assert (
        main(["replay", str(folder / "ecg"), "--duration", "0.01"]) == 0
    )  # compiles the kernels, if need be
    return folder / "ecg"


@contextmanager
def replaying(record, *flags, **streams):
    words = [sys.executable, "-m", "streaming", "replay", record, *flags]
    with subprocess.Popen(
        words, **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **streams}
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for_beats(process, count):
    beats = (line for line in map(json.loads, process.stdout) if line["type"] == "beat")
    return [next(beats) for _ in range(count)]


def assert_raw_begins_the_record(folder, record):
    raw = wfdb.rdrecord(folder / "raw").p_signal
    np.testing.assert_array_equal(raw, wfdb.rdrecord(record).p_signal[: len(raw)])
    return len(raw)


def test_data_goes_to_standard_output_and_status_to_standard_error(record, tmp_path, capsys):
    flags = ["--speed", "max", "--duration", "30", "--mains", "off", "--set", "corner_hz=0.3", "--jsonl"]
    assert main(["replay", str(record), *flags, "--out", str(tmp_path)]) == 0
    out, err = capsys.readouterr()
    summary = summary_of(tmp_path)
    assert json.loads(out.splitlines()[-1]) == {"type": "summary", **summary}
    assert (summary["samples"], summary["settings"]["mains"], summary["settings"]["corner_hz"]) == (
        7500,
        "off",
        0.3,
    )
    assert f"{summary['beats']} beats in 0:30" in err


@pytest.mark.parametrize(("setting", "cause"), [("corner_hz=-1", "corner_hz must"), ("colour=red", "colour")])
def test_a_bad_parameter_gets_one_line_and_leaves_no_folder(record, tmp_path, capsys, setting, cause):
    assert main(["replay", str(record), "--set", setting, "--out", str(tmp_path / "run")]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert not list(tmp_path.iterdir())


def test_a_taken_folder_is_refused_before_the_source_is_opened(tmp_path):
    (tmp_path / "raw.dat").touch()
    with pytest.raises(OSError, match="already holds a run"):
        run_source(pytest.fail, build_parser("demo").parse_args(["demo", "--out", str(tmp_path)]))


def test_a_source_that_fails_is_closed_and_its_samples_are_stored(tmp_path):
    source, closed = Scripted([Block(ecg(5)), SourceError("cut short")]), []
    source.close = lambda: closed.append(True)
    with pytest.raises(SourceError):
        run_source(lambda: source, build_parser("demo").parse_args(["demo", "--out", str(tmp_path)]))
    assert closed
    assert wfdb.rdrecord(tmp_path / "clean").sig_len == summary_of(tmp_path)["samples"] == 5 * FS


@posix
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_a_signal_ends_the_run_in_good_order(record, tmp_path, name):
    with replaying(record, "--speed", "5", "--jsonl", "--out", tmp_path) as process:
        wait_for_beats(process, 3)
        process.send_signal(getattr(signal, name))
        last = json.loads(process.stdout.readlines()[-1])
        assert process.wait(LIMIT_S) == 0
    assert (last["type"], last["ended"]) == ("summary", "stopped")
    assert assert_raw_begins_the_record(tmp_path, record) == last["samples"] < LENGTH_S * FS
    assert wfdb.rdheader(tmp_path / "clean").sig_len == last["samples"]


@posix
def test_a_killed_run_is_readable_and_has_a_report(record, tmp_path):
    with replaying(record, "--speed", "10", "--jsonl", "--out", tmp_path) as process:
        told = [beat["sample"] for beat in wait_for_beats(process, 12)]
        wait_until(lambda: len(rows(tmp_path / "beats.csv")) >= 12)
        process.kill()
    assert assert_raw_begins_the_record(tmp_path, record) > told[-1]
    assert np.isfinite(wfdb.rdrecord(tmp_path / "clean").p_signal).all()
    assert wfdb.rdann(str(tmp_path / "raw"), "qrs").sample.tolist()[:11] == told[:11]
    assert summary_of(tmp_path)["ended"] is None
    assert main(["report", str(tmp_path)]) == 0


@posix
def test_a_closed_pipe_ends_the_run_quietly(record, tmp_path):
    with replaying(record, "--speed", "5", "--jsonl", "--out", tmp_path) as process:
        wait_for_beats(process, 1)
        process.stdout.close()
        assert b"Error" not in process.stderr.read()
        assert process.wait(LIMIT_S) == 0
    assert summary_of(tmp_path)["ended"] == "stopped"


@posix
def test_a_limit_on_file_size_gives_one_clear_error_and_a_readable_record(record, tmp_path):
    import resource

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_001, 100_001))

    with replaying(record, "--speed", "max", "--out", tmp_path, preexec_fn=limit) as process:
        error = process.communicate(timeout=LIMIT_S)[1].decode()
    assert process.returncode == 1
    assert error.splitlines()[-1].startswith(f"ecgstream: cannot write to {tmp_path}: File too large")
    assert assert_raw_begins_the_record(tmp_path, record) == summary_of(tmp_path)["samples"] > 0


@posix
def test_a_terminal_gets_the_display_and_freezing_it_stops_no_recording(record, tmp_path):
    import pty
    import termios

    screen, terminal = pty.openpty()
    options = {"stdout": terminal, "stderr": terminal, "env": {**os.environ, "TERM": "xterm", "LINES": "24"}}
    with os.fdopen(screen, "rb", buffering=0) as reader, os.fdopen(terminal, "wb") as writer:
        termios.tcflow(terminal, termios.TCOOFF)  # as Ctrl-S does
        with replaying(record, "--speed", "5", "--out", tmp_path, **options) as process:
            wait_until(lambda: (tmp_path / "raw.hea").exists() and len(rows(tmp_path / "beats.csv")) >= 8)
            termios.tcflow(terminal, termios.TCOON)
            writer.close()
            text = b""
            while b"Good signal" not in text:
                text += reader.read(4096)
            process.terminate()
            with suppress(OSError):  # the terminal's last user has left
                while piece := reader.read(4096):
                    text += piece
            assert process.wait(LIMIT_S) == 0
    assert b"\x1b[" in text
    assert b"beat at" not in text
    assert b"Stored in" in text


@pytest.mark.parametrize(
    ("echo_s", "outcome"), [(1e6, nullcontext()), (-1, pytest.raises(KeyboardInterrupt))]
)
def test_a_doubled_signal_counts_once_but_a_later_one_ends_the_run_at_once(
    tmp_path, monkeypatch, echo_s, outcome
):
    def script():
        yield Block(ecg(5))
        signal.raise_signal(signal.SIGINT)
        monkeypatch.setattr(session, "ECHO_S", echo_s)
        signal.raise_signal(signal.SIGINT)

    with outcome:
        run_source(
            lambda: Scripted(script()), build_parser("demo").parse_args(["demo", "--out", str(tmp_path)])
        )
    assert (summary_of(tmp_path)["ended"], wfdb.rdheader(tmp_path / "raw").sig_len) == ("stopped", 5 * FS)
