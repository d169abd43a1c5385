"""Port lists here are made up, and every port that is opened is the test's own."""

import errno
import os
import socket
import threading
from contextlib import suppress
from unittest.mock import Mock

import pytest
import serial

from drivers.link import open_board, ports
from drivers.link.ports import SerialSocket
from drivers.source import SourceError
from tests.drivers.rig import listed, needs_terminals, olimex_frame, record


@pytest.fixture
def terminal():
    master, slave = os.openpty()
    yield os.ttyname(slave)
    os.close(master)
    os.close(slave)


def test_the_only_usb_port_is_chosen():
    assert SerialSocket(None, lambda: [listed("built-in"), listed("usb", 0x2341)]).name == "usb"


def test_several_candidates_are_listed_and_none_is_opened():
    present = [listed("usb0", 0x2341, "Arduino Uno"), listed("usb1", 0x1A86), listed("built-in")]
    with pytest.raises(SourceError, match=r"one of usb0 \(Arduino Uno\), usb1$"):
        SerialSocket(None, lambda: present)


def test_no_candidate():
    with pytest.raises(SourceError, match="plug the board in"):
        SerialSocket(None, lambda: [listed("built-in")])


def test_a_missing_port(tmp_path):
    with pytest.raises(SourceError, match="no such port; try usb0"):
        SerialSocket(str(tmp_path / "gone"), lambda: [listed("usb0", 0x2341)]).open(9600)


@needs_terminals
def test_a_busy_port(terminal):
    port = SerialSocket(terminal, list)
    with port.open(9600), pytest.raises(SourceError, match="busy; close the program"):
        port.open(9600)


def test_a_forbidden_port(monkeypatch):
    def refuse(*_, **__):
        raise serial.SerialException(errno.EACCES, "could not open port")

    monkeypatch.setattr(ports.serial, "serial_for_url", refuse)  # root is never refused for real
    with pytest.raises(SourceError, match="dialout"):
        SerialSocket("usb0", list).open(9600)


@needs_terminals
def test_a_file_is_not_a_port(tmp_path):
    (tmp_path / "capture").touch()
    with pytest.raises(SourceError, match="replay --board"):
        SerialSocket(str(tmp_path / "capture"), list).open(9600)


def test_an_unknown_url():
    with pytest.raises(SourceError, match="cannot open nonsense://x"):
        SerialSocket("nonsense://x", list).open(9600)


@needs_terminals
def test_a_board_is_followed_to_its_new_name_but_its_twin_is_left_alone(terminal, tmp_path):
    first, twin = str(tmp_path / "usb0"), listed(str(tmp_path / "usb1"), 0x1A86)
    present = [listed(first, 0x1A86), twin]
    port = SerialSocket(first, lambda: present)
    present[:] = [twin]
    with pytest.raises(SourceError, match=f"cannot open {first}"):
        port.open(9600)
    present.append(listed(terminal, 0x1A86))
    port.open(9600).close()
    assert port.name == terminal


def test_a_pyserial_url():
    done = threading.Event()

    def serve(server):
        with server.accept()[0] as client, suppress(OSError):
            for number in range(100_000):
                client.sendall(olimex_frame(number))
                if done.wait(0.001):
                    return

    with socket.create_server(("127.0.0.1", 0)) as server:
        thread = threading.Thread(target=serve, args=(server,))
        thread.start()
        try:
            source = open_board(f"socket://127.0.0.1:{server.getsockname()[1]}", fs=250)
            numbers = record(source, lambda count: count > 100).samples[:100, 0]
        finally:
            done.set()
            thread.join()
    assert source.details()["board"] == "olimex"
    assert list(numbers - numbers[0]) == list(range(100))


@pytest.mark.parametrize("flag", ["baud", "fs", "gain"])
def test_numbers_are_checked_before_any_port_is_opened(flag):
    with pytest.raises(SourceError, match=f"--{flag} must be a positive"):
        open_board("nonsense://x", **{flag: 0})


def bluetooth(device, hwid):
    port = listed(device, description="Standard Serial over Bluetooth link")
    port.hwid = rf"BTHENUM\{{00001101-0000-1000-8000-00805F9B34FB}}_{hwid}"
    return port


INCOMING = bluetooth("COM3", r"LOCALMFG&0000\7&1B2C&0&000000000000_00000000")
PAIRED = bluetooth("COM4", r"LOCALMFG&0002\7&1B2C&0&201607181234_C00000000")


def test_on_windows_a_usb_board_goes_before_the_ports_that_bluetooth_makes():
    assert (
        SerialSocket(None, lambda: [listed("COM1"), INCOMING, PAIRED, listed("COM7", 0x2341)]).name == "COM7"
    )


def test_on_windows_a_bluetooth_board_is_the_outgoing_port_of_its_pair():
    assert SerialSocket(None, lambda: [listed("COM1"), INCOMING, PAIRED]).name == "COM4"


def test_on_windows_the_receive_buffer_holds_many_seconds_of_the_fastest_board(monkeypatch):
    port = Mock(spec=["set_buffer_size"])
    monkeypatch.setattr(ports.serial, "serial_for_url", lambda *_, **__: port)
    SerialSocket("COM7", list).open(230400)
    assert port.set_buffer_size.call_args.kwargs["rx_size"] > 30 * 23040
