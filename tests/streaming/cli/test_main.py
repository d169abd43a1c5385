import re
import subprocess
import sys
from pathlib import Path

import pytest

from streaming.cli import main
from streaming.cli.main import COMMANDS, build_parser
from streaming.cli.session import pipeline_options
from streaming.version import version

EVERY_HELP = f"""
import contextlib, sys
from streaming.cli import main
for command in [[], *([name] for name in {list(COMMANDS)})]:
    with contextlib.suppress(SystemExit):
        main([*command, "--help"])
print(sorted({{"numpy", "numba", "rich", "aiohttp", "matplotlib"}} & set(sys.modules)))
"""


def test_no_help_imports_anything_heavy():
    text = subprocess.run(
        [sys.executable, "-c", EVERY_HELP], capture_output=True, text=True, check=True
    ).stdout
    assert text.count("usage: ecgstream") == 10
    assert text.endswith("[]\n")


def test_the_package_runs_as_a_module():
    words = [sys.executable, "-m", "streaming", "--version"]
    assert subprocess.run(words, capture_output=True, text=True).stdout == f"ecgstream {version()}\n"


def test_no_command_shows_the_help(capsys):
    assert main([]) == 2
    assert "attach" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("atach", "invalid choice"),
        ("demo --dur 3", "unrecognized"),
        ("demo --duration 0", "positive number"),
        ("demo --duration nan", "positive number"),
        ("demo --view-port 70000", "not a port"),
        ("demo --preset best", "diagnostic"),
        ("demo --set corner_hz", "NAME=VALUE"),
        ("demo --set corner_hz=,", "NAME=VALUE"),
        ("demo --set fs=3", "not a parameter"),
    ],
)
def test_a_mistake_in_the_flags_gets_one_line(capsys, words, cause):
    with pytest.raises(SystemExit) as leaving:
        main(words.split())
    (line,) = capsys.readouterr().err.splitlines()
    assert (leaving.value.code, cause in line) == (2, True)


def test_set_reads_numbers_lists_and_words():
    words = "demo --mains 60 --set a=1 --set b-hz=0.5 --set c=17,33.3 --set d=auto --set a=2"
    options = pipeline_options(build_parser("demo").parse_args(words.split()))
    assert options == {
        "preset": "diagnostic",
        "mains": "60",
        "a": 2,
        "b_hz": 0.5,
        "c": (17, 33.3),
        "d": "auto",
    }


@pytest.mark.parametrize("command", COMMANDS)
def test_the_manual_has_every_flag(capsys, command):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    usage = capsys.readouterr().out.split("\n\n")[0]
    manual = (Path(__file__).parents[3] / "docs" / "command-line.md").read_text(encoding="utf-8")
    assert f"\n## {command}\n" in manual
    assert set(re.findall(r"--[a-z-]+", usage)) <= set(re.findall(r"--[a-z-]+", manual))
