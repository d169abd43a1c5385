"""A stored run begins when its first sample was taken, however long the board took to find."""

import json
import time
from datetime import UTC, datetime, timedelta

import pytest
import wfdb

from drivers.live.clock import Clock
from streaming import Recorder, run_stream
from tests.drivers.rig import ScriptedSocket, attach, simulated_socket, timed, wire_frames


@pytest.mark.parametrize("burst_s", [0, 0.5])
@pytest.mark.parametrize("name", ["olimex", "ascii"])
def test_a_source_knows_when_its_first_sample_was_taken(name, burst_s):
    socket = ScriptedSocket(timed(wire_frames(name, 3000), 250, start_s=1.7, burst_s=burst_s))
    started = attach(socket).info.started
    assert (started - socket.clock.as_datetime(0)).total_seconds() == pytest.approx(1.7, abs=0.01)


@pytest.mark.parametrize(
    ("name", "adc_zero"), [("olimex", 512), ("ad8232", 512), ("chords", 512), ("bitalino", 512), ("cyton", 0)]
)
def test_the_stored_run_has_that_time_and_the_middle_of_the_adcs_range(name, adc_zero, tmp_path):
    socket = simulated_socket(name)
    socket.clock.sleep(3600)
    with attach(socket, name) as source:
        run_stream(source, Recorder(tmp_path), duration_s=1)
    taken = socket.clock.as_datetime(socket.board.first_sample_s)
    raw, clean = (wfdb.rdheader(tmp_path / record) for record in ("raw", "clean"))
    assert raw.adc_zero[0] == adc_zero
    assert abs(raw.base_datetime - taken.replace(tzinfo=None)) < timedelta(seconds=0.02)
    assert clean.base_datetime == raw.base_datetime
    started = datetime.fromisoformat(json.loads((tmp_path / "summary.json").read_text())["started"])
    assert started.replace(tzinfo=None) == raw.base_datetime.replace(microsecond=0)


def test_the_real_clock_converts_its_readings():
    clock = Clock()
    before, before_s = datetime.now(UTC), time.monotonic()
    earlier_s = clock.now() - 100
    assert (before - clock.as_datetime(earlier_s)).total_seconds() == pytest.approx(100, abs=5)
    assert before_s - clock.as_monotonic(earlier_s) == pytest.approx(100, abs=5)
