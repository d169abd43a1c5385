import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tests.drivers.rig import decode

NAN = np.nan
WAVE = [512 + round(200 * np.sin(0.9 * n)) for n in range(80)]


def lead(stream, name="ascii", **setup):
    decoder, counts, _ = decode(name, stream, **setup)
    return counts[:, decoder.layout.lead]


@pytest.mark.parametrize(
    ("line", "names", "lead_name"),
    [
        ("{v}\r\n", ["ECG"], "ECG"),
        ("{v}\n", ["ECG"], "ECG"),
        ("{v}.00 \r\n", ["ECG"], "ECG"),
        ("{v},498\r\n", ["column0", "column1"], "column0"),
        ("{v}\t498\t\r\n", ["column0", "column1"], "column0"),
        ("{v} -4.5\r\n", ["column0", "column1"], "column0"),
        ("ECG:{v}\r\n", ["ECG"], "ECG"),
        ("Value:{v}\tAVG5:431.01\r\n", ["Value", "AVG5"], "Value"),
        ("Upper limit: 900, my ECG: {v}\r\n", ["Upper limit", "my ECG"], "my ECG"),
        ("{n},{v}\r\n", ["column0", "column1"], "column1"),
        ("{micros},{v}\r\n", ["column0", "column1"], "column1"),
        ("14:03:07.251 -> {v}\r\n", ["ECG"], "ECG"),
    ],
)
def test_ways_to_print_a_sample(line, names, lead_name):
    lines = [
        line.format(v=v, n=1234 + n, micros=100_000 + 4000 * n + 8 * (n % 3)) for n, v in enumerate(WAVE)
    ]
    decoder, counts, _ = decode("ascii", ("Initiliziation is done\nRate: 250\r\n" + "".join(lines)).encode())
    assert [channel.name for channel in decoder.layout.channels] == names
    assert names[decoder.layout.lead] == lead_name
    assert_array_equal(counts[:, decoder.layout.lead], WAVE)


@pytest.mark.parametrize(
    ("heading", "names"),
    [(b"raw\tfiltered", ["raw", "filtered"]), (b"Label 1:,Label 2:", ["Label 1", "Label 2"])],
)
def test_labels_sent_once(heading, names):
    decoder = decode("ascii", heading + b"\r\n" + b"".join(b"%d\t-1\r\n" % v for v in WAVE))[0]
    assert [channel.name for channel in decoder.layout.channels] == names


@pytest.mark.parametrize("name", ["ascii", "ad8232"])
@pytest.mark.parametrize("first", [b"\xff385\r\n", b"85\r\n", b"\n"])
def test_a_doubtful_first_line_is_dropped(name, first):
    assert_array_equal(lead(first + b"386\r\n", name), [386])


def test_a_line_may_come_in_pieces_and_blank_lines_are_nothing():
    assert_array_equal(lead([b"446\r\n\r\n44", b"", b"7\r\n"]), [446, 447])


def test_damaged_lines_are_lost_samples_but_messages_are_not():
    stream = b"500\r\n501\r\n5\xb02\r\n503\r\n504\r505\r\nLeads are fine\r\nBPM:72\r\n506\r\n"
    assert_array_equal(lead(stream), [500, 501, NAN, 503, NAN, NAN, 506])


def test_a_damaged_label_is_a_lost_sample():
    assert_array_equal(lead(b"Value:1\nValue:2\nVal\xffe:3\nalue:4\nValue:5\n"), [1, 2, NAN, NAN, 5])


def test_counter_column_shows_gaps_but_not_at_its_wrap_or_when_damaged():
    counters = [*range(64930, 65000), 0, 1, 2, 6, 7, 908, 9, 10]
    samples = lead(b"".join(b"%d,%d\r\n" % pair for pair in zip(counters, WAVE, strict=False)))
    assert_array_equal(samples, [*WAVE[:73], NAN, NAN, NAN, *WAVE[73:75], NAN, *WAVE[76:78]])


def test_a_microsecond_column_is_kept_within_what_a_record_holds():
    stream = b"".join(b"%d,%d\r\n" % ((4000 * (n - 70)) % 2**32, v) for n, v in enumerate(WAVE))
    assert_array_equal(decode("ascii", stream)[1], [(4000 * (n - 70) % 2**31, v) for n, v in enumerate(WAVE)])


def test_a_column_that_only_looked_like_a_counter_costs_a_few_counted_lines():
    samples = lead(b"".join(b"%d,%d\r\n" % (v, min(n, 70)) for n, v in enumerate(WAVE)))
    assert_array_equal(samples, [*WAVE[:71], NAN, NAN, NAN, NAN, *WAVE[75:]])


def test_electrodes_that_flicker_at_the_start_do_not_hide_the_counter():
    lines = [b"!\r\n" if n < 20 or n == 22 else b"%d,%d\r\n" % (n, v) for n, v in enumerate(WAVE * 2)]
    assert_array_equal(lead(b"".join(lines))[23:], (WAVE * 2)[23:])


@pytest.mark.parametrize("line", [b"%d\r\n", b"ECG:%d\r\n", b"%d,7\r\n"])
def test_a_run_may_start_with_the_electrodes_off(line):
    _, counts, lead_off = decode("ascii", b"!\r\n" * 20 + b"".join(line % v for v in WAVE))
    assert lead_off == [True] * 20 + [False] * len(WAVE)
    assert_array_equal(counts[20:, 0], WAVE)


def test_ad8232_keeps_time_by_bytes():
    # 500 lines of `!` are 1500 bytes, which is 300 periods.
    _, counts, lead_off = decode("ad8232", b"500\r\n" * 10 + b"!\r\n" * 500 + b"600\r\n" * 10)
    assert lead_off == [False] * 10 + [True] * 300 + [False] * 10
    assert_array_equal(counts[310:, 0], 600)


def test_ad8232_puts_uneven_lines_on_an_even_grid():
    def wave(byte):
        return 511 + 511 * np.cos(byte / 150)

    stream = b""
    while len(stream) < 5000:
        stream += b"%d\r\n" % round(wave(len(stream)))
    assert {len(line) for line in stream.split()} == {1, 2, 3, 4}
    samples = lead(stream, "ad8232")
    assert len(samples) == pytest.approx(len(stream) / 5, abs=1)
    assert np.abs(samples - wave(5 * np.arange(len(samples))))[:-1].max() <= 1


def test_ad8232_on_a_fast_link_has_a_sample_for_each_line():
    decoder, counts, _ = decode("ad8232", b"1000\r\n1000\r\n9\r\n9\r\n9\r\n", baud=115200)
    assert_array_equal(counts[:, 0], [1000, 1000, 9, 9, 9])
    assert decoder.layout.channels[0].calibrated
