"""Reading LSL: in virtual time against a script, and in a network namespace against pylsl itself."""

import threading
import time
from collections import deque
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pytest

from drivers import SourceError, open_board, open_lsl
from drivers.live.clock import VirtualClock
from drivers.lsl_inlet import LslSource
from tests.drivers.rig import record
from tests.isolation import isolated

FS = 250


class ScriptedLsl:
    """Stands for pylsl, a stream, its description and its inlet. Each sample is its own number."""

    cf_string = 3

    def __init__(self, stamps_s, arrivals_s, lost=(), stated_hz=FS):
        kept = np.delete(np.arange(len(stamps_s)), np.array(lost, int))
        self._script = deque(zip(arrivals_s[kept], kept, stamps_s[kept], strict=True))
        self.clock, self.end_s = VirtualClock(), arrivals_s[-1]
        self.local_clock, self.nominal_srate = self.clock.now, lambda: stated_hz

    name = uid = source_id = hostname = type = lambda self: "ECG"
    channel_count = channel_format = lambda self: 1
    StreamInlet = info = desc = child = next_sibling = open_stream = close_stream = lambda self, *_, **__: (
        self
    )

    def child_value(self, name):
        return ""

    def resolve_streams(self, seconds):
        return [self]

    def time_correction(self, timeout):
        raise RuntimeError

    def pull_chunk(self, timeout, most):
        due = []
        while self._script and self._script[0][0] <= self.clock.now() and len(due) < most:
            due.append(self._script.popleft())
        return [[number] for _, number, _ in due], [stamp_s for *_, stamp_s in due]

    def recorded(self):
        source = LslSource(self, self.clock, "ECG")
        return source.info, record(source, lambda _: self.clock.now() > self.end_s + 0.1)


