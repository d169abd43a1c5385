"""Publishing on LSL, read back by pylsl itself in a network namespace."""

import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pytest

from drivers import Block, Channel, Source, StreamInfo, synthetic_ecg
from streaming.cli import main
from streaming.outputs.sample_times import SampleTimes
from tests.isolation import isolated

FS = 250


@pytest.mark.parametrize("true_hz", [FS, 0.98 * FS, 1.02 * FS])
def test_times_follow_the_board_and_not_its_link(true_hz):
    times, delays_s = SampleTimes(FS), np.random.default_rng(0).exponential(0.02, 3000)
    for block, delay_s in enumerate(delays_s):
        last_s = 100 + (12 * block + 11) / true_hz
        stalled_s = max(last_s + delay_s, 161.5) if 160 < last_s < 161.5 else last_s + delay_s
        times.add(12, None if 1000 < block < 1100 else stalled_s, stalled_s)
    stamps_s = times.at(np.arange(36_000))
    errors_s = stamps_s - 100 - np.arange(36_000) / true_hz
    assert np.abs(errors_s[10 * FS :]).max() < 0.01
    assert np.abs(errors_s).max() < 0.08
    assert np.abs(np.diff(stamps_s) * true_hz - 1).max() < 0.07
    times.forget_before(30_000)
    assert times.at([30_000, 35_000]).tolist() == stamps_s[[30_000, 35_000]].tolist()


def test_samples_with_no_time_of_their_own_run_on_at_their_rate():
    times = SampleTimes(FS)
    for _ in range(3):
        times.add(FS, None, 50.0)
    assert times.at([FS - 1, 3 * FS - 1]) == pytest.approx([50, 52])


def test_a_replay_at_another_speed_is_not_published(capsys):
    assert main(["replay", "absent.hea", "--speed", "max", "--lsl"]) == 1
    assert "runs in real time" in capsys.readouterr().err


def test_a_name_that_lsl_could_not_find_again_is_refused(capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "pylsl", None)
    assert main(["demo", "--lsl-name", "Bob's"]) == 1
    assert "no apostrophe" in capsys.readouterr().err


def subscribe(pylsl, name):
    [stream] = pylsl.resolve_byprop("name", name, timeout=300)
    inlet = pylsl.StreamInlet(stream)
    inlet.open_stream(60)
    return inlet, inlet.info(60)


def pull(inlet, count):
    rows, stamps_s = inlet.pull_chunk(60, count)
    assert len(rows) == count
    return np.array(rows), np.array(stamps_s)


@isolated
def test_pylsl_reads_both_traces_and_the_beats_at_the_time_of_acquisition(pylsl, folder):
    from streaming import LslOutlet, Pipeline, clean, detect_beats, run_stream

    ecg = synthetic_ecg(20, FS, wander_mv=0.2)[0]
    ecg[2000:2100] = np.nan
    samples = np.column_stack([np.arange(len(ecg)), ecg])
    start_s, lsl_start_s, inlets = time.monotonic() - 100, pylsl.local_clock() - 100, {}

    class Board(Source):
        info = StreamInfo("private.hea", FS, (Channel("n <&>", "adu"), Channel("II")), leads=(1,))

        def blocks(self):
            inlets.update({part: subscribe(pylsl, f"lab-{part}") for part in ("raw", "clean", "beats")})
            # liblsl tells a reader that a stream is open just before it is.
            assert all(outlet.wait_for_consumers(60) for outlet in output._outlets.values())
            for first in range(0, len(ecg), 10):
                block = Block(samples[first : first + 10], arrival_s=start_s + (first + 9) / FS)
                yield replace(block, arrival_s=block.arrival_s + 0.05 * (first % 30 > 0))

    output = LslOutlet("lab")
    run_stream(Board(), output, pipeline=Pipeline(FS, preset="baseline"))

    raw, raw_s = pull(inlets["raw"][0], len(ecg))
    np.testing.assert_allclose(raw, samples * [1, 1000], rtol=1e-6)
    np.testing.assert_allclose(raw_s, lsl_start_s + np.arange(len(ecg)) / FS, rtol=0, atol=0.02)
    cleaned, clean_s = pull(inlets["clean"][0], len(ecg))
    np.testing.assert_allclose(cleaned[:, 0], 1000 * clean(ecg, FS, "baseline"), rtol=1e-6)
    np.testing.assert_equal(clean_s, raw_s)
    beats = detect_beats(ecg, FS)
    markers, beats_s = pull(inlets["beats"][0], len(beats))
    np.testing.assert_equal(beats_s, raw_s[beats])
    assert {"beat"} <= set(markers[:, 0]) <= {"beat", "doubtful beat"}

    stream = inlets["raw"][1]
    assert (stream.type(), stream.nominal_srate()) == ("ECG", FS)
    assert stream.get_channel_labels() == ["n <&>", "II"]
    assert stream.get_channel_units() == ["adu", "microvolts"]
    assert "private" not in stream.as_xml()
    assert (inlets["beats"][1].type(), inlets["beats"][1].nominal_srate()) == ("Markers", 0)


@isolated
def test_one_command_reads_what_another_publishes(pylsl, folder):
    import wfdb

    from drivers import open_recording

    ecg = synthetic_ecg(600, FS, muscle_mv=0.02)[0]
    wfdb.wrsamp("sent", FS, ["mV"], ["II"], ecg[:, None], fmt=["16"], write_dir=str(folder))
    replay = [
        sys.executable,
        "-m",
        "streaming",
        "replay",
        folder / "sent.hea",
        "--lsl",
        "--preset",
        "baseline",
    ]
    with subprocess.Popen(replay, stdout=subprocess.DEVNULL) as publisher:
        try:
            assert pylsl.resolve_byprop("name", "ecgstream-raw", timeout=300)
            words = ["--duration", "2", "--preset", "baseline", "--out", str(folder / "run")]
            assert main(["attach", "lsl:ecgstream-raw", *words]) == 0
        finally:
            publisher.terminate()
    with open_recording(folder / "run") as source:
        got = np.concatenate([block.samples[:, 0] for block in source.blocks()])
    windows = np.lib.stride_tricks.sliding_window_view(ecg, 20)
    first = np.abs(windows - got[:20]).max(axis=1).argmin()
    np.testing.assert_allclose(got, ecg[first : first + 2 * FS], atol=1e-4)
