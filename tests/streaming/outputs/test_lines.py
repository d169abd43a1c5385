import io
import json
import os
import threading

import numpy as np
import pytest
import wfdb

from drivers.source import Block, SourceEvent
from firmware_sim.core.events import BEAT
from streaming.outputs import lines, outlet
from streaming.outputs.jsonl import JsonLines
from streaming.outputs.recorder import Recorder
from streaming.outputs.terminal.commentary import Commentary
from streaming.run import run_stream
from tests.streaming.outputs.runs import (
    FS,
    Collector,
    Fed,
    Scripted,
    ecg,
    in_blocks,
    running,
    summary_of,
    wait_until,
)


class Stalled(io.StringIO):
    """A stream whose reader takes nothing until it is released."""

    def __init__(self):
        super().__init__()
        self.released = threading.Event()

    def write(self, text):
        self.released.wait()
        return super().write(text)


@pytest.fixture
def stalled(monkeypatch):
    monkeypatch.setattr(lines, "BACKLOG_CHARACTERS", 2000)
    yield (stream := Stalled())
    stream.released.set()


def parsed(stream):
    return [json.loads(line, parse_constant=pytest.fail) for line in stream.getvalue().splitlines()]


def of_type(kind, found):
    return [line for line in found if line["type"] == kind]


def test_json_lines_hold_the_beats_states_events_and_summary():
    signal = ecg(20)
    signal[3000:3100] = np.nan
    source = Scripted([Block(signal[:0], events=(SourceEvent("warning", "a\nb"),)), Block(signal)])
    source.details = lambda: {"measured_fs": np.float32("nan"), "frames": np.int64(3)}
    summary = run_stream(source, JsonLines(stream := io.StringIO()), seen := Collector())
    found = parsed(stream)

    assert (found[0]["type"], found[0]["fs"]) == ("start", FS)
    assert (found[-1]["type"], found[-1]["beats"]) == ("summary", summary["beats"])
    assert found[-1]["source"]["details"] == {"measured_fs": None, "frames": 3}
    for name in BEAT.names:
        column = np.array([beat[name] for beat in of_type("beat", found)], float)
        np.testing.assert_allclose(column, seen.joined("beats")[name], atol=0.006)
    events = [(line["kind"], line["start"], line["end"], line["message"]) for line in of_type("event", found)]
    assert events == [("warning", 0, 0, "a\nb"), ("gap", 3000, 3100, "")]
    good = [line["sample"] for line in of_type("state", found) if line["state"] == "good"]
    assert good == [start for start, _ in seen.stretches("good")] != []


def test_plain_lines_give_each_beat_and_withhold_an_unknown_rate():
    summary = run_stream(Scripted([Block(ecg(10))]), lines.BeatLines(stream := io.StringIO()))
    found = stream.getvalue().splitlines()
    assert len(found) == summary["beats"]
    assert "-- bpm" in found[0]
    assert int(found[-1].split()[3]) == pytest.approx(72, abs=4)


def test_a_closed_pipe_ends_the_run_in_good_order(tmp_path):
    def endless():
        while True:
            yield Block(ecg(1))

    reader, writer = os.pipe()
    os.close(reader)
    with io.TextIOWrapper(io.FileIO(writer, "w"), write_through=True) as pipe:
        summary = run_stream(Scripted(endless()), Recorder(tmp_path), JsonLines(pipe))
    assert (summary["ended"], summary["samples"]) == ("stopped", wfdb.rdheader(tmp_path / "raw").sig_len)


def test_any_other_failure_to_print_is_an_error():
    class Full(io.StringIO):
        def write(self, _):
            raise OSError(28, "No space left on device")

    with pytest.raises(OSError, match="cannot print the beats: No space"):
        run_stream(Scripted([Block(ecg(5))]), JsonLines(Full()))


def test_a_stalled_reader_holds_up_no_live_recording_and_is_told_what_it_missed(tmp_path, stalled):
    output = JsonLines(stalled)
    with Commentary(stalled) as talk, running(source := Fed(), Recorder(tmp_path), output, talk) as seen:
        source.feed(in_blocks(ecg(60)))
        wait_until(lambda: (tmp_path / "raw.dat").stat().st_size == 4 * 60 * FS)
        stalled.released.set()
    found = [json.loads(line) for line in stalled.getvalue().splitlines() if line.startswith("{")]
    dropped = sum(line["lines"] for line in of_type("dropped", found))
    states = sum(event.end is None for update in seen.updates for event in update.events)
    assert dropped == output.lines_lost > 0
    kept = [line for kind in ("beat", "waves", "state") for line in of_type(kind, found)]
    assert len(kept) + dropped == seen.summary["beats"] + seen.summary["analysed_beats"] + states


def test_a_reader_that_never_comes_back_does_not_keep_a_live_run_from_ending(stalled, monkeypatch):
    monkeypatch.setattr(outlet, "PATIENCE_S", 0.01)
    with running(Fed(), output := JsonLines(stalled)):
        pass
    assert output.lines_lost == 2  # the start and the summary


def test_a_file_waits_for_a_slow_reader_and_drops_nothing(stalled):
    seen, output = Collector(), JsonLines(stalled)
    thread = threading.Thread(target=run_stream, args=(Scripted(in_blocks(ecg(60))), output, seen))
    thread.start()
    wait_until(lambda: seen.status and not output._outlet.has_room())
    stalled.released.set()
    thread.join()
    assert len(of_type("beat", parsed(stalled))) == seen.summary["beats"] == 72


def test_a_stalled_reader_does_not_stop_the_recording_of_a_file(tmp_path, stalled, monkeypatch):
    monkeypatch.setattr(outlet, "PATIENCE_S", 0.01)
    outputs = Recorder(tmp_path), JsonLines(stalled), (seen := Collector())
    thread = threading.Thread(target=run_stream, args=(Scripted(in_blocks(ecg(60))), *outputs))
    thread.start()
    wait_until(lambda: seen.status and summary_of(tmp_path)["ended"] == "finished")
    stalled.released.set()
    thread.join()
    assert [line["type"] for line in parsed(stalled)[-2:]] == ["dropped", "summary"]
