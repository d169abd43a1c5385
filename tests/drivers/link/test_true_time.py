"""Gaps, bursts and clock errors, from scripted bytes in virtual time."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from drivers.synthetic import synthetic_ecg
from streaming import Pipeline
from tests.drivers.rig import ScriptedSocket, attach, olimex_frame, record, record_for, timed, wire_frames


def without(frames, *gaps):
    frames = list(frames)
    for start, length in gaps:
        frames[start : start + length] = [None] * length
    return frames


def numbered(count):
    return [olimex_frame(number) for number in range(count)]


def play(script, board, **request):
    socket = ScriptedSocket(script)
    source = attach(socket, board, **request)
    return source, record_for(source, socket, script[-1][0] + 0.1)


def assert_each_in_its_place(recording, count):
    numbers = recording.samples[:, 0] + 1024 * recording.samples[:, 1]
    assert_array_equal(numbers, np.where(recording.lost, np.nan, np.arange(count)))


def beats_of(source, recording):
    pipeline = Pipeline(source.info.fs)
    results = [pipeline.push(block.samples[:, 0], lead_off=block.lead_off) for block in recording.blocks]
    return np.concatenate([result.beats for result in (*results, pipeline.flush())])


def ecg_counts(seconds, fs, bpm):
    return np.rint(400 + 200 * synthetic_ecg(seconds, fs, heart_rate_bpm=bpm)[0]).astype(int).tolist()


@pytest.mark.parametrize("true_fs", [250, 249.2])
@pytest.mark.parametrize(
    "gaps",
    [
        [(1000, 3), (2000, 256), (3000, 259)],
        [(1000, 3), (1050, 256), (1400, 259)],
        [(100, 256), (1000, 255), (2000, 257), (3000, 128)],
        [(100, 250), (1000, 200), (1500, 1024), (3000, 1)],
    ],
)
def test_each_gap_has_its_true_length_under_an_eight_bit_counter(gaps, true_fs):
    _, recording = play(timed(without(numbered(4000), *gaps), true_fs), "olimex")
    assert recording.gaps == gaps
    assert_each_in_its_place(recording, 4000)


def test_gaps_have_their_true_length_among_bursts():
    gaps = [(1010, 3), (2030, 259), (3060, 700)]
    _, recording = play(timed(without(numbered(5000), *gaps), 250, burst_s=0.5), "olimex", fs=250)
    assert recording.gaps == gaps


def test_a_four_bit_counter_and_the_clock_together():
    gaps = [(3000, 3), (6000, 19), (9000, 160), (12000, 1001)]
    _, recording = play(timed(without(wire_frames("bitalino", 16000), *gaps), 1000, start_s=4), None)
    assert [length for _, length in recording.gaps] == [length for _, length in gaps]


@pytest.mark.parametrize(("name", "fs"), [("ascii", 250), ("ads1292r", 125)])
def test_without_a_counter_the_clock_gives_the_length(name, fs):
    gaps = [(1000, 50), (2000, 400)]
    _, recording = play(timed(without(wire_frames(name, 3000), *gaps), fs), name)
    assert np.abs(np.subtract(recording.gaps, gaps)).max() <= 1


@pytest.mark.parametrize("name", ["olimex", "ascii"])
@pytest.mark.parametrize("stall_s", [0.3, 1.024, 4])
@pytest.mark.parametrize("wire_fs", [339, 1e6])  # how fast the backlog can drain
def test_a_stall_that_catches_up_loses_nothing(name, stall_s, wire_fs):
    script = timed(wire_frames(name, 5000), 250)
    script[1000:] = [(max(t, 4 + stall_s + n / wire_fs), frame) for n, (t, frame) in enumerate(script[1000:])]
    _, recording = play(script, name, fs=250)
    assert len(recording.samples) == len(script)
    assert recording.gaps == []


def test_a_loss_behind_a_full_buffer_is_placed_after_what_the_buffer_held():
    script = timed(without(numbered(4000), (1240, 1000)), 250)
    script[1000:1240] = [(2240 / 250, frame) for _, frame in script[1000:1240]]
    _, recording = play(script, "olimex", fs=250)
    assert recording.gaps == [(1240, 1000)]


def test_a_long_pause_inside_a_line_does_not_split_it():
    lines = [b"%d\r\n" % (400 + n % 7) for n in range(1000)]
    script = [*timed(lines, 250), (4, b"446\r\n\r\n44"), (7, b"7\r\n"), *timed(lines, 250, start_s=7.004)]
    _, recording = play(script, "ascii", fs=250)
    assert_array_equal(recording.samples[1000:1002, 0], [446, 447])


def test_a_sender_of_wavering_pace_has_no_gaps():
    periods = 1 / (900 + 120 * np.sin(np.arange(20000) / 3000))
    _, recording = play(list(zip(np.cumsum(periods), wire_frames("ascii", 20000), strict=True)), "ascii")
    assert recording.gaps == []


def test_a_long_silence_is_reported_and_fills_the_record_while_it_lasts():
    socket = ScriptedSocket(timed(without(numbered(12000), (1000, 10000)), 250))
    source, lengths = attach(socket, "olimex"), {}
    recording = record(source, lambda n: lengths.update({int(socket.clock.now()): n}) or n >= 12000)
    assert lengths[10] == 1000
    assert 4000 < lengths[30] < 7500
    assert recording.gaps == [(1000, 10000)]
    assert "No samples" in recording.messages("warning")[0]


def test_bursts_leave_the_intervals_as_they_were():
    frames = [olimex_frame(n, value) for n, value in enumerate(ecg_counts(20, 250, 72))]
    smooth = beats_of(*play(timed(frames, 250), "olimex", fs=250))
    bursty = beats_of(*play(timed(frames, 250, burst_s=0.5), "olimex"))
    assert len(smooth) >= 22
    assert_array_equal(bursty["rr_ms"], smooth["rr_ms"])


def test_no_interval_spans_a_gap():
    frames = [olimex_frame(n, value) for n, value in enumerate(ecg_counts(20, 250, 72))]
    beats = beats_of(*play(timed(without(frames, (2500, 256)), 250), "olimex"))
    after = beats[beats["sample"] > 2500]
    assert np.isnan(after["rr_ms"][0])
    assert np.isfinite(after["rr_ms"][1:]).all()


@pytest.mark.parametrize("board", ["ascii", None])
def test_bare_lines_are_measured_and_sixty_reads_as_sixty(board):
    counts = ecg_counts(30, 192, 60)
    source, recording = play(timed([b"%d\r\n" % count for count in counts], 192), board)
    assert any("Measured 192.0" in note for note in source.info.notes)
    assert len(recording.samples) == len(counts)  # those that came during the measurement too
    assert 60_000 / np.nanmean(beats_of(source, recording)["rr_ms"][2:]) == pytest.approx(60, abs=0.7)


@pytest.mark.parametrize(
    ("stated", "true_fs", "warned"), [(256, 250, True), (500, 499.3, False), (250, 192, True)]
)
def test_the_measured_rate_is_stored_and_warned_of_beyond_one_per_cent(stated, true_fs, warned):
    source, recording = play(timed(numbered(8000), true_fs), "olimex", fs=stated)
    assert source.details()["measured_fs"] == pytest.approx(true_fs, abs=0.1)
    told = [float(message.split()[3]) for message in recording.messages("warning")]
    assert told == [pytest.approx(true_fs, rel=0.002)] * warned
    assert recording.gaps == []


@pytest.mark.parametrize("fs", [125, 250, 256])
def test_the_three_rates_of_the_olimex_frame_are_told_apart(fs):
    source, recording = play(timed(numbered(2000), fs), "olimex")
    assert source.info.fs == fs
    assert recording.messages("warning") == []


def test_a_thousand_lines_a_second_leave_no_backlog():
    socket = ScriptedSocket(timed(wire_frames("ascii", 30_000), 1000))
    source, behind = attach(socket, "ascii", fs=1000), []
    record(source, lambda n: behind.append(min(1000 * socket.clock.now(), 30_000) - n) or n == 30_000)
    assert max(behind[30:]) < 100


@pytest.mark.parametrize("name", ["olimex", "ascii"])
@pytest.mark.parametrize("burst_s", [0.5, 1, 2])
def test_a_last_burst_that_is_not_full_follows_no_gap(name, burst_s):
    _, recording = play(timed(wire_frames(name, 2540), 250, burst_s=burst_s), name, fs=250)
    assert len(recording.samples) == 2540
    assert recording.gaps == []


def test_a_gap_just_before_the_end_is_still_found():
    _, recording = play(timed(without(numbered(2540), (2250, 256)), 250), "olimex")
    assert recording.gaps == [(2250, 256)]


def test_the_last_sample_before_a_long_silence_comes_before_the_gap():
    socket = ScriptedSocket(timed([b"512\r\n"] * 500, 192.3))
    recording = record_for(attach(socket, "ad8232"), socket, 20)
    assert [start for start, _ in recording.gaps] == [500]
    assert recording.lost[500:].all()
