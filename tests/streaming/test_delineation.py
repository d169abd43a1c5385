"""The marks, against beats whose waves were drawn, and against cardiologists' marks."""

from dataclasses import replace

import numpy as np
import pytest

from drivers.synthetic import synthetic_ecg
from streaming import analyse
from tests.streaming.drawn_beats import MARKS, VENTRICULAR, Drawn, draw

FS = 500
USUAL = Drawn()


def analysed(beats, fs=FS, **options):
    x, truth = draw(beats, fs, **options)
    records = analyse(x, fs).beats
    assert len(records) == len(beats)
    return records, truth


def assert_marks(records, truth, fs=FS, within_s=0.02):
    for name in MARKS:
        np.testing.assert_allclose(records[name] / fs, truth[name], atol=within_s, err_msg=name)


@pytest.mark.parametrize("fs", [100, 128, 250, 333.3, 1000, 20_000])
def test_ten_seconds_are_marked_from_the_first_beat_at_any_rate(fs):
    records, truth = analysed([replace(USUAL, rr=0.45)] + [USUAL] * 10, fs)
    assert_marks(records, truth, fs, within_s=0.016 + 1 / fs)
    np.testing.assert_allclose(records["qt_ms"], (records["t_end"] - records["qrs_onset"]) * 1000 / fs, 1e-5)
    np.testing.assert_allclose(records["qtc_ms"][1:], records["qt_ms"][1:] / 0.9 ** (1 / 3), rtol=0.01)
    np.testing.assert_allclose(records["p_mv"], USUAL.p_mv, rtol=0.15)
    assert np.isnan(records["qtc_ms"][0])


def test_a_rate_too_low_for_the_waves_gives_beats_without_marks():
    records, _ = analysed([USUAL] * 10, 40)
    assert all((records[name] == -1).all() for name in MARKS)


@pytest.mark.parametrize(
    "beat",
    [
        Drawn(rr=0.45, pr=0.13, p=0.08, qt=0.29),
        Drawn(rr=1.8, qt=0.5),
        Drawn(qt=0.6),
        Drawn(qt=0.3),
        Drawn(pr=0.32),
        Drawn(pr=0.11, p=0.08),
        Drawn(qrs=0.16, qt=0.46),
        Drawn(t_mv=-0.3, p_mv=-0.1),
        Drawn(t_mv=0.8, r_mv=0.9),
    ],
    ids=["fast", "slow", "long QT", "short QT", "long PR", "short PR", "wide", "inverted", "tall T"],
)
def test_unusual_beats_are_not_pulled_to_the_usual(beat):
    x, truth = draw([beat] * 15, FS)
    records = analyse(x, FS).beats
    assert_marks(records[2:], {name: times[2:] for name, times in truth.items()}, within_s=0.025)


@pytest.mark.parametrize(("gain", "offset"), [(-1, 0), (1e-6, 0), (2e6, 8e6)])
def test_sign_unit_and_offset_do_not_move_the_marks(gain, offset):
    x, _ = draw([USUAL] * 10, FS)
    usual, changed = analyse(x, FS).beats, analyse(gain * x + offset, FS).beats
    for name in MARKS:
        np.testing.assert_allclose(changed[name], usual[name], atol=2)
    np.testing.assert_allclose(changed["p_mv"], gain * usual["p_mv"], rtol=0.05)


@pytest.mark.parametrize(
    ("changes", "measure", "by"),
    [
        ({"pr": 0.19}, "pr_ms", 20),
        ({"pr": 0.28}, "pr_ms", 110),
        ({"qt": 0.41}, "qt_ms", 20),
        ({"qt": 0.5}, "qt_ms", 110),
        ({"qrs": 0.11}, "qrs_ms", 20),
        ({"qrs": 0.15}, "qrs_ms", 60),
        ({"p": 0.13}, "p_ms", 30),
        ({"p_mv": 0.25}, "p_mv", 0.1),
        ({"st_mv": 0.2}, "st_mv", 0.2),
    ],
    ids=str,
)
def test_a_change_in_one_beat_shows_in_that_beat_alone(changes, measure, by):
    records, _ = analysed([USUAL] * 18 + [replace(USUAL, **changes)] + [USUAL] * 3)
    moved = records[measure][17:20] - np.median(records[measure])
    np.testing.assert_allclose(moved, [0, by, 0], atol=0.35 * by)


