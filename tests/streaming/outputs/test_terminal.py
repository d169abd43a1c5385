import io
import re

import numpy as np
import pytest

from drivers.source import UNCALIBRATED, Block, Channel, SourceEvent
from streaming.outputs import status
from streaming.outputs.outlet import Outlet
from streaming.outputs.terminal import display
from streaming.outputs.terminal.commentary import BURST_LINES, Commentary
from streaming.outputs.terminal.display import Display
from streaming.outputs.terminal.trace import Trace
from streaming.outputs.wording import clock, percent
from streaming.run import run_stream
from tests.streaming.outputs.runs import FS, Scripted, ecg, in_blocks
from tests.streaming.test_labels_and_episodes import AFTER_V, N, V, drawn

ESCAPE = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")


@pytest.fixture(autouse=True)
def terminal(monkeypatch):
    monkeypatch.setattr(status, "SILENCE_S", 1e6)  # a busy machine is no silent source
    for name, value in {"TERM": "xterm", "COLUMNS": "80", "LINES": "24", "TERM_PROGRAM": "any"}.items():
        monkeypatch.setenv(name, value)


def shown(kind, source, encoding="utf-8"):
    stream = io.TextIOWrapper(io.BytesIO(), encoding, newline="\n")
    with kind(stream) as output:
        run_stream(source, output)
    return stream.buffer.getvalue().decode(encoding)


def last_frame(text):
    return ESCAPE.sub("", text.split("\x1b[2K")[-1])


def test_the_display_shows_rate_state_traces_loss_and_progress():
    signal = ecg(20, heart_rate_bpm=60)
    signal[100:107] = np.nan
    frame = last_frame(shown(Display, Scripted(in_blocks(signal), length=40 * FS)))
    assert int(re.search(r"(\d+) bpm +Good signal", frame)[1]) == pytest.approx(60, abs=3)
    assert re.search(r"raw .*[⠁-⣿].*clean .*[⠁-⣿].*7 samples lost.*━─+  50%", frame, re.DOTALL)


def test_the_display_puts_each_label_under_its_beat_and_names_the_present_episode(monkeypatch):
    monkeypatch.setattr(display, "REDRAW_EVERY_S", 0)
    monkeypatch.setattr(Outlet, "idle", True)
    signal = drawn([N] * 12 + [V, AFTER_V] * 6 + [N] * 12)[:, None]
    text = shown(Display, Scripted(in_blocks(signal, FS)), "ascii")
    frames = [ESCAPE.sub("", frame) for frame in text.split("\x1b[2K")]
    frame = [frame for frame in frames if "Bigeminy since 0:" in frame][-1]
    *trace, labels = re.search(r"^clean.*^label[^\n]*", frame, re.DOTALL | re.MULTILINE)[0].splitlines()
    assert re.search("V +N +V|N +V +N", labels)
    for label in re.finditer("[NV]", labels):
        assert any(row[label.start()] == "|" for row in trace)
    assert re.search(r"Notes for review, not a diagnosis: bigeminy \(1 time, .*6 ventricular beats", text)


def test_plain_commentary_tells_an_episode_as_it_begins_and_ends():
    text = shown(Commentary, Scripted(in_blocks(drawn([N] * 12 + [V, AFTER_V] * 6 + [N] * 12)[:, None])))
    assert re.search(r"Bigeminy begins\.\n.*Bigeminy: \d+\.\d s", text, re.DOTALL)


def test_the_display_withholds_the_rate_and_says_what_to_do():
    source = Scripted([Block(ecg(10)), Block(ecg(1), lead_off=True)], live=True)
    frame = last_frame(shown(Display, source, "ascii"))
    assert re.search(r"-- bpm +Lead off\s+An electrode has come loose", frame)
    assert "|" in frame


@pytest.mark.parametrize(("columns", "lines"), [(5, 3), (30, 24), (300, 8)])
def test_the_display_copes_with_any_size(monkeypatch, columns, lines):
    monkeypatch.setenv("COLUMNS", str(columns))
    monkeypatch.setenv("LINES", str(lines))
    assert "6 beats in 0:05" in shown(Display, Scripted(in_blocks(ecg(5))))


def test_plain_commentary_has_no_escapes_and_says_what_is_uncalibrated():
    script = [Block(ecg(5)), Block(np.full((3, 1), np.nan)), Block(ecg(1)), Block(ecg(1), lead_off=True)]
    text = shown(Commentary, Scripted(script, channels=(Channel("A0", UNCALIBRATED),), notes=("a note",)))
    assert "\x1b" not in text
    for line in (
        "lead A0 at 250 Hz",
        "a note",
        "uncalibrated",
        "0:05.0  Gap: 3 samples lost",
        "0:06.0  Lead off",
    ):
        assert line in text


def test_a_recordings_events_are_told_in_order_and_without_advice():
    signal = ecg(30)
    signal[15 * FS : 18 * FS] = signal[25 * FS] = np.nan
    text = shown(Commentary, Scripted([Block(signal)]))
    times = re.findall(r"^0:\d\d\.\d", text, re.MULTILINE)
    assert len(times) >= 5 and times == sorted(times)
    assert "No samples.\n" in text


@pytest.mark.parametrize("kind", [Commentary, Display])
def test_text_from_a_source_cannot_drive_the_terminal(kind):
    nasty = "\x1b]0;title\x07[bold]x"
    block = Block(ecg(1), events=(SourceEvent("warning", nasty),))
    text = shown(kind, Scripted([block], name=nasty, notes=(nasty,), channels=(Channel(nasty),)))
    assert text.count("?]0;title?[bold]x") == 4


def test_a_flood_of_events_is_cut_short_and_counted():
    signal = ecg(8)
    signal[::2] = np.nan
    text = shown(
        Commentary, Scripted([Block(signal), Block(ecg(1), events=(SourceEvent("disconnect", "unplugged"),))])
    )
    assert "0:08.0  unplugged" in text
    told, untold = text.count("Gap:"), int(re.search(r"\((\d+) more events", text)[1])
    assert BURST_LINES <= told < 1000 <= told + untold


@pytest.mark.parametrize("place", [0, 617, 1249])
def test_a_peak_of_one_sample_shows_in_the_trace(place):
    trace = Trace(1250, calibrated=True)
    trace.add(np.where(np.arange(1250) == place, 1.0, 0.0))
    top, *_, bottom = trace.draw(50, 4, braille=False)
    assert top.index("|") == place // 25
    assert " " not in bottom


def test_missing_samples_stay_blank_in_the_trace():
    trace = Trace(100, calibrated=False)
    trace.add(np.array([5.0] * 40 + [np.nan] * 60))
    assert [row.rstrip() for row in trace.draw(10, 3, braille=False)] == ["", "-----", ""]


def test_clock():
    assert [clock(59.99), clock(3600), clock(86_461.25, 3)] == ["0:59", "1:00:00", "24:01:01.250"]


def test_only_nothing_reads_as_0_percent():
    assert [percent(0), percent(0.004), percent(0.004, 1), percent(1)] == ["0%", "under 1%", "0.4%", "100%"]


@pytest.mark.parametrize(("fs", "notes"), [(49, 1), (96.95, 1), (99.98, 0), (250, 0)])
def test_a_rate_below_100_hz_gets_one_note_that_the_shape_is_coarse(fs, notes):
    assert shown(Commentary, Scripted([Block(ecg(1))], fs=fs)).count("waves is coarse") == notes
