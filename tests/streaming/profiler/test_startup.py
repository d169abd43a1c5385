from contextlib import contextmanager

import pytest

from streaming import compile_time
from streaming.profiler import startup


@pytest.fixture
def compile_for(tmp_path, monkeypatch):
    """Notes a compilation of so many seconds, in an empty folder."""

    @contextmanager
    def compiling(notify):
        notify()
        yield

    def note(name, seconds):
        with monkeypatch.context() as patch:
            patch.setattr(compile_time, "on_first_compile", compiling)
            patch.setattr(compile_time, "time", Stopwatch(seconds))
            with compile_time.noting_compile_time(name):
                pass

    monkeypatch.setattr(compile_time, "cache_folder", lambda: tmp_path)
    return note


class Stopwatch:
    def __init__(self, seconds):
        self.perf_counter = iter((0.0, seconds)).__next__


def test_a_later_and_smaller_compilation_leaves_the_first_note(compile_for):
    compile_for("diagnostic", 11)
    compile_for("diagnostic", 2)
    assert compile_time.noted_compile_s("diagnostic") == 11


def test_a_damaged_note_is_written_again(compile_for, tmp_path):
    compile_for("diagnostic", 11)
    next(tmp_path.iterdir()).write_bytes(b"\0\0")
    compile_for("diagnostic", 2)
    assert compile_time.noted_compile_s("diagnostic") == 2


@pytest.mark.parametrize(("settings", "seconds"), [({}, 2), ({"firmware": True}, 9)])
def test_the_firmware_has_a_compile_time_of_its_own(compile_for, monkeypatch, settings, seconds):
    class Idle:
        def __init__(self, fs, **settings):
            self.push = len

    monkeypatch.setattr("streaming.pipeline.Pipeline", Idle)
    compile_for("monitor", 2)
    compile_for("monitor-firmware", 9)
    assert startup._run_pipeline(250, {"preset": "monitor", "leads": 1, **settings})["compile_s"] == seconds
