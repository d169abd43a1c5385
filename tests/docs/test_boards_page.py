import sys
from types import ModuleType

from drivers import boards
from drivers.simulator.demo import synthetic_board
from drivers.simulator.faults import FAULTS
from tests.docs.manual import PAGES, examples
from tests.drivers.rig import ScriptedSocket, attach, needs_terminals, on_pseudo_terminal, record_for, timed

PAGE = PAGES["docs/boards.md"]


def test_it_names_every_board_and_fault():
    assert [name for name in (*boards.BOARD_NAMES, *FAULTS) if f"`{name}`" not in PAGE] == []


def test_its_new_board_needs_only_a_module_and_a_row(monkeypatch):
    module = ModuleType("drivers.boards.myboard")
    exec(examples("docs/boards.md")[-1], vars(module))
    monkeypatch.setitem(sys.modules, module.__name__, module)
    monkeypatch.setitem(boards._MODULES, "myboard", "myboard")
    frames = [b"\xaa\x55%c%b\x0d" % (n % 256, n.to_bytes(2)) for n in range(2000)]
    frames[700:1000] = [None] * 300
    socket = ScriptedSocket(timed(frames, 500))
    recording = record_for(attach(socket, "myboard"), socket, 4.1)
    assert recording.gaps == [(700, 300)]
    assert list(recording.samples[1000:, 0]) == list(range(1000, 2000))


@needs_terminals
def test_its_python_example_records_a_board(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    with on_pseudo_terminal(synthetic_board("healthypi4")) as port:
        exec(examples("docs/boards.md")[0].replace("/dev/ttyUSB0", port), names)
    assert (names["summary"]["fs"], names["summary"]["samples"]) == (125, 250)
