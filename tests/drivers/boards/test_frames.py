"""Frames written out by hand from the boards' protocols, with the values that they stand for."""

import struct

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from drivers.boards import board_named
from drivers.boards.board import Setup
from drivers.boards.scaling import Scaling
from drivers.source import SourceError
from tests.drivers.rig import decode, envelope, olimex_frame, wire_frames

CYTON = "A0 2A 00AEC3 FFA89E 7FFFFF 800000 000000 000001 FFFFFF 000000 0010 FFF0 1F40 C0"
ADS1292R = "0AFA 0900 02 38FF E803 0000 4800 00 000B"
NAN = np.nan


def values(name, data, **setup):
    """By channel name, in the channel's unit."""
    decoder, counts, _ = decode(name, data, **setup)
    channels = decoder.layout.channels
    return {c.name: (counts[:, n] - c.zero_count) / c.counts_per_unit for n, c in enumerate(channels)}


@pytest.mark.parametrize(
    ("name", "frame", "counts"),
    [
        ("ascii", "3531320D0A 210D0A 3631320D0A", [[512], [NAN], [612]]),
        ("ad8232", "3531320D0A 210D0A 3631320D0A", [[512], [NAN], [612]]),
        ("olimex", "A55A 02 07 0200 0264 01F4 0000 03FF 0155 01", [[512, 612, 500, 0, 1023, 341]]),
        ("ads1292r", ADS1292R, [[-200, 1000, 0, 72]]),
        ("max30003", "0AFA 0C00 02 030005FF 3C030000 48000000 000B", [[-1001, 828, 72]]),
        (
            "healthypi4",
            "0AFA 1400 02 38FF E803 A0860100 905F0100 420E 0F 62 48 5078 00 000B",
            [[-200, 1000, 100000, 90000, 3650, 98, 15, 72]],
        ),
        (
            "healthypi5",
            "0AFA 1600 02 009CFFFF E8030000 00 905F0100 A0860100 420E 62 48 0F 000B",
            [[-25600, 1000, 100000, 90000, 3650, 98, 15, 72]],
        ),
        ("cyton", CYTON, [[44739, -22370, 8388607, -8388608, 0, 1, -1, 0, 16, -16, 8000]]),
        ("chords", "C77C 05 0200 0264 01F4 0000 03FF 0155 01", [[512, 612, 500, 0, 1023, 341]]),
        ("spikerbox", "8464 837F", [[612], [511]]),
    ],
)
def test_example_frame(name, frame, counts):
    assert_array_equal(decode(name, bytes.fromhex(frame))[1], counts)


def with_bitalino_successors(frame):
    """A lone frame cannot be trusted, so five more follow it, with CRCs by long division."""
    frames = [frame]
    for step in range(1, 6):
        unchecked = frame[:-1] + bytes([frame[-1] + 16 * step & 0xF0])
        remainder = int.from_bytes(unchecked)
        while remainder > 15:
            remainder ^= 0b10011 << remainder.bit_length() - 5
        frames.append(unchecked[:-1] + bytes([unchecked[-1] | remainder]))
    return b"".join(frames)


@pytest.mark.parametrize(
    ("frame", "counts"), [("90C95F", [612]), ("521BC0FF2C91C954", [612, 300, 1023, 1, 45, 18])]
)
def test_bitalino_example_frame(frame, counts):
    assert_array_equal(decode("bitalino", with_bitalino_successors(bytes.fromhex(frame)))[1], [counts] * 6)


def test_scales():
    cyton = values("cyton", bytes.fromhex(CYTON))
    microvolts = [1000 * cyton[name][0] for name in ("ch1", "ch2", "ch3")]
    assert microvolts == pytest.approx([999.99, -500.01, 187500], abs=0.01)
    assert [cyton[f"accel_{axis}"][0] for axis in "xyz"] == [0.002, -0.002, 1.0]
    bitalino = values("bitalino", with_bitalino_successors(bytes.fromhex("90C95F")))
    assert bitalino["A2"][0] == pytest.approx(0.293, abs=0.0005)


