import numpy as np
import pytest

from firmware_sim.core.events import BEAT
from streaming.outputs.hrv import Rhythm


def beats_of(rr_ms):
    beats = np.zeros(len(rr_ms), BEAT)
    beats["rr_ms"], beats["good"], beats["dominant"] = rr_ms, True, True
    return beats


def figures(*pieces):
    rhythm = Rhythm()
    for piece in pieces:
        rhythm.add(piece)
    return rhythm.figures()


def test_figures_equal_their_definitions():
    rr_ms = np.random.default_rng(1).normal(800, 60, 500)
    means_ms = np.convolve(rr_ms, np.ones(8) / 8, "valid")
    assert figures(*np.array_split(beats_of([np.nan, *rr_ms]), 7)) == pytest.approx(
        {
            "mean_heart_rate_bpm": 60_000 / rr_ms.mean(),
            "lowest_heart_rate_bpm": 60_000 / means_ms.max(),
            "highest_heart_rate_bpm": 60_000 / means_ms.min(),
            "sdnn_ms": rr_ms.std(ddof=1),
            "rmssd_ms": np.sqrt(np.mean(np.diff(rr_ms) ** 2)),
            "nn_intervals": 500,
        },
        abs=0.006,
    )


@pytest.mark.parametrize("field", ["good", "dominant"])
def test_both_intervals_of_an_odd_beat_are_left_out_and_no_step_spans_them(field):
    beats = beats_of([np.nan, 800, 810, 400, 1300, 900, 910])
    beats[field][3] = False
    found = figures(beats)
    assert (found["nn_intervals"], found["rmssd_ms"]) == (4, 10)


def test_no_step_spans_a_gap():
    assert figures(beats_of([np.nan, 800, 810, np.nan, 500, 510]))["rmssd_ms"] == 10


def test_one_beat_gives_no_figures():
    assert set(figures(beats_of([np.nan])).values()) == {None, 0}
