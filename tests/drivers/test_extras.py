import json

import pytest

from drivers.extras import import_extra
from drivers.source import SourceError
from streaming.cli import main


def test_an_installed_library_is_returned():
    assert import_extra("json", "this") is json


@pytest.mark.parametrize(("package", "named"), [(None, "absent_library"), ("absent-on-pip", "absent-on-pip")])
def test_a_missing_library_gets_the_command_that_installs_it(package, named):
    with pytest.raises(SourceError, match=f"^a strap needs .*: pip install {named}$"):
        import_extra("absent_library.part", "a strap", package)


@pytest.mark.parametrize("code", ["import absent_part", r"raise RuntimeError('no absent_part.\nMore')"])
def test_a_broken_library_is_not_called_missing(code, tmp_path, monkeypatch):
    (tmp_path / "broken_library.py").write_text(code, encoding="utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(SourceError, match=r"does not load: .*absent_part'?$"):
        import_extra("broken_library", "a strap")


@pytest.mark.parametrize(
    ("words", "library"),
    [
        ("attach --board polar-h10", "bleak"),
        ("demo --board polar-h10", "bleak"),
        ("attach lsl:ECG", "pylsl"),
        ("demo --lsl", "pylsl"),
    ],
)
def test_a_command_names_the_extra_that_it_lacks(words, library, monkeypatch, capsys):
    def absent(module):
        raise ModuleNotFoundError(name=module.partition(".")[0])

    monkeypatch.setattr("drivers.extras.import_module", absent)
    assert main(words.split()) == 1
    [line] = capsys.readouterr().err.splitlines()
    assert line.endswith(f"pip install {library}")
