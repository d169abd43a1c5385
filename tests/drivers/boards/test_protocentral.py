"""Each version of ProtoCentral's libraries, framed here as its sketch does it."""

import struct

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from drivers import open_capture
from drivers.boards.lookalikes import sender
from drivers.source import SourceError
from drivers.synthetic import synthetic_ecg
from tests.drivers.rig import ScriptedSocket, attach, decode, envelope, record, record_for, timed

ECG_MV = synthetic_ecg(12, 128, muscle_mv=0.01)[0]


def counts(counts_per_mv, mv=ECG_MV):
    return np.rint(counts_per_mv * mv).astype(int).tolist()


def framed(fields, rows):
    return [envelope(2, struct.pack(fields, *row)) for row in rows]


def split(count):
    return count >> 2 << 16 | count & 3


def max30003(pack, rates=(828, 72)):
    return framed("<iII", [(pack(count), *rates) for count in counts(2621.44)])


def max30001(rates=(72, 833), bioz=lambda n: 50_000 + n // 2):
    return framed("<iiHH", [(count, bioz(n), *rates) for n, count in enumerate(counts(10485.76))])


def older_max30001(pack):
    rows = [(pack(count), 0 if n % 2 else 50_000, 0xFF * (n % 2)) for n, count in enumerate(counts(10485.76))]
    return framed("<iii", rows)


def ads1293(third, middle=0):
    second = np.array(counts(6116.7))
    words = np.column_stack((second // 2, second, third(second // 2, second))) + middle
    return framed("<iii", ((words + 2**23) % 2**24 - 2**23).tolist())


STREAMS = {
    "ads1292r library 1": framed("<hhHHx", [(count, 0, 15, 72) for count in counts(40.62)]),
    "ads1292r library 2": framed("<hhHH", [(count, 0, 72, 15) for count in counts(2599.8)]),
    "max30003 split": max30003(split),
    "max30003 split, no beat yet": max30003(split, (0, 0)),
    "max30003 FIFO word": max30003(lambda count: count << 6 | 7),
    "max30003 FIFO word, no tags, no beat yet": max30003(lambda count: count << 6, (0, 0)),
    "max30001 library 2.1": max30001(),
    "max30001 no beat yet": max30001((0, 0)),
    "max30001 no beat or BioZ": max30001((0, 0), lambda n: 0),
    "max30001 older sketch": older_max30001(int),
    "max30001 older sketch, split": older_max30001(split),
    "ads1293 three electrodes": ads1293(lambda first, second: second - first),
    "ads1293 five electrodes": ads1293(lambda first, second: -second // 3),
    "ads1293 third channel off": ads1293(lambda first, second: 0 * second),
}


@pytest.mark.parametrize("stream", STREAMS)
def test_the_board_is_told_by_content_and_gives_the_right_millivolts(stream):
    socket = ScriptedSocket(timed(STREAMS[stream], 128))
    source = attach(socket)
    recording = record_for(source, socket, 12.1)
    assert source.details()["board"] == stream.split()[0]
    assert source.info.fs == 128
    assert_allclose(recording.samples[:, source.info.leads[0]], ECG_MV, atol=0.013)
    assert recording.messages("warning") == []


@pytest.mark.parametrize("stream", [name for name in STREAMS if not name.startswith("ads1292r")])
def test_no_part_of_a_stream_is_taken_for_another_boards(stream):
    frames = STREAMS[stream]
    senders = [sender(b"".join(frames[start : start + 24])) for start in range(0, 1500, 5)]
    assert set(senders) - {None} == {stream.split()[0]}
    assert senders.count(None) < 0.1 * len(senders)


@pytest.mark.parametrize("middle", [0x400000, 0x61A800, 0x798000, 0x800000])
def test_the_older_ads1293_library_is_uncalibrated_and_does_not_wrap(middle):
    socket = ScriptedSocket(timed(ads1293(lambda first, second: -second // 3, middle), 97))
    source = attach(socket)
    assert source.info.fs == pytest.approx(97, abs=0.2)
    assert not source.info.channels[1].calibrated
    assert_array_equal(record_for(source, socket, 16).samples[:, 1] - middle, counts(6116.7))


def test_the_boards_own_rates_land_in_their_channels():
    for stream in "ads1292r library 2", "max30003 FIFO word", "max30001 library 2.1":
        decoder, rows, _ = decode(stream.split()[0], b"".join(STREAMS[stream]))
        assert rows[0, [channel.name for channel in decoder.layout.channels].index("heart_rate")] == 72


def test_one_damaged_word_does_not_change_the_packing():
    frames = max30003(split)
    frames[5] = frames[5][:6] + b"\x55" + frames[5][7:]
    assert_array_equal(decode("max30003", b"".join(frames))[1][:, 0], counts(2621.44))


def test_a_read_of_an_empty_fifo_is_no_sample():
    frames = framed("<iII", [(word, 0, 0) for word in (100 << 6 | 0b010_111, 0b110_111, 101 << 6 | 7)])
    assert_array_equal(decode("max30003", b"".join(frames))[1][:, 0], [100, 101])


def test_frames_that_leave_the_board_in_doubt_ask_for_its_name():
    flat = framed("<iii", [(0, 0, 0)] * 2000)
    with pytest.raises(SourceError, match="give --board max30003 or max30001 or ads1293"):
        attach(ScriptedSocket(timed(flat, 128)))
    for name in "max30003", "max30001", "ads1293":
        assert attach(ScriptedSocket(timed(flat, 128)), name).details()["board"] == name


def test_a_flat_start_is_waited_out_and_kept():
    frames = framed("<iii", [(0, 0, 0)] * 200) + STREAMS["max30001 library 2.1"]
    socket = ScriptedSocket(timed(frames, 128))
    source = attach(socket)
    assert source.details()["board"] == "max30001"
    assert len(record_for(source, socket, 14).samples) == len(frames)


@pytest.mark.parametrize("stream", ["max30001 library 2.1", "ads1293 five electrodes"])
def test_a_lookalike_that_is_named_wrongly_is_named_rightly(stream, tmp_path):
    name, path = stream.split()[0], tmp_path / "capture"
    with pytest.raises(SourceError, match=f"give --board {name}"):
        attach(ScriptedSocket(timed(STREAMS[stream], 128)), "max30003", fs=128)
    path.write_bytes(b"".join(STREAMS[stream]))
    with pytest.raises(SourceError, match=f"give --board {name}"):
        open_capture(path, "max30003")
    source = open_capture(path, name, fs=128)
    assert_allclose(record(source, lambda _: False).samples[:, source.info.leads[0]], ECG_MV, atol=0.001)


def test_a_capture_of_an_edited_ads1293_sketch_asks_for_its_rate(tmp_path):
    (tmp_path / "capture").write_bytes(b"".join(STREAMS["ads1293 five electrodes"]))
    with pytest.raises(SourceError, match="give --fs"):
        open_capture(tmp_path / "capture", "ads1293")
