"""The simulated board with its faults on. bench/board_soak.py runs the same for hours."""

import numpy as np
import pytest

from bench.board_soak import soak
from drivers.boards import BOARD_NAMES
from drivers.simulator.faults import Faults
from drivers.source import SourceError
from tests.drivers.rig import attach, record, record_for, simulated_socket


# With no counter, a loss of whole frames that lasts under 0.1 s cannot be seen. This seed has two of 0.07 s.
@pytest.mark.parametrize(("name", "fs", "unseen"), [("cyton", 250, 0), ("healthypi4", 125, 8 + 9)])
def test_every_sample_is_delivered_or_counted_as_lost(name, fs, unseen):
    account = soak(name, 400, seed=1)
    assert account.taken > 0.97 * 400 * fs
    assert account.reconnects >= 4
    assert min(account.lost, account.lead_off) > 10 * fs
    # Only the clock can measure an unplugging, and it is good to about a sample.
    counted = account.delivered + account.lead_off + account.lost
    assert counted == pytest.approx(account.taken - unseen, abs=2 * account.reconnects)
    assert account.altered <= 400 / 60 * 12  # no more than the bytes that were corrupted


def test_under_a_counter_the_account_is_exact_while_the_board_stays_plugged_in():
    account = soak("cyton", 400, seed=2, faults=("all", "unplug=0"))
    assert account.lost > 2500
    assert account.slips == 0
    assert account.delivered + account.lead_off + account.lost == account.taken


@pytest.mark.parametrize("name", BOARD_NAMES)
def test_unplugging_is_survived(name):
    socket = simulated_socket(name, Faults(unplug=10, seed=3))
    source = attach(socket, name)
    back = []
    recording = record(source, lambda n: back.extend([n] * source.details()["reconnects"]) or len(back) > 40)
    assert len(recording.messages("disconnect")) == len(recording.messages("reconnect")) == 1
    [(start, length)] = recording.gaps
    assert length > source.info.fs
    signal_s = socket.board.signal_time_s(socket.clock.now())
    assert len(recording.samples) / source.info.fs == pytest.approx(signal_s, abs=0.2)
    before = np.cumsum([0] + [len(block.samples) for block in recording.blocks])
    at = [n for n, block in zip(before, recording.blocks, strict=False) if block.events]
    assert at == [start, start + length]


def test_a_board_that_has_restarted_behind_an_open_port_is_started_again():
    socket = simulated_socket("cyton")
    source = attach(socket, "cyton")

    def restart_once(count):
        if count > 500 and not source.details()["reconnects"] and socket.clock.now() < 4:
            socket.board.firmware.streaming = False
        return socket.clock.now() > 15

    recording = record(source, restart_once)
    assert len(recording.gaps) == 1
    assert len(recording.samples) / 250 == pytest.approx(socket.board.signal_time_s(15), abs=0.2)


def test_a_board_that_comes_back_with_other_channels_ends_the_run():
    socket = simulated_socket("ascii", Faults(unplug=10))
    source = attach(socket, "ascii", fs=250)
    two_columns = type("TwoColumns", (type(socket.board.firmware),), {"frame": lambda *_: b"1,2\r\n"})
    socket.board._new_firmware = two_columns
    with pytest.raises(SourceError, match="came back changed"):
        record_for(source, socket, 30)