def sender(style, rate_hz=FS, seconds=30):
    """The stamps and arrivals of a program that sends 20 samples at a time, up to 30 ms late."""
    taken_s = np.arange(round(seconds * rate_hz) // 20 * 20) / rate_hz
    delays_s = np.random.default_rng(0).uniform(0, 0.03, len(taken_s) // 20)
    sent_s = np.repeat(taken_s[19::20] + delays_s, 20)
    stamps_s = {
        "the device's clock": taken_s,
        "push_sample": sent_s,
        "push_chunk": sent_s - (19 - np.arange(len(taken_s)) % 20) / FS,
    }[style]
    return stamps_s + 5000, sent_s


def misplaced_by(recording):
    return np.nanmax(np.abs(recording.samples[:, 0] - np.arange(len(recording.samples))))


every_style = pytest.mark.parametrize("style", ["the device's clock", "push_sample", "push_chunk"])


@every_style
@pytest.mark.parametrize("rate_hz", [FS, 0.992 * FS, 1.008 * FS])
def test_jitter_drift_and_a_stalled_network_make_no_gap(style, rate_hz):
    stamps_s, arrivals_s = sender(style, rate_hz)
    arrivals_s[(arrivals_s > 10) & (arrivals_s < 18)] = 18
    info, recording = ScriptedLsl(stamps_s, arrivals_s).recorded()
    assert info.fs == FS
    assert recording.samples[:, 0].tolist() == list(range(len(stamps_s)))
    assert recording.messages("warning") == []


@every_style
def test_each_gap_lies_where_samples_were_lost_even_within_a_backlog(style):
    stamps_s, arrivals_s = sender(style)
    arrivals_s[(arrivals_s > 15) & (arrivals_s < 22)] = 22
    lost = [*range(2000, 2100), *range(2140, 2500), *range(4200, 4400)]
    _, recording = ScriptedLsl(stamps_s, arrivals_s, lost).recorded()
    before_gaps = [recording.samples[start - 1, 0] for start, _ in recording.gaps]
    assert before_gaps == [1999, 2139, 4199]
    assert misplaced_by(recording) <= (0 if style == "the device's clock" else 0.03 * FS)


def test_even_stamps_show_a_single_lost_sample():
    _, recording = ScriptedLsl(*sender("the device's clock", 251), [30, 2000, 3001, 3002, 3004]).recorded()
    assert recording.gaps == [(30, 1), (2000, 1), (3001, 2), (3004, 1)]


@pytest.mark.parametrize(
    "spoil",
    [
        lambda stamps_s: stamps_s - 4000 * (stamps_s > 5010),
        lambda stamps_s: stamps_s + 1e9 * (stamps_s > 5010),
        lambda stamps_s: 1000 * stamps_s,
        lambda stamps_s: 0 * stamps_s + 7,
        lambda stamps_s: np.nan * stamps_s,
    ],
    ids=["set back", "set forward", "milliseconds", "constant", "not numbers"],
)
def test_stamps_that_cannot_be_true_make_no_gap(spoil):
    stamps_s, arrivals_s = sender("the device's clock", seconds=15)
    info, recording = ScriptedLsl(spoil(stamps_s), arrivals_s).recorded()
    assert info.fs == FS
    assert recording.samples[:, 0].tolist() == list(range(len(stamps_s)))


@every_style
@pytest.mark.parametrize("stated_hz", [0, 500])
def test_a_rate_that_is_absent_or_wrong_is_measured(style, stated_hz):
    info, recording = ScriptedLsl(*sender(style), stated_hz=stated_hz).recorded()
    assert info.fs == pytest.approx(FS, rel=0.01)
    assert "going by the measured" in info.notes[0]
    assert recording.gaps == []


def test_a_stream_of_heart_rates_is_refused():
    with pytest.raises(SourceError, match="an ECG needs at least 40"):
        ScriptedLsl(np.arange(9.0), np.arange(9.0), stated_hz=1).recorded()


def test_a_long_pause_is_one_gap_of_its_true_length():
    _, recording = ScriptedLsl(*sender("the device's clock", seconds=80), range(2000, 15_000)).recorded()
    assert recording.gaps == [(2000, 13_000)]
    assert len(recording.messages("disconnect")) == len(recording.messages("reconnect")) == 1


def test_the_computers_sleep_is_a_gap_though_the_stamps_stood_still():
    stamps_s, arrivals_s = sender("the device's clock")
    arrivals_s[2500:] += 5
    lsl = ScriptedLsl(stamps_s, arrivals_s)
    lsl.local_clock = lambda: lsl.clock.now() - 5 * (lsl.clock.now() > 12)
    [(start, length)] = lsl.recorded()[1].gaps
    assert (start, length) == (2500, pytest.approx(5 * FS, abs=0.1 * FS))


def described(pylsl, name, kind, channels, value_format="double64", source_id="device 1"):
    stream = pylsl.StreamInfo(name, kind, len(channels), FS, value_format, source_id)
    stream.set_channel_labels([label for label, _ in channels])
    stream.set_channel_units([unit for _, unit in channels])
    return stream


@contextmanager
def device(pylsl, stream):
    """Publishes each sample's number in every channel. Setting `stream` restarts the outlet."""
    control, done = SimpleNamespace(stream=stream, start_s=pylsl.local_clock()), threading.Event()

    def publish():
        sent, playing, outlet = 0, None, None
        while not done.wait(0.02):
            if control.stream is not playing:
                playing, outlet = control.stream, None
                outlet = pylsl.StreamOutlet(playing)
            numbers = np.arange(sent, int((pylsl.local_clock() - control.start_s) * FS))
            if len(numbers):
                rows = np.repeat(numbers[:, None], playing.channel_count(), axis=1)
                outlet.push_chunk(rows, (control.start_s + numbers / FS).tolist())
                sent += len(numbers)

    thread = threading.Thread(target=publish)
    thread.start()
    try:
        yield control
    finally:
        done.set()
        thread.join()


@isolated
def test_pylsl_is_read_in_true_time_through_a_restart_until_its_unit_changes(pylsl, folder):
    def amplifier(unit):
        return described(pylsl, "Bob's amp", "EEG", [("Cz", "microvolts"), ("EKG", unit), ("Acc", "g")])

    blocks = []
    with device(pylsl, amplifier("microvolts")) as control, open_board("lsl:Bob's amp") as source:
        channels = [(channel.name, channel.unit) for channel in source.info.channels]
        assert channels == [("Cz", "mV"), ("EKG", "mV"), ("Acc", "g")]
        assert (source.info.fs, source.info.leads) == (FS, (1,))
        control.stream = amplifier("microvolts")
        with pytest.raises(SourceError, match="came back changed"):
            for block in source.blocks():
                blocks.append(block)
                if any(event.kind == "reconnect" for event in block.events):
                    control.stream = amplifier("volts")

    samples = np.concatenate([block.samples for block in blocks])
    numbers, arrived = samples[0, 2] + np.arange(len(samples)), np.isfinite(samples[:, 2])
    assert np.count_nonzero(np.diff(arrived)) == 2, "one gap"
    np.testing.assert_allclose(samples[arrived], numbers[arrived, None] * [1e-3, 1e-3, 1])
    start_s = control.start_s - pylsl.local_clock() + time.monotonic()
    errors_s = [block.taken_s - start_s - block.samples[-1, 2] / FS for block in blocks if block.taken_s]
    assert np.min(np.abs(errors_s)) < 0.02, errors_s


@isolated
def test_no_stream_or_channel_of_pylsl_is_guessed_at(pylsl, folder):
    two = [("Fp1", "uV"), ("Fp2", "uV")]
    outlets = [
        pylsl.StreamOutlet(described(pylsl, "Twin", "ECG", two, source_id="left")),
        pylsl.StreamOutlet(described(pylsl, "Twin", "ECG", two, source_id="right")),
        pylsl.StreamOutlet(described(pylsl, "Cap", "EEG", two)),
        pylsl.StreamOutlet(pylsl.StreamInfo("Keys", "Markers", 1, 0, "string", "keys")),
    ]
    for name, cause in [
        ("", "several LSL streams fit.*'left'.*'right'"),
        ("Cap", "names no ECG channel; give --lead one of 0 'Fp1', 1 'Fp2'"),
        ("Keys", "holds text"),
    ]:
        with pytest.raises(SourceError, match=cause):
            open_lsl(name)
    assert not any(outlet.have_consumers() for outlet in outlets[:2])
    bare = pylsl.StreamInfo("Bare", "", 1, FS, "int16", "bare ID")
    with device(pylsl, bare), open_lsl("bare ID", fs=FS, gain=200) as source:
        samples = record(source, lambda count: count > 10).samples[:10, 0]
    np.testing.assert_allclose(np.diff(samples), 1 / 200)
    assert source.info.channels[0].calibrated


def test_a_stream_that_is_not_there_gets_a_list_of_those_that_are():
    lsl = ScriptedLsl(*sender("push_chunk", seconds=1))
    with pytest.raises(SourceError, match="no LSL stream called 'EKG' was found; there is 'ECG'"):
        LslSource(lsl, lsl.clock, "EKG")
