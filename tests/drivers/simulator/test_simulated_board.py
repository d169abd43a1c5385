import numpy as np
import pytest

from drivers.boards import BOARD_NAMES
from drivers.simulator.board import simulated_board
from drivers.simulator.faults import FAULTS, Faults, parse_faults
from drivers.source import UNCALIBRATED, Block, Channel, Source, StreamInfo
from drivers.synthetic import SyntheticSource, synthetic_ecg
from tests.drivers.rig import attach, record_for, simulated_socket


class Array(Source):
    def __init__(self, samples, fs, unit="mV"):
        self.info, self._samples = StreamInfo("array", fs, (Channel("ECG", unit),)), samples

    def blocks(self):
        return (Block(piece[:, None]) for piece in np.array_split(self._samples, 7))


def sent(name, seconds, faults=None, source=None):
    board = simulated_board(name, source or SyntheticSource(None, 250), faults)
    board.port_opened(0, board.firmware.baud)
    board.receive({"cyton": b"b", "chords": b"START\n", "bitalino": b"\x09"}.get(name, b""), 0)
    return [board.transmit(now_s) for now_s in np.arange(0, seconds, 0.05)]


@pytest.mark.parametrize("name", BOARD_NAMES)
def test_no_board_sends_more_than_its_link_carries(name):
    baud = simulated_board(name, SyntheticSource()).firmware.baud
    assert 0 < sum(map(len, sent(name, 4)[60:])) <= 1.01 * baud / 10


def test_faults_follow_their_seed():
    once, again, other = (sent("olimex", 30, parse_faults(["all"], seed)) for seed in (1, 1, 2))
    assert once == again != other


@pytest.mark.parametrize("fault", [name for name in FAULTS if name not in ("unplug", "baud")])
def test_each_fault_changes_what_is_sent(fault):
    assert sent("healthypi4", 60, parse_faults([fault])) != sent("healthypi4", 60)


def test_fault_words():
    assert parse_faults(["clock=-2.4", "unplug"], seed=7) == Faults(clock=-2.4, unplug=1, seed=7)
    assert parse_faults(["bursts=0", "all"]).bursts == 0
    for word, message in [("gremlins", "choose from"), ("clock=x", "-50 to 50"), ("unplug=-1", "0 to")]:
        with pytest.raises(ValueError, match=message):
            parse_faults([word])


def test_a_recording_is_played_to_its_last_sample_and_its_holes_are_lead_off():
    ecg = synthetic_ecg(4, 250)[0]
    ecg[300:400] = np.nan
    socket = simulated_socket("ascii", source=Array(ecg, 250))
    recording = record_for(attach(socket, "ascii", fs=250, gain=225.28), socket, 5)
    assert socket.board.ended
    assert recording.samples[:, 0] - 512 / 225.28 == pytest.approx(ecg, abs=0.003, nan_ok=True)
    assert list(recording.lead_off) == list(np.isnan(ecg))


@pytest.mark.parametrize(("unit", "scale", "offset"), [("mV", 1, 40), (UNCALIBRATED, 3000, 20_000)])
def test_a_recording_with_an_offset_or_no_scale_fits_the_adc(unit, scale, offset):
    socket = simulated_socket("bitalino", source=Array(synthetic_ecg(3, 360)[0] * scale + offset, 360, unit))
    samples = record_for(attach(socket, "bitalino"), socket, 4).samples
    assert abs(np.median(samples)) < 0.01
    assert 0.9 < samples.max() < 1.3


def test_the_adc_clips():
    lines = b"".join(sent("ascii", 2, source=Array(np.array([0, 9.0, -9.0] * 100), 250))).split()
    assert set(lines) == {b"0", b"512", b"1023"}


def test_cyton_channel_settings():
    board = simulated_board("cyton", Array(np.full(500, 0.45), 250))
    board.port_opened(0, 115200)
    board.receive(b"x1030100X", 0)
    assert board.transmit(0) == b"Success: Channel set for 1$$$"
    board.receive(b"b", 0)
    assert int.from_bytes(board.transmit(0)[2:5]) == round(0.45 / 4500 * 6 * (2**23 - 1))