@pytest.mark.parametrize(
    ("name", "microvolts"),
    [("ad8232", 4.44), ("ads1292r", 24.6), ("healthypi4", 24.6), ("max30003", 0.381), ("spikerbox", 1.27)],
)
def test_microvolts_per_count(name, microvolts):
    channel = decode(name, b"".join(wire_frames(name, 200)))[0].layout.channels[0]
    assert channel.calibrated
    assert 1000 / channel.counts_per_unit == pytest.approx(microvolts, rel=0.002)


@pytest.mark.parametrize("name", ["ascii", "olimex", "healthypi5", "chords"])
def test_an_uncalibrated_board_says_so_and_takes_a_gain(name):
    decoder, counts, _ = decode(name, b"".join(wire_frames(name, 100)))
    plain, scaled = Scaling(decoder.layout, 250), Scaling(decoder.layout, 250, gain=200)
    assert not plain.channels[0].calibrated
    assert any("--gain" in note for note in plain.notes)
    assert scaled.channels[0].calibrated
    assert not any("--gain" in note for note in scaled.notes)
    frames = board_named(name).decoder(Setup()).feed(b"".join(wire_frames(name, 100)), last=True)
    assert_array_equal(next(scaled.blocks(frames)).samples[:, 0], counts[:, 0] / 200)


def test_leads_by_name_or_index():
    layout = decode("cyton", bytes.fromhex(CYTON))[0].layout
    assert Scaling(layout, 250, ["ch3", "0"]).leads == (2, 0)
    with pytest.raises(SourceError, match="ch8"):
        Scaling(layout, 250, ["ch9"])


def cyton_frame(counter, first=0, stop=0xC0, rest=bytes(21)):
    return bytes([0xA0, counter % 256]) + first.to_bytes(3, signed=True) + rest + b"\0\1" * 3 + bytes([stop])


@pytest.mark.parametrize("stop", range(0xC0, 0xD0))
def test_cyton_accepts_every_stop_byte(stop):
    counts = decode("cyton", b"junk" + b"".join(cyton_frame(n, n, stop) for n in range(5)))[1]
    assert_array_equal(counts[:, 0], range(5))
    assert_array_equal(counts[:, 8], 1 if stop == 0xC0 else 0)


def test_cyton_does_not_lock_onto_data_that_looks_like_its_marks():
    stream = b"".join(cyton_frame(n, n, rest=b"\xc0\xa0\x11" * 7) for n in range(10))
    assert_array_equal(decode("cyton", stream[2:])[1][:, 0], range(1, 10))


def test_cyton_with_daisy_pairs_its_frames():
    stream = b"".join(cyton_frame(n, n) for n in range(600) if n != 301)
    decoder, counts, _ = decode("cyton", [stream[:100], stream[100:]], greeting=b"On Daisy ADS1299$$$")
    odd = np.where(np.arange(1, 599, 2) == 301, NAN, np.arange(1, 599, 2))
    assert decoder.layout.rates == (125,)
    assert_array_equal(counts[:, [0, 8]], np.column_stack((odd, odd + 1)))


@pytest.mark.parametrize(
    ("greeting", "channels", "rates"),
    [
        (b"NANO-CLONE\r\n", 8, (250,)),
        (b"MEGA-2560-R3\r\n", 16, (250,)),
        (b"UNO-R4\r\n", 6, (500,)),
        (b"NPG-LITE\r\n", 3, (500,)),
        (b"NPG-LITE\r\n", 6, (500,)),
        (b"ESP32-S3\r\n", 16, (250, 500)),
    ],
)
def test_chords_models(greeting, channels, rates):
    # Each high byte here equals the end byte.
    stream = b"".join(b"\xc7\x7c%c%b\x01" % (n, (256 + n).to_bytes(2) * channels) for n in range(60))
    decoder, counts, _ = decode("chords", stream[3:], greeting=greeting)
    assert decoder.layout.rates == rates
    assert_array_equal(counts, [[256 + n] * channels for n in range(1, 60)])


