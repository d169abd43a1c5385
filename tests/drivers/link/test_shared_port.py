"""Another program reads the same port, and takes a part of the frames."""

import os
import subprocess
import sys
import threading
from contextlib import contextmanager

import numpy as np
import pytest

from drivers import open_board
from drivers.link.other_readers import other_readers
from drivers.simulator.demo import synthetic_board
from drivers.simulator.faults import Faults
from drivers.source import SourceError
from tests.drivers.rig import (
    ScriptedSocket,
    attach,
    on_pseudo_terminal,
    record,
    record_for,
    simulated_socket,
    timed,
    wait_until,
    wire_frames,
)

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="only Linux lists who has a port open")


@pytest.mark.parametrize(
    ("name", "fs", "given", "from_s"),
    [
        ("ads1292r", 125, None, 0),
        ("ads1292r", 125, None, 8),
        ("ad8232", 192.3, None, 8),
        ("ascii", 250, 250, 0),
        ("ascii", 250, None, 8),
        ("olimex", 250, None, 0),
        ("olimex", 250, None, 8),
    ],
)
@pytest.mark.parametrize("frames_a_read", [1, 4])
def test_the_loss_of_a_quarter_of_the_frames_is_put_down_to_another_reader(
    name, fs, given, from_s, frames_a_read
):
    frames = wire_frames(name, round((from_s + 12) * fs))
    taken = np.repeat(np.random.default_rng(1).random(len(frames)) < 0.25, frames_a_read)
    left = [None if taken[n] and n > from_s * fs + 8 else frame for n, frame in enumerate(frames)]
    socket = ScriptedSocket(timed(left, fs))
    source = attach(socket, name, fs=given)
    told = [*source.info.notes, *record_for(source, socket, from_s + 12).messages("warning")]
    assert any("Another program, such as a serial monitor" in line for line in told)


@pytest.mark.parametrize("name", ["ads1292r", "olimex"])
def test_dropouts_and_bursts_are_not(name):
    socket = simulated_socket(name, Faults(lost_frames=4, lost_bytes=12, bursts=0.5))
    recording = record_for(attach(socket, name), socket, 120)
    assert len(recording.gaps) > 8
    assert recording.messages("warning") == []


@contextmanager
def opened_by_another_program(port, mode=os.O_RDONLY, program=("cat",)):
    descriptor = os.open(port, mode | os.O_NOCTTY)
    with subprocess.Popen(program, stdin=descriptor, stdout=subprocess.DEVNULL) as process:
        os.close(descriptor)
        try:
            yield f"{program[0]} (process {process.pid})"
        finally:
            process.kill()


@on_linux
def test_a_reader_is_found_by_any_name_of_the_port_and_a_writer_is_not(tmp_path):
    with on_pseudo_terminal(synthetic_board("olimex")) as port:
        (tmp_path / "link").symlink_to(port)
        with opened_by_another_program(port, os.O_WRONLY, ("sleep", "600")):
            assert other_readers(port) == []
        with opened_by_another_program(port, program=("sleep", "600")) as reader:
            assert other_readers(str(tmp_path / "link")) == [reader]


@on_linux
def test_a_program_that_opens_the_port_during_a_run_is_named():
    with on_pseudo_terminal(synthetic_board("healthypi4")) as port:
        source, warnings = open_board(port, board="healthypi4", fs=125), []
        with (
            source,
            opened_by_another_program(port, program=("sh", "-c", "while :; do head -c9; done")) as reader,
        ):
            for count, block in enumerate(source.blocks()):
                warnings += [event.message for event in block.events]
                if any(reader in warning for warning in warnings):
                    break
                assert count < 1000, warnings


@on_linux
def test_the_program_that_plays_the_board_is_no_reader():
    master, slave = os.openpty()
    with subprocess.Popen(["sleep", "600"], pass_fds=(master, slave)) as player:
        readers = other_readers(os.ttyname(slave))
        player.kill()
    os.close(master)
    os.close(slave)
    assert readers == []


class SharedSocket(ScriptedSocket):
    def other_readers(self):
        return ["minicom (process 7)"]


def test_a_program_that_had_it_open_before_is_named_once():
    socket = SharedSocket(timed(wire_frames("olimex", 50_000), 250))
    source = attach(socket)
    [warning] = record(source, lambda count: count >= 50_000).messages("warning")
    assert "close minicom (process 7)" in warning


@pytest.mark.parametrize(
    ("name", "fs", "port", "unseen_s"),
    [("ads1292r", 125, ScriptedSocket, 2), ("ascii", 250, SharedSocket, 1)],
)
def test_what_it_takes_is_counted_as_lost_so_that_time_stays_true(name, fs, port, unseen_s):
    taken = np.random.default_rng(0).random(80 * fs) < 0.25
    frames = [None if taken[n] and 20 < n / fs < 60 else f for n, f in enumerate(wire_frames(name, 80 * fs))]
    socket = port(timed(frames, fs))
    source = attach(socket, name)
    wait_until(lambda: not any(thread.name == "port watcher" for thread in threading.enumerate()))
    recording = record_for(source, socket, 80.1)
    assert len(recording.samples) / fs == pytest.approx(80, abs=unseen_s)
    assert recording.lost.sum() / fs == pytest.approx(10, abs=unseen_s + 0.3)
    starts_s = np.array([start for start, _ in recording.gaps]) / fs
    assert np.median(np.diff(starts_s)) < 0.5
    assert starts_s[-1] < 63


def test_a_program_that_leaves_nothing_to_recognise_is_named():
    with pytest.raises(SourceError, match=r"another program has the port open.*close minicom"):
        open_board(SharedSocket(gone_s=0))
