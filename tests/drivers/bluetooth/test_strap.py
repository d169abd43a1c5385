"""The Polar H10 through bleak's own front, with simulated back ends. No test opens a Bluetooth adapter."""

import asyncio
import json
import re
import subprocess
import sys

import numpy as np
import pytest

pytest.importorskip("bleak")

from bleak import exc

from bench.strap_soak import NumberingStrap, soak
from drivers import SourceError, open_board
from drivers.bluetooth import pmd
from drivers.bluetooth.radio import Radio
from drivers.bluetooth.strap_source import StrapSource
from drivers.simulator.faults import Faults
from drivers.simulator.radio import SimulatedClient, SimulatedScanner, VirtualRadio, scanner_for
from streaming.cli import main
from tests.docs.manual import ROOT
from tests.drivers.rig import record

STOP = b"\x03\x00"


def connect(*straps, wanted=None, client=SimulatedClient):
    radio = VirtualRadio(scanner_for(straps), client)
    return StrapSource(radio, wanted), radio


def record_for(source, radio, seconds):
    return record(source, lambda _: radio.clock.now() >= seconds)


def slips(recording):
    """How far each delivered sample lies from where its number belongs."""
    numbers = np.rint(1000 * recording.samples[:, 0])
    return (np.arange(len(numbers)) - numbers + numbers[0])[~recording.lost]


def is_let_go(strap):
    return strap.commands[-1] == STOP and not strap.measuring and not strap.connected


@pytest.mark.parametrize(("seed", "clock"), [(1, 2.0), (2, -2.0)])
def test_a_soak_with_loss_drift_and_reconnects_accounts_for_every_sample(seed, clock):
    account = soak(500, seed, clock)
    assert account.fs == pytest.approx(130 * (1 + clock / 100), abs=0.011)
    assert account.taken > 0.9 * 500 * 130
    assert account.reconnects >= 4
    assert account.lost > 60 * 130
    assert account.delivered + account.lost == account.taken
    assert (account.slips, account.discarded) == (0, 0)


def test_the_computers_clock_bridges_stamps_that_were_reset():
    account = soak(300, seed=3, forgetful=True)
    assert account.reconnects >= 3
    assert account.slips <= account.reconnects
    assert account.worst_slip <= 0.045 * 130 + 1  # the radio's turn comes every 45 ms


@pytest.mark.parametrize("frame_samples", [19, 73])
def test_frames_that_come_late_and_in_bursts_make_no_gap_and_no_warning(frame_samples):
    strap = NumberingStrap(Faults(bursts=3, clock=-2), frame_samples=frame_samples)
    recording = record_for(*connect(strap), 60)
    assert len(recording.samples) > 50 * 127
    assert (recording.gaps, recording.messages("disconnect")) == ([], [])
    assert not [message for message in recording.messages("warning") if "believable" not in message]
    assert not slips(recording).any()
    assert is_let_go(strap)


@pytest.mark.parametrize("shift_s", [-1e7, -3, 30, 1e7])
def test_a_clock_that_is_set_in_mid_run_makes_no_gap(shift_s):
    class Strap(NumberingStrap):
        def frame(self, last_s, microvolts):
            return super().frame(last_s + shift_s * (last_s > 10), microvolts)

    recording = record_for(*connect(Strap()), 30)
    assert len(recording.samples) > 25 * 130
    assert recording.gaps == []
    assert not slips(recording).any()


def test_a_sample_is_told_to_have_been_taken_when_it_was():
    source, radio = connect(NumberingStrap(Faults(bursts=1.3)))
    radio.clock.as_monotonic = lambda time_s: time_s
    blocks = [block for block in record_for(source, radio, 60).blocks if len(block.samples)][-40:]
    starts_s = [block.taken_s - 1000 * block.samples[-1, 0] / 130 for block in blocks]
    assert np.ptp(starts_s) < 0.06


def test_through_a_long_absence_the_record_grows():
    strap = NumberingStrap(Faults(unplug=4), away_s=(300, 300))
    source, radio = connect(strap)
    recording = record(source, lambda samples: samples > 100 * 130)
    assert radio.clock.now() < 130
    assert "dropped the link" in recording.messages("disconnect")[0]
    assert len(recording.gaps) == 1


