import json

import pytest

from streaming.cli.main import main

QUICK = ["profile", "--duration", "20", "--paced", "0.3"]


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("profile") / "first.json"
    assert main([*QUICK, "--fs", "500", "--leads", "2", "--block", "16,4", "--out", str(path)]) == 0
    return path


def test_the_report_covers_what_was_asked_for(saved):
    report = json.loads(saved.read_text())
    assert (report["fs"], report["leads"], report["block_samples"]) == (500, 2, 16)
    assert [(size["block_samples"], size["blocks"]) for size in report["block_sizes"]] == [
        (16, 625),
        (4, 2500),
    ]
    assert 0 < report["block_us"]["p50"] <= report["block_us"]["p99"] <= report["block_us"]["max"]
    assert report["realtime_factor"] == pytest.approx(32_000 / report["block_us"]["mean"], rel=1e-3)
    assert sum(stage["share"] for stage in report["stages"].values()) == pytest.approx(1, abs=1e-3)
    assert report["paced"]["blocks"] == 10
    assert (
        0 < report["paced"]["arrival_to_output_us"]["p50"] <= report["paced"]["due_to_output_us"]["p50"] + 100
    )
    assert 20 <= report["delay"]["beats"] <= 28
    assert 0 < report["startup"]["warm_s"] < report["startup"]["cold_s"]
    assert report["memory"]["state_bytes"] > 0


def test_the_terminal_gets_tables_a_histogram_and_last_the_verdict(capsys):
    assert main([*QUICK, "--paced", "0"]) == 0
    text = capsys.readouterr().out
    assert text.isascii()
    assert all(words in text for words in ("p99.9", "detector", "####", "R peak", "Start-up"))
    assert "--cold measures it" in text
    assert "real time" in text.splitlines()[-1]


def test_two_reports_are_compared(saved, tmp_path, capsys):
    report = json.loads(saved.read_text())
    report["block_us"]["p50"] *= 3
    report["leads"], report["system"]["model"] = 12, "Pi\x1b[2J"
    other = tmp_path / "second.json"
    other.write_text(json.dumps(report), encoding="utf-16")  # as PowerShell's > saves it

    assert main(["profile", "--compare", str(saved), str(other), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["block, p50"]["ratio"] == 3
    assert main(["profile", "--compare", str(saved), str(other)]) == 0
    text = capsys.readouterr().out
    assert next(line for line in text.splitlines() if "block, p50" in line).endswith("3.00")
    assert "differ in: leads" in text
    assert "\x1b" not in text


@pytest.mark.parametrize("contents", ["", "[]", '{"format_version": 1, "fs": 360}', "\udcff"])
def test_what_is_no_report_is_named(saved, contents, tmp_path, capsys):
    (tmp_path / "other.json").write_text(contents, errors="surrogateescape")
    assert main(["profile", "--compare", str(saved), str(tmp_path / "other.json")]) == 1
    assert "other.json is not a profile" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--fs 5", "fs must be"),
        ("--fs nan", "fs must be"),
        ("--leads 0", "leads must be"),
        ("--duration -1", "duration must be"),
        ("--duration 1e9", "shorter duration"),
        ("--duration 1 --block 1000", "a block must hold"),
        ("--paced -1", "paced run must"),
        ("--set cold=1", "cold"),
        ("no-such-file.hea", "no-such-file.hea"),
        ("--out no-such-folder/report.json", "folder that exists"),
        ("--target cortex-m4 --leads 3", "--leads means nothing with --target"),
        ("--port loop:// --fs 500", "--fs means nothing with --port"),
        ("--port loop:// --preset monitor", "its own settings"),
        ("--port loop:// --duration 0", "duration must be"),
    ],
)
def test_a_mistake_gets_one_line(words, cause, capsys):
    assert main(["profile", *words.split()]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line


def test_a_target_without_the_emulator_says_what_to_install(monkeypatch, capsys):
    monkeypatch.setattr("firmware_sim.export.emulator.emulator_installed", lambda: False)
    assert main(["profile", "--target", "cortex-m4"]) == 1
    assert "pip install unicorn" in capsys.readouterr().err


@pytest.mark.arm
def test_a_target_gets_instructions_that_are_called_emulated_and_no_times(tmp_path, capsys):
    pytest.importorskip("unicorn")
    saved = str(tmp_path / "m4.json")
    assert main(["profile", "--target", "cortex-m4", "--duration", "10", "--out", saved]) == 0
    text = capsys.readouterr().out
    assert text.startswith("Emulated cortex-m4")
    assert all(words in text for words in ("instructions a sample", "worst block", "code", "state", "stack"))
    assert " us" not in text.replace("stack used", "")
    assert main(["profile", "--compare", saved, saved]) == 0
    assert "baseline: code, bytes" in capsys.readouterr().out


@pytest.mark.arm
def test_a_cold_start_can_be_measured_afresh(capsys):
    assert main([*QUICK, "--cold", "--preset", "baseline", "--json"]) == 0
    startup = json.loads(capsys.readouterr().out)["startup"]
    assert startup["cold_from"] == "an empty cache"
    assert startup["cold_s"] > startup["warm_s"]
