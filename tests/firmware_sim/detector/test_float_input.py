"""Blocks, clocks and states, as a host sees them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from firmware_sim.core.events import SignalState
from firmware_sim.detector import MISSING_COUNT, RAW_BEAT, detector_init, most_beats
from firmware_sim.detector.float_input import HOST_BLOCK, float_input_init
from firmware_sim.export.stages.detector import process_detector
from tests.firmware_sim.detector.waves import assert_beats, draw, every, follow, states_between

TIMES_S = every(0.8, 30)


def troubled(fs, seed):
    """An ECG with gaps, jumps, impulses, hum, bursts and changes of gain, at seeded places."""
    rng = np.random.default_rng(seed)
    x = draw(TIMES_S, 30, fs, noise_mv=0.02, seed=seed)
    for kind in rng.integers(0, 7, 7):
        start = rng.integers(len(x))
        stretch = slice(start, start + int(fs * 10 ** rng.uniform(-2.5, 0.3)) + 1)
        if kind == 0:
            x[stretch] = np.nan
        elif kind == 1:
            x[start:] += 10 ** rng.uniform(-1, 4)
        elif kind == 2:
            x[start:] *= 10 ** rng.uniform(-3, 3)
        elif kind == 3:
            x[stretch] = x[start]
        elif kind == 4:
            x[rng.integers(0, len(x), 20)] += rng.uniform(-8, 8, 20)
        elif kind == 5:
            hum = x[start : start + int(6 * fs)]
            hum += 0.3 * np.sin(2 * np.pi * 16.7 * np.arange(len(hum)) / fs)
        else:
            x[stretch] += rng.normal(0, 3, len(x[stretch]))
    return x


def assert_same(first, second):
    for field in first.dtype.names:
        np.testing.assert_array_equal(first[field], second[field], field)


@settings(max_examples=150)
@given(
    st.sampled_from([40, 62.5, 97, 100, 128, 192.3, 360, 2048]),
    st.integers(0, 10**6),
    st.sampled_from([3, 40, 400]),
)
def test_any_split_gives_the_same_beats_and_states(fs, seed, pieces):
    x, source = troubled(fs, seed), float_input_init(fs)
    cuts = np.sort(np.random.default_rng(seed).integers(0, len(x), pieces))
    parts = [follow(piece, fs, source, last=False) for piece in np.split(x, cuts)] + [follow([], fs, source)]
    beats, changes = follow(x, fs)
    assert_same(np.concatenate([part[0] for part in parts]), beats)
    assert_same(np.concatenate([part[1] for part in parts]), changes)
    assert (np.diff(beats["sample"]) >= 0.19 * fs).all()
    assert (beats["sample"] >= 0).all()
    assert (beats["sample"] <= beats["reported"]).all()
    assert (beats["reported"] < len(x)).all()
    assert (np.diff(changes["sample"]) >= 0).all()


@pytest.mark.parametrize("fs", [40, 100, 250, 360, 2048])
def test_the_host_s_long_lines_give_the_firmware_s_beats(fs):
    x = np.concatenate([troubled(fs, seed) for seed in range(10)])
    counts = np.nan_to_num(np.clip(1000 * x, -(2**29), 2**29), nan=MISSING_COUNT).astype(np.int32)
    found = []
    for detector in detector_init(fs, HOST_BLOCK), detector_init(fs):
        beats = np.zeros(most_beats(len(x), fs), RAW_BEAT)
        found.append(beats[: process_detector(detector, counts, beats)])
    assert len(found[0]) > 100
    assert_same(*found)


def test_a_copy_continues_identically():
    x, source = troubled(360, 1), float_input_init(360)
    follow(x[:5000], source=source, last=False)
    copy = np.frombuffer(bytearray(source.tobytes()), source.dtype)
    beats = follow(x[5000:], source=source)[0]
    assert len(beats) > 10
    assert_same(follow(x[5000:], source=copy)[0], beats)


@pytest.mark.parametrize("limit", [2**31, 2**32])
def test_every_clock_passes_its_limit_unharmed(limit):
    x, source = draw(TIMES_S, 30, noise_mv=0.02), float_input_init(360)
    detector = source["detector"]
    source["samples"] = detector["samples"] = limit - 4000
    tick = np.int64(limit - 3000).astype(np.int32)
    detector["tick"] = detector["deadline"] = detector["relearn_tick"] = detector["last"]["tick"] = tick
    detector["queued"] = detector["judged"] = np.int64(limit - 32).astype(np.int32)
    beats = follow(x, source=source)[0]
    beats["sample"] -= limit - 4000
    beats["reported"] -= limit - 4000
    assert len(beats) == len(TIMES_S)
    assert_same(beats, follow(x)[0])


def test_beats_return_after_hours_of_silence():
    x = draw(TIMES_S, 30, 100, noise_mv=0.01)
    beats, _ = follow(np.concatenate([x, np.zeros(2 * 3600 * 100), x]), 100)
    assert_beats(beats, np.concatenate([TIMES_S, TIMES_S + 7230]), 100)


def test_scattered_losses_leave_a_heart_rate_but_no_interval():
    x = draw(TIMES_S, 30, noise_mv=0.01)
    x[50::97] = np.nan
    beats, changes = follow(x)
    assert_beats(beats, TIMES_S)
    assert np.isnan(beats["rr_ms"]).all()
    np.testing.assert_allclose(beats["heart_rate_bpm"][4:], 75, atol=0.5)
    assert states_between(changes, 3, 30) == {SignalState.GOOD}


def test_a_burst_of_noise_withholds_the_rate_until_it_is_over():
    x = draw(TIMES_S, 30, noise_mv=0.01)
    x[3600:7200] += np.random.default_rng(0).normal(0, 0.8, 3600)
    beats, changes = follow(x)
    assert states_between(changes, 13.5, 20) == {SignalState.NOISY}
    assert states_between(changes, 25, 30) == {SignalState.GOOD}
    assert np.isnan(beats["heart_rate_bpm"][(beats["sample"] > 13.5 * 360) & (beats["sample"] < 7200)]).all()