@pytest.mark.parametrize("announced", [True, False])
def test_a_strap_that_stops_by_itself_is_started_again(announced):
    class Client(SimulatedClient):
        async def connect(self, pair):
            await super().connect(pair)
            if not strap.commands:
                asyncio.get_running_loop().call_later(10, self.stop)

        def stop(self):
            strap.command(STOP)
            if announced:
                self.notify(pmd.CONTROL_POINT, b"\x01\x00")

    strap = NumberingStrap()
    recording = record_for(*connect(strap, client=Client), 40)
    [(_, length)] = recording.gaps
    assert length < (2 if announced else 7) * 130
    assert len(recording.messages("reconnect")) == 1
    assert not slips(recording).any()


def test_lasting_loss_and_a_changed_rate_are_warned_of():
    assert any(
        "samples arrive" in text for text in warnings_of(NumberingStrap(Faults(lost_frames=40, seed=1)))
    )

    class Warming(NumberingStrap):
        def frame(self, last_s, microvolts):
            return super().frame(last_s + 0.02 * max(last_s - 5, 0), microvolts)

    assert any(re.search(r"12[78]\.\d samples a second, not 130", text) for text in warnings_of(Warming()))


def warnings_of(strap):
    return record_for(*connect(strap), 90).messages("warning")


def two_straps():
    return NumberingStrap(), NumberingStrap(name="Polar H10 0B0B0B0B", address="02:00:00:00:00:AB")


@pytest.mark.parametrize("wanted", ["Polar H10 0B0B0B0B", "0b0b0b0b", "02:00:00:00:00:ab"])
def test_a_strap_is_chosen_by_name_id_or_address(wanted):
    other, strap = two_straps()
    with connect(other, strap, wanted=wanted)[0] as source:
        assert source.info.name == strap.name
    assert (other.commands, is_let_go(strap)) == ([], True)


@pytest.mark.parametrize(("wanted", "cause"), [(None, "several straps"), ("0B0B", "no strap called '0B0B'")])
def test_no_strap_is_guessed_at(wanted, cause):
    straps = two_straps()
    with pytest.raises(SourceError, match=f"{cause}.*5111A7ED.*0B0B0B0B"):
        connect(*straps, wanted=wanted)
    assert not any(strap.commands for strap in straps)


def test_other_devices_are_left_alone():
    with pytest.raises(SourceError, match="no Polar H10 is in reach"):
        connect(NumberingStrap(name="Polar H9 12345678"))


def test_a_strap_that_drops_is_not_replaced_by_another():
    strap, other = NumberingStrap(Faults(unplug=6), away_s=(100, 100)), two_straps()[1]
    other.connected = True  # to someone else, for now
    source, radio = connect(strap, other)
    other.connected = False
    assert record_for(source, radio, 60).messages("disconnect")
    assert other.commands == []


def test_a_strap_that_was_left_running_is_restarted():
    strap = NumberingStrap()
    strap.powers_down_s, strap.measuring = float("inf"), True
    connect(strap)[0].close()
    assert [command[0] for command in strap.commands] == [2, 3, 2, 3]


def test_a_strap_that_asks_for_pairing_is_paired():
    class Client(SimulatedClient):
        paired = False

        async def pair(self):
            self.paired = True

        async def write_gatt_char(self, *request):
            if not self.paired:
                raise exc.BleakGATTProtocolError(5)
            await super().write_gatt_char(*request)

    assert len(record_for(*connect(NumberingStrap(), client=Client), 10).samples) > 5 * 130


def failing(error):
    async def fail(*_, **__):
        raise error

    return fail


