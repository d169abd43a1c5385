"""A trace that no person gives is put down to the firmware, and a loose electrode is not."""

import io
import struct

import numpy as np
import pytest

from drivers.boards.board import adc_channel
from drivers.boards.plausibility import Plausibility
from drivers.source import Channel
from drivers.synthetic import synthetic_ecg
from streaming import run_stream
from streaming.outputs.terminal.commentary import Commentary
from tests.drivers.rig import ScriptedSocket, attach, envelope, timed

FINE, COARSE = Channel("ECG", counts_per_unit=44739, bits=24), adc_channel("ECG", 10, 225)
TIME_S = np.arange(5000) / 250
NOISE = np.random.default_rng(0).normal(size=5000)


def ecg(fs=250, **options):
    return synthetic_ecg(20, fs, **options)[0]


def events(mv, channel=FINE, fs=250, piece=13):
    judge = Plausibility(channel, fs)
    mv = np.rint(mv * channel.counts_per_unit) / channel.counts_per_unit
    return [event for start in range(0, len(mv), piece) for event in judge.check(mv[start : start + piece])]


@pytest.mark.parametrize("fs", [49, 125, 1000])
@pytest.mark.parametrize("bpm", [35, 72, 140])
@pytest.mark.parametrize("scale", [1 / 64, 16, 100, 16384])
def test_a_qrs_of_the_wrong_height(fs, bpm, scale):
    [warning] = events(scale * ecg(fs, heart_rate_bpm=bpm, muscle_mv=0.01), fs=fs)
    assert "firmware may differ" in warning.message
    assert "mV tall" in warning.message


@pytest.mark.parametrize(("channel", "step_counts"), [(FINE, 1), (FINE, 256), (COARSE, 16)])
def test_a_few_distinct_values(channel, step_counts):
    [warning] = events(np.floor(2.5 * ecg()) * step_counts / channel.counts_per_unit, channel)
    assert "distinct values" in warning.message


@pytest.mark.parametrize(
    ("mv", "channel"),
    [
        (0.2 * ecg(muscle_mv=0.02), FINE),
        (4 * ecg(wander_mv=1, hum_mv=0.1) + 80, FINE),
        (ecg(), COARSE),
        (0 * TIME_S, FINE),
        (0.002 * NOISE, FINE),
        (0.003 * NOISE, COARSE),
        (150 * np.sin(2 * np.pi * 50 * TIME_S + 0.01 * NOISE), FINE),
        (2.2 * np.sign(np.sin(2 * np.pi * 50 * TIME_S + 0.1)), COARSE),
        (ecg() + np.repeat([187, 20, -60, -55, 100, 30, 31, 30, 30, 30], 500)[np.arange(5000) - 100], FINE),
    ],
    ids=["small", "large", "coarse", "dead", "shorted", "resting", "hum", "rail to rail", "being put on"],
)
def test_real_traces_and_loose_electrodes_pass(mv, channel):
    assert events(mv, channel) == []


def test_the_doubt_ends_when_an_ecg_appears():
    doubt, relief = events(np.concatenate((100 * ecg(), ecg(), 100 * ecg())))
    assert doubt.advice
    assert relief.advice == ""


@pytest.mark.parametrize(
    ("words", "told"),
    [
        (np.floor(2.5 * ecg(125)) * 4, "distinct values"),
        (np.floor(1.2 * ecg(125)) * 30, "distinct values"),
        (650 * ecg(125), "--gain 650"),
    ],
)
def test_a_live_run_blames_the_firmware_and_not_the_electrodes(words, told):
    frames = [envelope(2, struct.pack("<hhHHx", int(word) + 1, 0, 0, 0)) for word in words]
    frames[1500:] = frames[:1] * 1000  # so that the signal is bad, whatever the detector makes of the rest
    stream = io.StringIO()
    with attach(ScriptedSocket(timed(frames, 125))) as source, Commentary(stream) as commentary:
        run_stream(source, commentary, duration_s=19)
    assert told in stream.getvalue()
    assert "Flat. The board's firmware may differ" in stream.getvalue()
    assert "electrode" not in stream.getvalue()
