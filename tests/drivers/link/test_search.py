"""Finding the protocol and the baud rate, in virtual time."""

import numpy as np
import pytest

from drivers.boards import BOARD_NAMES
from drivers.simulator.faults import Faults
from drivers.source import SourceError
from tests.drivers.rig import ScriptedSocket, attach, record_for, simulated_socket, timed, wire_frames

SELF_STARTING = [name for name in BOARD_NAMES if name not in ("cyton", "chords", "bitalino")]


def refusal(socket, *args, within_s=8, **request):
    with pytest.raises(SourceError) as raised:
        attach(socket, *args, **request)
    assert socket.clock.now() < within_s
    assert "\n" not in str(raised.value)
    return str(raised.value)


def overhear(socket):
    """Collects what the simulated board is sent."""
    sent, receive = bytearray(), socket.board.receive
    socket.board.receive = lambda data, now_s: (sent.extend(data), receive(data, now_s))
    return sent


@pytest.mark.parametrize("name", BOARD_NAMES)
@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize("faults", [Faults(baud=1), Faults(baud=1, slow_boot=2, bursts=0.5)])
def test_board_and_baud_are_found(name, named, faults):
    socket = simulated_socket(name, faults)
    with attach(socket, name if named else None) as source:
        assert source.details()["board"] == name
        assert source.details()["baud"] == pytest.approx(socket.board.firmware.baud, rel=0.04)
        assert source.info.fs == pytest.approx(socket.board.firmware.fs, rel=0.01)


@pytest.mark.parametrize("name", SELF_STARTING)
def test_nothing_is_sent_to_a_board_that_starts_by_itself(name):
    socket = simulated_socket(name, Faults(baud=1, slow_boot=2))
    sent = overhear(socket)
    attach(socket).close()
    assert not sent


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("bitalino", b"\xff\x07\xc3\x09\xff"),  # no `v`, which would start it
        ("cyton", b"\xff\x07svbs"),  # no `WHORU`, which would start its card
        ("chords", b"\xff\x07svWHORU\nWHORU\nSTART\nSTOP\n"),
    ],
)
def test_probes_go_from_harmless_to_risky_and_the_board_is_stopped(name, expected):
    socket = simulated_socket(name)
    sent = overhear(socket)
    record_for(attach(socket), socket, 10)
    assert sent == expected
    assert not socket.board.firmware.streaming


@pytest.mark.parametrize("name", ["cyton", "bitalino"])
@pytest.mark.parametrize("named", [True, False])
def test_a_board_that_was_left_streaming(name, named):
    socket = simulated_socket(name, Faults(baud=1))
    socket.open(115200).write(b"b" if name == "cyton" else b"\xfd")
    socket.clock.sleep(1)
    source = attach(socket, name if named else None)
    assert len(source.info.channels) == (11 if name == "cyton" else 1)
    recording = record_for(source, socket, socket.clock.now() + 2)
    assert len(recording.samples) > 450
    assert recording.gaps == []


def test_a_stream_that_ignores_commands_is_taken_as_it_is():
    socket = ScriptedSocket(timed(wire_frames("cyton", 2000), 250))
    assert len(record_for(attach(socket, "cyton"), socket, 9).samples) == 2000


@pytest.mark.parametrize("board", ["chords", None])
@pytest.mark.parametrize(("baud", "slowness_s"), [(115200, 0), (230400, 1.05)])
def test_a_board_that_is_deaf_and_then_puzzled(board, baud, slowness_s):
    replies = [b"UNKNOWN COMMAND\r\n", b"UNO-R3\r\n"]

    def answer(socket, command):
        if socket.clock.now() > 2 and command == b"WHORU\n":
            socket.send([replies.pop(0)], after_s=slowness_s)
        elif command == b"START\n":
            socket.send(wire_frames("chords", 500), 250, after_s=slowness_s)

    socket = ScriptedSocket(baud=baud, answer=answer)
    source = attach(socket, board)
    assert source.info.fs == 250
    assert len(record_for(source, socket, socket.clock.now() + 3).samples) == 500


def test_a_cyton_that_its_dongle_cannot_reach():
    failure = b"Failure: Communications timeout - Device failed to poll Host$$$"
    socket = ScriptedSocket(answer=lambda socket, command: socket.send([failure]))
    assert "switch the board on" in refusal(socket, "cyton")
    assert socket.closed


