"""Rates, gaps and missing samples in text tables."""

import numpy as np
import pytest

from drivers.source import SourceError
from tests.drivers.files.reading import microvolts, read


def without(ecg, *spans):
    """The signal with NaN in each span, and the indices that are left."""
    expected = ecg.astype(float)
    for start, stop in spans:
        expected[start:stop] = np.nan
    return expected, np.flatnonzero(~np.isnan(expected))


def assert_gaps_near(reading, ecg, kept, lengths, slack):
    missing = np.isnan(reading.lead)
    np.testing.assert_array_equal(reading.lead[~missing], ecg[kept])
    edges = np.flatnonzero(np.diff(missing, prepend=False, append=False))
    assert (edges[1::2] - edges[::2]).tolist() == pytest.approx(lengths, abs=slack)


@pytest.mark.parametrize(
    ("fs", "stamp"),
    [
        (250, lambda t: f"{t:.3f}"),
        (360, lambda t: f"{round(1000 * t)}"),
        (1000, lambda t: f"{1709251195000 + round(1000 * t)}"),
        (256, lambda t: f"{(round(1e6 * t) - 8_000_000) % 2**32}"),
        (130, lambda t: f"00:00:{t:09.6f}"),
    ],
)
def test_a_jump_in_time_is_a_gap_of_that_length(fs, stamp, saved, pieces):
    ecg = microvolts(fs)
    expected, kept = without(ecg, (100, 101), (103, 106), (7 * fs, 9 * fs), (len(ecg) - 3, len(ecg) - 1))
    reading = read(saved("time,ecg", (f"{stamp(i / fs)},{ecg[i]}" for i in kept)))
    assert reading.info.fs == fs
    np.testing.assert_array_equal(reading.lead, expected)


def test_scattered_losses_do_not_lower_the_rate(saved):
    ecg = microvolts(1000, 4)
    kept = np.flatnonzero(np.random.default_rng(1).random(len(ecg)) > 0.05)
    reading = read(saved("time_ms,ecg", (f"{i},{ecg[i]}" for i in kept)))
    assert reading.info.fs == 1000
    np.testing.assert_array_equal(np.flatnonzero(~np.isnan(reading.lead)), kept - kept[0])


@pytest.mark.parametrize("cycle", [16, 256, 10**9])
def test_a_counter_shows_lost_rows(cycle, saved, pieces):
    ecg = microvolts(250)
    expected, kept = without(ecg, (254, 259), (2000, 2001))
    reading = read(saved(f"{i % cycle},{ecg[i]}" for i in kept), fs=250)
    np.testing.assert_array_equal(reading.lead, expected)


def test_a_jittering_clock_makes_no_gaps(saved):
    ecg = microvolts(250)
    times = np.arange(len(ecg)) / 250 + np.random.default_rng(2).uniform(0, 0.0035, len(ecg))
    reading = read(saved(f"{t:.6f},{value}" for t, value in zip(times, ecg, strict=True)))
    assert reading.info.fs == pytest.approx(250, rel=1e-4)
    np.testing.assert_array_equal(reading.lead, ecg)


def test_a_loop_of_uneven_length_makes_no_gaps(saved):
    ecg = microvolts(200)
    times = np.cumsum(np.random.default_rng(3).choice([4, 5, 6, 8], len(ecg), p=[0.3, 0.5, 0.15, 0.05]))
    reading = read(
        saved(f"{t + i % 7 / 10},{value}" for i, (t, value) in enumerate(zip(times, ecg, strict=True)))
    )
    assert reading.info.fs == pytest.approx(200, rel=0.01)
    np.testing.assert_array_equal(reading.lead, ecg)


def arrival_times(count, fs, every_s, seed):
    """Each sample waits for the next of the host's uneven wake-ups, one of which comes a second late."""
    wakes = np.cumsum(np.random.default_rng(seed).uniform(0.6, 1.4, 2 * int(count / fs / every_s)) * every_s)
    wakes = wakes[(wakes < 4) | (wakes > 5)]
    return 1709251195 + wakes[np.searchsorted(wakes, np.arange(count) / fs)]


@pytest.mark.parametrize("every_s", [0.016, 0.05, 0.5])
def test_arrival_times_show_a_loss_but_not_a_stall(every_s, saved):
    ecg = microvolts(192.3, 40)
    times = arrival_times(len(ecg), 192.3, every_s, seed=4)
    _, kept = without(ecg, (4000, 4600))
    reading = read(saved(f"{times[i] + 1e-6 * (i % 9):.6f},{ecg[i]}" for i in kept))
    assert reading.info.fs == pytest.approx(192.3, rel=1e-3)
    assert "arrival" in reading.info.notes[0]
    assert_gaps_near(reading, ecg, kept, [600], slack=3)


def test_a_lost_packet_is_a_gap(saved, pieces):
    ecg = microvolts(125, 30)
    expected, kept = without(ecg, (160, 176), (3200, 3248))
    reading = read(saved("timestamp,sample", (f"{i // 16 * 128},{ecg[i]}" for i in kept)))
    assert reading.info.fs == 125
    np.testing.assert_array_equal(reading.lead, expected)


def test_a_counter_and_arrival_times_together_give_a_loss_longer_than_the_counter(saved):
    ecg = microvolts(250, 40)
    times = arrival_times(len(ecg), 250, 0.03, seed=5)
    _, kept = without(ecg, (2000, 2003), (6000, 6300))
    reading = read(saved(f"{i % 256},{ecg[i]},{times[i]:.3f}" for i in kept))
    assert reading.info.fs == pytest.approx(250, rel=2e-4)
    assert_gaps_near(reading, ecg, kept, [3, 300], slack=2)