def test_chords_sync_pair_in_sixteen_bit_data():
    stream = b"".join(b"\xc7\x7c%c%b\x01" % (n, b"\xc7\x7c" * 6) for n in range(60))
    assert_array_equal(decode("chords", stream[3:], greeting=b"GIGA-R1\r\n")[1], [[0xC77C] * 6] * 59)


def test_ads1292r_old_library():
    frame = envelope(2, struct.pack("<hh10xBxB3x", -200, 1000, 15, 72))
    assert_array_equal(decode("ads1292r", frame)[1], [[-200, 1000, 15, 72]])


def test_protocentral_sync_bytes_in_a_payload():
    frame = envelope(2, b"\x0a\xfa\x09\x00\x02\0\0\0\0")
    assert_array_equal(decode("ads1292r", (frame * 4)[1:])[1][:, 0], [-1526] * 3)


def test_ads1292r_lead_off_is_a_long_run_of_zeros():
    zero, live = envelope(2, bytes(9)), bytes.fromhex(ADS1292R)
    lead_off = decode("ads1292r", live + zero * 100 + live + zero * 400 + live)[2]
    assert not any(lead_off[:102])
    assert all(lead_off[300:502])
    assert not lead_off[502]


def test_healthypi4_lead_status():
    frames = [envelope(2, bytes(19) + bytes([status])) for status in (0, 0x01, 0x10, 0x20)]
    assert decode("healthypi4", b"".join(frames))[2] == [False, True, True, False]


def test_healthypi5_batches():
    batch, ppg = envelope(3, struct.pack("<12i2B", *range(-4, 8), 72, 15)), envelope(4, bytes(19))
    counts = decode("healthypi5", batch + ppg + batch + ppg[1:] + batch + batch[1:] + ppg + batch)[1]
    assert_array_equal(counts[:, 0], [*range(-4, 4)] * 3 + [NAN] * 8 + [*range(-4, 4)])
    assert_array_equal(counts[:8, 1], [4, 4, 5, 5, 6, 6, 7, 7])


def test_spikerbox_message_in_the_middle_of_a_sample():
    message = b"\xff\xff\x01\x01\x80\xffHWT:HBLEOSB;\xff\xff\x01\x01\x81\xff"
    stream = b"StartUp!\r\n" + b"\x84\x64" * 200 + b"\x83" + message + b"\x7f\x84\x64"
    one_by_one = [stream[n : n + 1] for n in range(len(stream))]
    assert_array_equal(decode("spikerbox", one_by_one)[1][:, 0], [612] * 200 + [511, 612])


def test_human_spikerbox_has_fourteen_bits_and_several_channels():
    decoder, counts, _ = decode("spikerbox", (b"\xff\x7f\x40\x00\x00\x01" * 60)[1:])
    assert_array_equal(counts, [[16383, 8192, 1]] * 59)
    assert decoder.layout.rates[0] == 5000


@pytest.mark.parametrize(
    ("counters", "expected"),
    [
        ([254, 255, 256, 257], [254, 255, 256, 257]),
        ([1, 2, 6, 7], [1, 2, NAN, NAN, NAN, 6, 7]),
        ([1, 2, 200, 4, 5], [1, 2, NAN, 4, 5]),  # a damaged counter is not 256 lost frames
        ([1, 2, 2, 4, 5], [1, 2, NAN, 4, 5]),
        ([7, 7, 7, 7], [7, 7, 7, 7]),  # nor is a stuck one
        ([1, 2, 5, 5, 5, 5], [1, 2, NAN, NAN, 5, 5, 5]),
        ([5, 6, 7, 5, 6, 7], [5, 6, 7, 5, 6, 7]),  # nor are stale frames that come round again at the start
        ([*range(300), 550, 551], [*range(300), *[NAN] * 250, 550, 551]),
    ],
)
def test_counter(counters, expected):
    assert_array_equal(decode("olimex", [olimex_frame(n) for n in counters])[1][:, 0], expected)