def test_bitalino_is_given_its_rate_and_inputs():
    socket = simulated_socket("bitalino")
    source = attach(socket, "bitalino", fs=100, leads=("A4", "a2"))
    assert socket.board.firmware.fs == 100
    assert [source.info.channels[lead].name for lead in source.info.leads] == ["A4", "A2"]
    assert "100 or" in refusal(simulated_socket("bitalino"), "bitalino", fs=250)


def test_an_unknown_lead_is_refused_and_the_board_stopped():
    socket = simulated_socket("cyton")
    assert "ch8" in refusal(socket, "cyton", leads=("II",))
    assert not socket.board.firmware.streaming


@pytest.mark.parametrize("name", ["olimex", "ads1292r", "healthypi5", "spikerbox"])
def test_binary_frames_into_the_text_decoder(name):
    assert f"--board {name}" in refusal(simulated_socket(name, Faults(baud=1)), "ascii")


@pytest.mark.parametrize("name", BOARD_NAMES)
def test_any_board_at_the_wrong_baud_rate(name):
    socket = simulated_socket(name, Faults(baud=1))
    assert str(socket.board.firmware.baud) in refusal(socket, name, baud=38400)


@pytest.mark.parametrize("board", ["ascii", None])
def test_a_steady_stream_with_no_line_end(board):
    socket = ScriptedSocket(timed([b"512,"] * 5000, 250), baud=115200)
    message = refusal(socket, board)
    assert "no line end" in message
    assert "baud" in message
    assert socket.written == []


def test_junk_at_every_baud_rate_is_never_spoken_to():
    random = np.random.default_rng(0)
    socket = ScriptedSocket(timed([random.bytes(10) for _ in range(2000)], 100))
    assert "baud" in refusal(socket)
    assert socket.written == []


def test_junk_that_starts_late_ends_the_probing():
    random = np.random.default_rng(0)
    socket = ScriptedSocket(timed([random.bytes(10) for _ in range(2000)], 100, start_s=3.5))
    refusal(socket, within_s=12)
    assert socket.written == [b"\xff", b"\x07"]


def test_a_boards_own_complaint_is_passed_on():
    socket = ScriptedSocket(timed([b"Failed to read ID, \x1bcheck the wires\r\n"] * 5, 0.2))
    assert "'Failed to read ID, check the wires'" in refusal(socket, "max30003", within_s=12)


def test_a_slow_boot_with_text_is_waited_for():
    frames = timed(wire_frames("healthypi4", 500), 125, start_s=8)
    socket = ScriptedSocket([(0.5, b"Setting up Healthy pI V4...\r\n"), *frames])
    assert attach(socket).details()["board"] == "healthypi4"
    assert socket.written == []


@pytest.mark.parametrize("board", [None, "ascii", "cyton"])
def test_a_silent_port(board):
    socket = ScriptedSocket()
    assert "is silent" in refusal(socket, board, within_s=12)
    assert socket.closed


def test_sparkfuns_sketch_with_its_electrodes_off_is_not_taken_for_320_hz():
    socket = ScriptedSocket(timed([b"!\r\n"] * 2000, 961.5 / 3))
    assert attach(socket, "ascii").info.fs == pytest.approx(192.3)


def test_192_lines_a_second_on_a_fast_link_are_not_sparkfuns_sketch():
    socket = ScriptedSocket(timed(wire_frames("ascii", 2000), 192.3), baud=115200)
    assert attach(socket).details()["board"] == "ascii"


@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize(("name", "fs"), [("ascii", 250), ("max30003", 120), ("cyton", 250), ("chords", 250)])
def test_a_board_that_goes_while_it_is_being_found_leaves_its_samples(name, fs, named):
    socket = ScriptedSocket(timed(wire_frames(name, fs), fs), gone_s=1.1)
    source = attach(socket, name if named else None)
    recording = record_for(source, socket, 3)
    assert source.info.fs == pytest.approx(fs, rel=0.01)
    assert len(recording.samples) == fs
    assert recording.gaps == []
    assert len(recording.messages("disconnect")) == 1


def test_a_port_that_goes_before_any_sample():
    assert "has gone" in refusal(ScriptedSocket([(0.1, b"Starting\r\n")], gone_s=1))


@pytest.mark.parametrize("frames_per_s", [5000, float("inf")])
def test_a_pace_that_no_wire_could_carry_is_not_taken_for_the_rate(frames_per_s):
    socket = ScriptedSocket(timed(wire_frames("olimex", 4000), frames_per_s), gone_s=1)
    source = attach(socket)
    assert source.info.fs == 250
    assert any("assuming 250 Hz" in note for note in source.info.notes)
    assert len(record_for(source, socket, 2).samples) == 4000