def test_a_lengthening_pr_interval_is_followed():
    cycle = [Drawn(rr=1.4, pr=0.16), Drawn(pr=0.23), Drawn(pr=0.28), Drawn(pr=0.31)]
    records, _ = analysed(cycle * 5)
    np.testing.assert_allclose(records["pr_ms"], [1000 * beat.pr for beat in cycle] * 5, atol=20)


@pytest.mark.parametrize("wave", ["p", "t"])
def test_a_wave_that_stops_is_absent_at_once_and_is_found_when_it_returns(wave):
    records, _ = analysed([USUAL] * 12 + [replace(USUAL, **{f"{wave}_mv": 0})] * 6 + [USUAL] * 4)
    assert (records[f"{wave}_peak"] > 0).tolist() == [True] * 12 + [False] * 6 + [True] * 4


def test_a_ventricular_beat_is_wide_and_has_no_p_wave():
    records, _ = analysed([USUAL] * 4 + [VENTRICULAR, Drawn(rr=1.2)] * 8)
    assert (records["p_peak"][4::2] == -1).all()
    assert (records["p_peak"][5::2] > 0).all()
    np.testing.assert_allclose(records["qrs_ms"][4::2], 160, atol=20)


def test_a_t_wave_that_the_next_beat_cuts_off_has_no_end():
    records, _ = analysed([USUAL] * 10 + [replace(VENTRICULAR, rr=0.36), Drawn(rr=1.44), USUAL])
    assert (records["t_end"][8] > 0, records["t_end"][9]) == (True, -1)


def test_fibrillation_has_no_pr_interval():
    random = np.random.default_rng(0)
    x, _ = draw([Drawn(rr=rr, p_mv=0) for rr in random.uniform(0.5, 1.1, 80)], FS)
    hz = 6 + np.interp(np.arange(len(x)), np.arange(0, len(x), 100), random.normal(size=-(-len(x) // 100)))
    analysis = analyse(x + 0.04 * np.sin(2 * np.pi * np.cumsum(hz) / FS), FS)
    assert (analysis.beats["p_peak"] > 0).mean() < 0.06
    assert analysis.medians["pr_ms"] is None
    assert analysis.medians["qrs_ms"] == pytest.approx(90, abs=20)


def test_noise_alone_has_no_intervals():
    medians = analyse(np.random.default_rng(0).normal(size=60 * FS), FS).medians
    assert set(medians.values()) == {None}


@pytest.mark.parametrize("at_s", [-0.3, -0.17, -0.13, -0.03, 0.03, 0.1, 0.2, 0.28, 0.32, 0.5])
@pytest.mark.parametrize("cut", ["start", "end", "gap"])
def test_a_wave_that_is_cut_off_is_absent_and_the_others_are_right(cut, at_s):
    x, truth = draw([USUAL] * 14, FS)
    at = round((7 * USUAL.rr + at_s) * FS)
    first, last = (at if cut == "start" else 0), (at if cut == "end" else len(x))
    if cut == "gap":
        x[at : at + 10] = np.nan
    records = analyse(x[first:last], FS).beats
    assert (records["t_end"] > 0).sum() >= 6
    for name in MARKS:
        found = records[name][records[name] != -1] + first
        assert np.isfinite(x[found]).all()
        assert abs(found[:, None] / FS - truth[name]).min(axis=1).max() < 0.025, name


def test_the_marks_agree_with_the_cardiologists_of_ludb(data):
    from bench import waves

    records = waves.ludb(data)
    found = [waves.ours(record.x, record.fs) for record in records]
    for name in MARKS:
        sensitivity, precision, mean_ms, sd_ms = waves.score(records, found, name)
        assert min(sensitivity, precision) > 94, name
        assert abs(mean_ms) < 6, name
        assert sd_ms < (25 if name.startswith("t") else 14), name


@pytest.mark.parametrize("bpm", [45, 72, 90, 120])
def test_the_synthetic_ecg_has_all_its_waves(bpm):
    records = analyse(synthetic_ecg(15, FS, heart_rate_bpm=bpm, muscle_mv=0.02)[0], FS).beats[1:-1]
    assert all((records[name] > 0).all() for name in MARKS)
    # Its Q and S waves are bells. The QRS ends from two to three of their widths beyond their centres.
    centre_ms, width_ms = 1000 * np.sqrt(min(60 / bpm, 0.8)) * np.array([15 / 360, 0.1 / (2 * np.pi)])
    assert 2 < (np.median(records["qrs_ms"]) / 2 - centre_ms) / width_ms < 3
