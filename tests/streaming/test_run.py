import threading

import numpy as np
import pytest

from drivers.source import Block, Channel, SourceError, SourceEvent
from streaming.outputs import status
from streaming.pipeline import Pipeline, clean
from streaming.run import run_stream
from tests.streaming.outputs.runs import FS, Collector, Fed, Scripted, ecg, in_blocks, running, wait_until


def test_outputs_get_every_channel_raw_and_the_chosen_lead_clean():
    signal = ecg(20, wander_mv=0.5)
    both = np.hstack([np.ones_like(signal), signal])
    source = Scripted(in_blocks(both, 37), channels=(Channel("other"), Channel("ECG")), leads=(1,))
    summary = run_stream(source, seen := Collector())
    np.testing.assert_array_equal(seen.joined("raw"), both)
    np.testing.assert_array_equal(seen.joined("clean"), clean(signal, FS))
    assert summary["beats"] == len(seen.joined("beats")) == 24
    assert (summary["samples"], summary["samples_lost"], summary["ended"]) == (20 * FS, 0, "finished")
    assert summary["mean_heart_rate_bpm"] == pytest.approx(72, abs=1)
    assert summary["good_signal_fraction"] == sum(b - a for a, b in seen.stretches("good")) / (20 * FS) > 0.7


def test_duration_ends_the_run_inside_a_block():
    summary = run_stream(Scripted(in_blocks(ecg(5))), seen := Collector(), duration_s=2.1)
    assert summary["samples"] == len(seen.joined("raw")) == len(seen.joined("clean")) == 525


@pytest.mark.parametrize("size", [1, 7, 100, 5000])
def test_gaps_keep_their_place_however_the_blocks_fall(size):
    signal = ecg(4)
    gaps = [(0, 3), (100, 350), (351, 352), (990, 1000)]
    for start, end in gaps:
        signal[start:end] = np.nan
    signal[351] = np.inf
    summary = run_stream(Scripted(in_blocks(signal, size)), seen := Collector())
    assert seen.stretches("gap") == gaps
    assert summary["samples_lost"] == 264


@pytest.mark.parametrize("size", [50, 10_000])
def test_lost_samples_are_no_good_signal(size):
    signal = ecg(30)
    signal[2000:2020] = signal[4000:5000] = np.nan
    summary = run_stream(Scripted(in_blocks(signal, size)), seen := Collector())
    good = [signal[start:end] for start, end in seen.stretches("good")]
    assert np.isnan(np.concatenate(good)).any()
    assert summary["good_signal_fraction"] == round(np.isfinite(np.concatenate(good)).sum() / len(signal), 4)


@pytest.mark.parametrize("length", [1, 500])
def test_lead_off_is_a_state_from_its_first_sample_and_is_not_loss(length):
    off = Block(np.full((length, 1), np.nan), lead_off=True)
    summary = run_stream(Scripted([*in_blocks(ecg(6)), off, *in_blocks(ecg(6))]), seen := Collector())
    assert seen.stretches("lead_off") == [(1500, 1500 + length)]
    assert (summary["samples_lost"], seen.stretches("gap")) == (0, [])


def test_states_cover_the_run_once():
    script = [*in_blocks(ecg(8)), *in_blocks(np.zeros((8 * FS, 1))), *in_blocks(ecg(8))]
    run_stream(Scripted(script), seen := Collector())
    kinds = [state.label for state in status.SignalState]
    starts, ends = zip(*sorted(stretch for kind in kinds for stretch in seen.stretches(kind)), strict=True)
    assert (0, *ends) == (*starts, 24 * FS)
    assert seen.stretches("flat")


def test_a_source_event_keeps_its_time():
    script = [*in_blocks(ecg(1)), Block(ecg(1), events=(SourceEvent("reconnect"),))]
    run_stream(Scripted(script), seen := Collector())
    assert seen.stretches("reconnect") == [(FS, FS)]


@pytest.mark.parametrize(
    ("fault", "ending"),
    [(SourceError("cut short"), ("failed", "cut short")), (KeyboardInterrupt(), ("stopped", None))],
)
def test_a_failing_source_loses_nothing_that_came_before(fault, ending):
    seen = Collector()
    with pytest.raises(type(fault)):
        run_stream(Scripted([*in_blocks(ecg(5)), fault]), seen)
    assert len(seen.joined("clean")) == 5 * FS
    assert (seen.summary["ended"], seen.summary["error"]) == ending


def test_stopping_a_live_source_keeps_what_has_arrived():
    source, stop = Fed(), threading.Event()
    source.feed(in_blocks(ecg(5)))
    stop.set()
    summary = run_stream(source, stop=stop)
    assert (summary["samples"], summary["ended"]) == (5 * FS, "stopped")


def test_a_live_source_that_falls_silent_has_no_heart_rate(monkeypatch):
    monkeypatch.setattr(status, "SILENCE_S", 1e6)
    with running(source := Fed()) as seen:
        source.feed(in_blocks(ecg(10)))
        wait_until(lambda: seen.samples == 10 * FS)
        assert seen.status.heart_rate_bpm == pytest.approx(72, abs=4)
        monkeypatch.setattr(status, "SILENCE_S", 0)
        wait_until(lambda: seen.status.state == "missing")
        assert seen.status.heart_rate_bpm is None


def test_a_pipeline_for_another_rate_is_refused():
    with pytest.raises(ValueError, match=r"360 Hz.*250 Hz"):
        run_stream(Scripted([]), pipeline=Pipeline(360))


def test_a_run_of_ten_seconds_counts_its_first_beats():
    summary = run_stream(Scripted([Block(ecg(10))]))
    assert summary["rr_intervals"] >= summary["good_beats"] - 1 >= 9
    assert summary["mean_heart_rate_bpm"] == pytest.approx(72, abs=2)


def test_a_run_that_is_never_good_has_no_heart_rate():
    """An electrode comes off after every second beat."""
    off = Block(np.full((FS, 1), np.nan), lead_off=True)
    summary = run_stream(Scripted([Block(ecg(2)), off] * 10))
    assert summary["beats"] >= 10
    assert (summary["good_signal_fraction"], summary["mean_heart_rate_bpm"]) == (0, None)
