import re
import sys
from pathlib import Path
from types import ModuleType

from drivers import boards
from drivers.simulator.faults import FAULTS
from tests.drivers.rig import ScriptedSocket, attach, record_for, timed

PAGE = (Path(__file__).parents[2] / "docs" / "boards.md").read_text(encoding="utf-8")


def test_it_names_every_board_and_fault():
    assert [name for name in (*boards.BOARD_NAMES, *FAULTS) if f"`{name}`" not in PAGE] == []


def test_its_new_board_needs_only_a_module_and_a_row(monkeypatch):
    module = ModuleType("drivers.boards.myboard")
    exec(re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1], vars(module))
    monkeypatch.setitem(sys.modules, module.__name__, module)
    monkeypatch.setitem(boards._MODULES, "myboard", "myboard")
    frames = [b"\xaa\x55%c%b\x0d" % (n % 256, n.to_bytes(2)) for n in range(2000)]
    frames[700:1000] = [None] * 300
    socket = ScriptedSocket(timed(frames, 500))
    recording = record_for(attach(socket, "myboard"), socket, 4.1)
    assert recording.gaps == [(700, 300)]
    assert list(recording.samples[1000:, 0]) == list(range(1000, 2000))
