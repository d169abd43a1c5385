"""The simulators on real pseudo-terminals, read through pyserial, and by another project's software."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import serial
from numpy.lib.stride_tricks import sliding_window_view

from drivers.boards import BOARD_NAMES
from drivers.link import open_board
from drivers.simulator.board import simulated_board
from drivers.simulator.faults import Faults
from drivers.synthetic import SyntheticSource, synthetic_ecg
from tests.drivers.rig import needs_terminals, on_pseudo_terminal, record, wait_until

pytestmark = needs_terminals

ECG = synthetic_ecg(60, 250)[0]


def board_with_ecg(name, **faults):
    return simulated_board(name, SyntheticSource(None, 250), Faults(**faults))


def read_board(name, named):
    board = board_with_ecg(name, baud=1)
    with on_pseudo_terminal(board) as port:
        # A rate measured on a busy machine can be a little off; the measuring has its own tests.
        fs = board.firmware.fs if name in ("ascii", "olimex", "max30003") else None
        source = open_board(port, board=name if named else None, fs=fs)
        recording = record(source, lambda count: count > 2 * source.info.fs)
        if name in ("cyton", "chords", "bitalino"):
            wait_until(lambda: not board.firmware.streaming)
    return source, recording


def stretch_most_like(whole, part):
    """By shape alone: a plain cross-correlation would prefer a stretch that holds more of an R wave."""
    stretches = sliding_window_view(whole, len(part))
    return stretches[np.argmax(stretches @ (part - part.mean()) / stretches.std(axis=1))]


@pytest.fixture(scope="module")
def readings():
    """All at once, for they spend their time waiting."""
    cases = [(name, named) for name in BOARD_NAMES for named in (True, False)]
    with ThreadPoolExecutor(len(cases)) as pool:
        return {case: pool.submit(read_board, *case) for case in cases}


@pytest.mark.parametrize("name", BOARD_NAMES)
@pytest.mark.parametrize("named", [True, False])
def test_each_board_end_to_end(readings, name, named):
    source, recording = readings[name, named].result()
    assert source.details()["board"] == name
    assert recording.gaps == []
    fs, samples = source.info.fs, recording.samples[:, source.info.leads[0]]
    # What came before the baud rate was found is missing, so the trace starts somewhere in the signal.
    got = np.interp(np.arange(0, 1.9, 0.002), np.arange(len(samples)) / fs, samples)
    sent = np.interp(np.arange(0, 20, 0.002), np.arange(len(ECG)) / 250, ECG)
    if name == "spikerbox":  # its gain leaves room for no more
        sent = sent.clip(-0.65, 0.65)
    sent = stretch_most_like(sent, got)
    assert np.corrcoef(sent, got)[0, 1] > 0.99
    if source.info.channels[source.info.leads[0]].calibrated:
        assert np.polyfit(sent, got, 1)[0] == pytest.approx(1, abs=0.03)


def test_unplugging_a_real_terminal():
    with on_pseudo_terminal(board_with_ecg("chords", unplug=30, seed=5)) as port:
        source = open_board(port, board="chords")
        recording = record(source, lambda _: source.details()["reconnects"] > 0)
    assert recording.messages("disconnect")
    start, length = recording.gaps[0]
    assert length > 250
    assert np.isfinite(recording.samples[[start - 1, start + length]]).all()


def test_an_arduino_restarts_when_its_port_is_opened():
    board = board_with_ecg("healthypi4")
    with on_pseudo_terminal(board) as port:
        for _ in range(2):
            with serial.Serial(port, 115200, timeout=30) as host:
                assert host.readline() == b"Setting up Healthy pI V4...\r\n"
            wait_until(lambda: board.host_baud is None)


def test_brainflow_reads_the_cyton():
    shim = pytest.importorskip("brainflow.board_shim")
    shim.BoardShim.disable_board_logger()
    parameters, cyton = shim.BrainFlowInputParams(), shim.BoardIds.CYTON_BOARD
    with on_pseudo_terminal(board_with_ecg("cyton")) as parameters.serial_port:
        host = shim.BoardShim(cyton, parameters)
        host.prepare_session()
        try:
            host.start_stream()
            wait_until(lambda: host.get_board_data_count() >= 300)
            data = host.get_board_data()[:, :300]
        finally:
            host.release_session()
    assert list(data[shim.BoardShim.get_package_num_channel(cyton)]) == [n % 256 for n in range(300)]
    microvolts = data[shim.BoardShim.get_ecg_channels(cyton)[0]]
    assert microvolts == pytest.approx(1000 * ECG[:300], abs=0.05)
    assert data[shim.BoardShim.get_accel_channels(cyton), -1] == pytest.approx([0.002, -0.002, 1])
