import numpy as np
import pytest

from firmware_sim.core.events import BEAT
from streaming.outputs.hrv import LEAD_IN_INTERVALS, Rhythm


def beats_of(rr_ms):
    beats = np.zeros(len(rr_ms), BEAT)
    beats["rr_ms"], beats["good"], beats["dominant"] = rr_ms, True, True
    beats["heart_rate_bpm"] = 75
    return beats


def figures(*pieces):
    rhythm = Rhythm()
    for piece in pieces:
        rhythm.add(piece)
    return rhythm.figures(good_signal_fraction=1.0)


def test_figures_equal_their_definitions():
    rr_ms = np.random.default_rng(1).normal(800, 60, 500)
    means_ms = np.convolve(rr_ms, np.ones(8) / 8, "valid")
    assert figures(*np.array_split(beats_of([np.nan, *rr_ms]), 7)) == pytest.approx(
        {
            "mean_heart_rate_bpm": 60_000 / rr_ms.mean(),
            "lowest_heart_rate_bpm": 60_000 / means_ms.max(),
            "highest_heart_rate_bpm": 60_000 / means_ms.min(),
            "rr_intervals": 500,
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


def test_the_rate_counts_beats_of_every_shape_and_the_variability_only_normal_ones():
    beats = beats_of([np.nan, *[800, 800, 400, 1000] * 10])
    beats["dominant"][3::4] = False
    found = figures(beats)
    assert [found[f"{name}_heart_rate_bpm"] for name in ("mean", "lowest", "highest")] == [80, 80, 80]
    assert (found["rr_intervals"], found["nn_intervals"], found["sdnn_ms"]) == (40, 20, 0)


def test_good_beats_at_which_the_stream_never_gave_a_rate_give_no_figures():
    beats = beats_of([np.nan, *[800] * 30])
    beats["heart_rate_bpm"] = np.nan
    assert set(figures(beats).values()) == {None, 0}


def test_a_run_that_was_never_good_gives_no_figures():
    rhythm = Rhythm()
    rhythm.add(beats_of([np.nan, 800, 800]))
    assert set(rhythm.figures(good_signal_fraction=0.0).values()) == {None, 0}


@pytest.mark.parametrize(
    ("before_ms", "counted"),
    [
        ([700, 900], 2),
        ([800] * 30, LEAD_IN_INTERVALS),
        ([300, 300, np.nan, 800], 1),  # what came before a gap led to no rate
        ([9000, 800], 1),  # noise hid the beats in between
    ],
)
def test_the_intervals_that_lead_up_to_the_first_rate_count(before_ms, counted):
    beats = beats_of([np.nan, *before_ms, 800])
    beats["heart_rate_bpm"][:-1] = np.nan
    found = figures(beats)
    assert (found["rr_intervals"], found["mean_heart_rate_bpm"]) == (counted + 1, 75)


def test_a_pause_in_a_good_signal_lowers_the_rate():
    assert figures(beats_of([np.nan, 1000, 4000, 1000]))["mean_heart_rate_bpm"] == 30