@pytest.mark.parametrize(
    ("strap_has", "client_has", "cause"),
    [
        ({}, {"characteristics": ()}, "offers no ECG; update its firmware"),
        ({}, {"connect": failing(TimeoutError())}, "does not answer"),
        ({}, {"notify": lambda *_: None}, "does not answer"),
        (
            {},
            {"write_gatt_char": failing(exc.BleakGATTProtocolError(3))},
            r"failed \(GATT.*Write Not Permitted",
        ),
        ({}, {"start_notify": failing(EOFError())}, r"failed \(EOFError\)"),
        ({"command": lambda _, data: b"\xf0" + data[:2] + b"\x0a"}, {}, "packets are too small"),
        ({"frame": lambda *_: bytes(9) + b"\x80abc"}, {}, "in a form that cannot be read"),
        ({"frame": lambda *_: b"\x02"}, {}, "sends no steady ECG"),
    ],
)
def test_a_failed_start_gets_one_line_and_lets_the_strap_go(strap_has, client_has, cause):
    strap = type("Strap", (NumberingStrap,), strap_has)()
    with pytest.raises(SourceError, match=f"^[^\n]*Polar H10 5111A7ED [^\n]*{cause}[^\n]*$"):
        connect(strap, client=type("Client", (SimulatedClient,), client_has))
    assert not strap.connected
    assert not strap.measuring


@pytest.mark.parametrize(
    "error",
    [
        exc.BleakBluetoothNotAvailableError(
            "No adapters.", exc.BleakBluetoothNotAvailableReason.NO_BLUETOOTH
        ),
        FileNotFoundError(2, "No such file or directory"),
    ],
)
def test_a_computer_without_bluetooth_is_told_so(error):
    with pytest.raises(SourceError, match=r"^Bluetooth is not available \([^()]*No [^()]*\); switch it on"):
        StrapSource(VirtualRadio(type("Scanner", (SimulatedScanner,), {"start": failing(error)})))


def test_ctrl_c_while_waiting_for_the_first_frames_stops_the_strap():
    strap = NumberingStrap()
    radio = VirtualRadio(scanner_for([strap]))
    sleep = radio.clock.sleep

    def interrupted(seconds):
        if strap.measuring:
            radio.clock.sleep = sleep
            raise KeyboardInterrupt
        sleep(seconds)

    radio.clock.sleep = interrupted
    with pytest.raises(KeyboardInterrupt):
        StrapSource(radio)
    assert is_let_go(strap)


def test_a_program_that_never_closes_its_source_still_stops_the_strap():
    program = """
import atexit
from bench.strap_soak import NumberingStrap, StrapSource, scanner_for
from drivers.simulator.radio import Radio, SimulatedClient
strap = NumberingStrap(frame_samples=19)
atexit.register(lambda: print(strap.measuring, strap.connected))
StrapSource(Radio(scanner_for([strap]), SimulatedClient), strap.address)
print(strap.measuring)
"""
    done = subprocess.run([sys.executable, "-c", program], cwd=ROOT, capture_output=True, text=True)
    assert done.stdout.split() == ["True", "False", "False"], done.stderr


def test_attach_stores_a_strap_in_real_time_and_stops_it(tmp_path, monkeypatch):
    strap = NumberingStrap(frame_samples=19)
    monkeypatch.setattr("drivers.bluetooth.radio.Radio", lambda: Radio(scanner_for([strap]), SimulatedClient))
    words = ["--duration", "1", "--preset", "baseline", "--out", str(tmp_path)]
    assert main(["attach", "--board", "polar-h10", "5111A7ED", *words]) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["fs"], summary["samples"], summary["samples_lost"]) == (130, 130, 0)
    assert summary["source"]["details"]["board"] == "polar-h10"
    assert is_let_go(strap)


def test_the_demo_finds_the_heart_rate(monkeypatch, capsys):
    monkeypatch.setattr("drivers.simulator.demo.paced", lambda source: source)
    assert main(["demo", "--board", "polar-h10", "--preset", "baseline", "--duration", "20", "--jsonl"]) == 0
    lines = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    assert lines[-1]["samples_lost"] == 0
    rr_ms = [line["rr_ms"] for line in lines if line["type"] == "beat"][1:]
    assert 60_000 / np.median(rr_ms) == pytest.approx(72, abs=3)


def test_the_flags_of_a_serial_port_are_refused(monkeypatch):
    monkeypatch.delattr("drivers.bluetooth.radio.Radio")
    with pytest.raises(SourceError, match="--fs does not apply to a Polar H10"):
        open_board(board="polar-h10", fs=250)
