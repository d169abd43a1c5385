import re
import shlex

import numpy as np
import pytest

from drivers import SyntheticSource, synthetic_ecg
from streaming import Recorder, run_stream
from streaming.cli.main import build_parser
from tests.docs.manual import PAGES, ROOT, examples


def anchors(path):
    headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES)
def test_every_link_leads_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", PAGES[page]):
        target = (ROOT / page).parent / name if name else ROOT / page
        assert target.is_file(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


def test_every_command_shown_is_understood():
    lines = re.findall(
        r"^ *ecgstream ([a-z]+(?: [^#|\n]*)?)(?:$|[#|])", "\n".join(PAGES.values()), re.MULTILINE
    )
    assert len(lines) > 20
    for words in map(shlex.split, lines):
        build_parser(words[0]).parse_args(words)


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page) and page != "docs/boards.md"])
def test_the_python_examples_run_and_print(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.savetxt("samples.txt", 1000 * synthetic_ecg(3, 250)[0], "%d")
    run_stream(SyntheticSource(5), Recorder("run"))
    names = {}
    for example in examples(page):
        exec(example, names)
    assert capsys.readouterr().out
