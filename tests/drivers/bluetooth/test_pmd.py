"""The Polar H10's frames, with no radio and no bleak."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.bluetooth import pmd
from drivers.live.stamps import StampClock

NEW_YEAR_2019_NS = 599_616_000 * 10**9


def frame(first, count=73, fs=130.0, shift_s=0.0):
    """Each sample is its own number."""
    stamp_ns = NEW_YEAR_2019_NS + round(((first + count - 1) / fs + shift_s) * 1e9)
    samples = b"".join(number.to_bytes(3, "little") for number in range(first, first + count))
    return b"\0" + stamp_ns.to_bytes(8, "little") + b"\0" + samples


def frames(count, **options):
    return [frame(73 * index, **options) for index in range(count)]


def decode(notifications, by_arrivals=False):
    """The decoder, and the record with NaN for what was lost. A notification comes every 73 periods."""
    decoder, record = pmd.EcgDecoder(), []
    packets = [p for index, data in enumerate(notifications) for p in decoder.feed(data, index * 73 / 130)]
    packets += decoder.finish()
    if by_arrivals:
        StampClock().times_s(packets)
    for packet in packets:
        record += [np.nan] * packet.frames.gaps.get(0, 0) + packet.frames.counts[:, 0].tolist()
    return decoder, np.array(record)


def numbers(count, *lost_frames):
    expected = np.arange(73.0 * count)
    for index in lost_frames:
        expected[73 * index : 73 * (index + 1)] = np.nan
    return expected


def test_samples_are_signed_and_little_endian():
    header = frame(5 * 73, 4)[:10]
    _, record = decode([*frames(5), header + bytes.fromhex("ffffff e0b1ff 204e00 000080")])
    np.testing.assert_equal(record[-4:], [-1, -20_000, 20_000, np.nan])


@pytest.mark.parametrize("fs", [123.6, 127.4, 130.1, 132.6, 136.4])
@pytest.mark.parametrize("lost", [(1,), (1, 3, 4), tuple(range(6, 14))])
def test_the_stamps_count_the_lost_samples_at_the_straps_own_rate(fs, lost):
    decoder, record = decode([data for index, data in enumerate(frames(20, fs=fs)) if index not in lost])
    np.testing.assert_equal(record, numbers(20, *lost))
    assert decoder.rate_hz == pytest.approx(fs)


def test_frames_may_be_of_any_length():
    ends = np.cumsum([0, 73, 72, 19, 19, 73, 72]).tolist()
    _, record = decode([frame(ends[index], ends[index + 1] - ends[index]) for index in range(6)])
    np.testing.assert_equal(record, np.arange(ends[-1]))


def test_stamps_that_jitter_make_no_gap():
    jitter_s = np.random.default_rng(0).uniform(-0.008, 0.008, 30)
    np.testing.assert_equal(decode([frame(73 * n, shift_s=jitter_s[n]) for n in range(30)])[1], numbers(30))


@pytest.mark.parametrize(
    ("order", "lost"),
    [
        ([0, 1, 2, 3, 4, 4, 5, 6, 7], ()),
        ([0, 1, 2, 3, 4, 5, 4, 5, 6, 7], ()),
        ([0, 1, 2, 3, 5, 4, 6, 7], (5,)),
        ([0, 1, 2, 3, 5, 6, 4, 7], (4,)),
    ],
)
def test_a_repeated_or_overtaken_frame_never_adds_a_beat(order, lost):
    np.testing.assert_equal(decode([frame(73 * index) for index in order])[1], numbers(8, *lost))


@pytest.mark.parametrize("shift_s", [-1e6, -0.3, 0.3, 2, 1e6])
def test_a_stray_stamp_costs_one_frame(shift_s):
    sent = frames(10)
    sent[6] = frame(6 * 73, shift_s=shift_s)
    decoder, record = decode(sent)
    np.testing.assert_equal(record, numbers(10, 6))
    assert decoder.discarded == 1


def test_acceleration_is_passed_over():
    sent = frames(6)
    decoder, record = decode([*sent[:3], b"\x02" + sent[3][1:], *sent[3:]])
    assert (len(record), decoder.discarded) == (6 * 73, 0)


def test_the_control_points_messages():
    assert pmd.reply_status(bytes.fromhex("f0 02 00 00 00 00"), pmd.START_ECG) == pmd.SUCCESS
    assert pmd.reply_status(bytes.fromhex("f0 03 00 06"), pmd.STOP_ECG) == pmd.ALREADY_SO
    assert pmd.reply_status(bytes.fromhex("f0 03 00 00 00"), pmd.START_ECG) is None
    assert pmd.announces_stop(b"\x01\x02\x00")
    assert not pmd.announces_stop(b"\x01\x02")


@st.composite
def damaged(draw):
    """Sixteen frames, and the index of one that has bytes changed, cut out or put in."""
    sent, index = frames(16), draw(st.integers(1, 13))
    at = draw(st.integers(0, 12) | st.integers(0, 229))
    cut = draw(st.integers(0, 8) | st.integers(0, 229))
    put = draw(st.binary(min_size=cut, max_size=cut) | st.binary(max_size=12))
    sent[index] = sent[index][:at] + put + sent[index][at + cut :]
    return sent, index


@given(damaged())
def test_damage_to_a_frame_moves_no_other_sample(case):
    sent, index = case
    _, record = decode(sent, by_arrivals=True)
    if index == 1:  # with nothing to bear the first frame out, the run begins later
        record = np.concatenate([np.full(16 * 73 - len(record), np.nan), record])
    assert len(record) == 16 * 73
    others = np.arange(16 * 73) // 73 != index
    assert ((record == numbers(16)) | np.isnan(record))[others].all()
    assert np.isnan(record).sum() <= 2 * 73


@given(st.lists(st.binary(max_size=40) | st.sampled_from(frames(8)) | damaged().map(lambda c: c[0][c[1]])))
def test_no_bytes_raise_an_error(notifications):
    decoder = pmd.EcgDecoder()
    for data in notifications:
        assert all(packet.frames.span > 0 for packet in decoder.feed(data, 0.0))
        assert pmd.refusal(pmd.reply_status(data, pmd.START_ECG) or 1)
        assert pmd.announces_stop(data) <= (len(data) > 1)
    decoder.finish()
    assert 120 < decoder.rate_hz < 140
