"""No rate is taken on trust, and a sketch that is too slow is told how to be faster."""

import re

import numpy as np
import pytest

from drivers import open_board
from drivers.boards import BOARD_NAMES
from drivers.simulator.faults import Faults
from drivers.source import SourceError
from tests.drivers.rig import ScriptedSocket, attach, record_for, simulated_socket, timed, wire_frames


@pytest.mark.parametrize("name", BOARD_NAMES)
@pytest.mark.parametrize("per_cent", [-50, -10])
def test_every_board_is_held_against_the_clock(name, per_cent):
    socket = simulated_socket(name, Faults(clock=per_cent))
    with attach(socket, name) as source:
        assert source.info.fs == pytest.approx(socket.board.firmware.fs * (1 + per_cent / 100), rel=0.006)


@pytest.mark.parametrize("name", ["cyton", "healthypi4", "ads1293", "bitalino"])
def test_a_stated_rate_that_the_clock_bears_out_is_kept_and_costs_little_time(name):
    socket = simulated_socket(name, Faults(clock=-0.3))
    with attach(socket, name) as source:
        assert source.info.fs == socket.board.firmware.fs
        assert socket.board.signal_time_s(socket.clock.now()) < 0.7


@pytest.mark.parametrize("fs", [250, 500])
def test_a_chords_stm32g4_at_either_of_its_vendors_rates(fs):
    def answer(socket, command):
        if command == b"WHORU\n":
            socket.send([b"STM32G4-CORE-BOARD\r\n"])
        elif command == b"START\n":
            socket.send([b"\xc7\x7c%c%b\x01" % (n % 256, b"\x08\x00" * 16) for n in range(10 * fs)], fs)

    socket = ScriptedSocket(baud=230400, answer=answer)
    source = attach(socket, "chords")
    assert source.info.fs == fs
    assert any("usually sends 500" in note for note in source.info.notes) == (fs == 250)
    recording = record_for(source, socket, 14)
    assert (len(recording.samples), recording.gaps) == (10 * fs, [])


def lines(count, columns=1):
    """Of two and three digits, so that a line's length says nothing of its time."""
    return [b"%d," % n * (columns - 1) + b"%d\r\n" % (105 + 60 * np.sin(0.7 * n)) for n in range(count)]


@pytest.mark.parametrize("board", [None, "ascii", "ad8232"])
@pytest.mark.parametrize("fs", [97, 49, 40])
def test_a_sketch_with_a_delay_is_read_line_for_line(board, fs):
    socket = ScriptedSocket(timed(lines(20 * fs), fs), baud=9600)
    source = attach(socket, board)
    recording = record_for(source, socket, 20.1)
    assert source.info.fs == pytest.approx(fs, rel=0.003)
    assert (len(recording.samples), recording.gaps, recording.messages("warning")) == (20 * fs, [], [])


@pytest.mark.parametrize("board", [None, "ascii", "ad8232"])
@pytest.mark.parametrize("baud", [9600, 115200])
@pytest.mark.parametrize(("fs", "columns"), [(39, 1), (19.6, 1), (10, 1), (10, 2), (2, 1), (1, 1), (1, 2)])
def test_a_slower_one_is_refused_with_its_rate_and_the_remedy(board, baud, fs, columns):
    socket = ScriptedSocket(timed(lines(2000, columns), fs), baud=None if baud == 9600 else baud)
    with pytest.raises(SourceError, match=r"at least 40; .*shorter delay.*higher baud rate$") as raised:
        attach(socket, board, baud=baud)
    assert float(re.search(r"([\d.]+) samples a second", str(raised.value))[1]) == pytest.approx(fs, rel=0.03)
    assert socket.written == []


def test_a_low_rate_is_refused_before_any_port_is_opened():
    with pytest.raises(SourceError, match="20 samples a second, and an ECG needs at least 40"):
        open_board("nonsense://x", fs=20)


@pytest.mark.parametrize(("name", "given", "true_fs"), [("ascii", 100, 19.6), ("bitalino", 1000, 900)])
def test_no_warning_advises_a_rate_that_would_be_refused(name, given, true_fs):
    socket = ScriptedSocket(timed(wire_frames(name, round(30 * true_fs)), true_fs))
    warnings = record_for(attach(socket, name, fs=given), socket, 30).messages("warning")
    assert any("samples a second" in warning for warning in warnings)
    assert not any("--fs" in warning for warning in warnings)