@pytest.mark.parametrize("wrong", ["9999999", "12", ""])
def test_one_damaged_time_changes_nothing(wrong, saved, pieces):
    ecg = microvolts(250)
    reading = read(saved(f"{wrong if i in (500, 2500) else 4 * i},{value}" for i, value in enumerate(ecg)))
    assert (reading.info.fs, reading.error) == (250, None)
    np.testing.assert_array_equal(reading.lead, ecg)


@pytest.mark.parametrize(("jump_s", "cause"), [(-8, "goes back"), (1e9, "24 hours")])
def test_a_broken_clock_ends_the_reading_after_the_good_samples(jump_s, cause, saved, pieces):
    ecg = microvolts(250)
    path = saved("time,ecg", (f"{i / 250 + jump_s * (i >= 2000):.3f},{value}" for i, value in enumerate(ecg)))
    reading = read(path)
    np.testing.assert_array_equal(reading.lead, ecg[:2000])
    assert cause in reading.error and "line 2002" in reading.error
    np.testing.assert_array_equal(read(path, header_rows=2001).lead, ecg[2000:])
    np.testing.assert_array_equal(read(path, time_column="none", fs=250).lead, ecg)


def test_a_change_of_rate_is_told(saved, pieces):
    times = np.cumsum([4] * 6000 + [2] * 3000)
    reading = read(saved(f"{t},{value}" for t, value in zip(times, microvolts(250, 36), strict=True)))
    assert "to judge by their times" in reading.warnings[0]


def test_a_first_line_cut_short_makes_no_gap(saved):
    ecg = microvolts(250)
    reading = read(saved("96,5", (f"{800_000 + 4 * i},{value}" for i, value in enumerate(ecg))))
    np.testing.assert_array_equal(reading.lead, ecg)
    assert "line 1 " in reading.warnings[0]


def test_a_row_of_totals_is_no_sample(saved):
    ecg = microvolts(250)
    reading = read(saved("row,ms,ecg", (f"a,{4 * i},{v}" for i, v in enumerate(ecg)), "Total,17994000,5555"))
    np.testing.assert_array_equal(reading.lead, ecg)
    assert "line 3002" in reading.warnings[0]


@pytest.mark.parametrize("cell", ["", " ", '""', "NaN", "NA", "-", "#N/A", "null", "inf", "5l2"])
@pytest.mark.parametrize("row", ["{t},{v}", "{v};7;{t}", "7\t{v}\t{t}"])
def test_an_empty_or_damaged_cell_is_a_missing_sample(cell, row, saved):
    ecg = microvolts(250, 4)
    expected, _ = without(ecg, (0, 1), (300, 302), (999, 1000))
    cells = [cell if np.isnan(value) else int(value) for value in expected]
    cells[0] = "nan"
    reading = read(saved(row.format(t=i / 250, v=value) for i, value in enumerate(cells)))
    np.testing.assert_array_equal(reading.lead, expected)
    assert [("line 301" in warning) for warning in reading.warnings] == [True] * (cell == "5l2")


def test_empty_rows_in_a_lone_column(saved, pieces):
    ecg = microvolts(250, 24)
    cells = [str(value) for value in ecg]
    cells[100], cells[200], cells[5000:5060] = '""', "", [""] * 60
    path = saved("", cells, [""] * 30)
    expected, _ = without(ecg, (100, 101), (200, 201), (5000, 5060))

    reading = read(path, fs=250)
    np.testing.assert_array_equal(reading.lead, np.delete(expected, 200))
    assert "line 202" in reading.warnings[0] and "--empty-rows" in reading.warnings[0]
    np.testing.assert_array_equal(read(path, fs=250, empty_rows="missing").lead, expected)
    assert len(read(path, fs=250, empty_rows="skip").lead) == len(ecg) - 61


def test_lead_off_lines_keep_their_time_and_prose_takes_none(saved, pieces):
    ecg = microvolts(250, 24)
    cells = [str(value) for value in ecg]
    cells[:40], cells[5000:5003] = ["!"] * 40, ["Leads off!"] * 3
    reading = read(saved(cells[:700], "Battery at 80 %", cells[700:]), fs=250)
    expected, _ = without(ecg, (0, 40), (5000, 5003))
    np.testing.assert_array_equal(reading.lead, expected)
    np.testing.assert_array_equal(reading.lead_off, np.isnan(expected))
    assert "line 701" in reading.warnings[0]


@pytest.mark.parametrize(
    ("header", "row", "cause", "remedy"),
    [
        ("", "{v}", "no sample rate", {"fs": 1000}),
        ("time,ecg", "{i},{v}", "--time-unit", {"time_unit": "ms"}),
        ("Rate: 500 Hz\ntime (ms),ecg", "{i},{v}", "header says 500 Hz but its times say 1000", {"fs": 1000}),
        ("ECG 1000 Hz, motion 200 Hz", "{v}", "200 Hz and 1000 Hz", {"fs": 1000}),
        ("time,ecg", "-{i},{v}", "backwards", {"time_column": "none", "fs": 1000}),
    ],
)
def test_a_doubtful_rate_is_asked_for(header, row, cause, remedy, saved):
    path = saved(header, (row.format(i=i, v=value) for i, value in enumerate(microvolts(1000, 2))))
    with pytest.raises(SourceError, match=cause):
        read(path)
    assert read(path, **remedy).info.fs == 1000
