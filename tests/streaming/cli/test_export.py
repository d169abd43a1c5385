import pytest

from streaming.cli.main import main


def export(folder, *words):
    return main(["export", "--target", "cortex-m4", "--fs", "250", "--out", str(folder), *words])


@pytest.mark.parametrize(("words", "cause"), [("--fs 30", "fs must be"), ("--corner 0", "corner_hz must be")])
def test_a_mistake_gets_one_line_and_no_files(words, cause, tmp_path, capsys):
    assert export(tmp_path / "out", *words.split()) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert not (tmp_path / "out").exists()


def test_a_refusal_gets_one_line_and_no_files(tmp_path, monkeypatch, capsys):
    (tmp_path / "sitecustomize.py").write_text("import llvmlite.binding as b; del b.parse_assembly")
    monkeypatch.syspath_prepend(tmp_path)  # for the compiler's process alone
    assert export(tmp_path / "out") == 1
    assert capsys.readouterr().err.splitlines()[-1].startswith("ecgstream: cannot export with numba")
    assert not (tmp_path / "out").exists()


@pytest.mark.arm
def test_it_needs_neither_a_toolchain_nor_the_emulator(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("PATH", "")
    monkeypatch.setattr("firmware_sim.export.build.emulator_installed", lambda: False)
    assert export(tmp_path, "--fs", "192.3", "--corner", "1") == 0
    assert sorted(path.name for path in tmp_path.iterdir()) == ["ecgstream.h", "ecgstream.o", "main.c"]
    assert (tmp_path / "ecgstream.o").read_bytes().startswith(b"\x7fELF")
    assert "ECG_SAMPLE_RATE_HZ 192.3\n" in (tmp_path / "ecgstream.h").read_text()
    assert "It was not run" in capsys.readouterr().err
