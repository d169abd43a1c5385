from itertools import islice

import numpy as np
import pytest
import wfdb

from drivers.files import open_recording, wfdb_segment
from drivers.source import SourceError
from tests.drivers.files.reading import microvolts, read

COUNTS = np.column_stack([microvolts(250, 4), -microvolts(250, 4) // 2, np.arange(1000)])


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(wfdb_segment, "BLOCK_VALUES", 1001)


def write(
    folder,
    name="rec",
    counts=COUNTS,
    names=("II", "V5", "ABP"),
    units=("mV", "uV", "mmHg"),
    fmt="16",
    gain=200,
):
    width = counts.shape[1]
    scale = {"adc_gain": [gain] * width, "baseline": [3] * width, "fmt": [fmt] * width}
    wfdb.wrsamp(name, 250, list(units[:width]), list(names), d_signal=counts, write_dir=str(folder), **scale)
    return folder / f"{name}.hea"


@pytest.mark.parametrize(
    "name", ["310derive", "a103l", "a103l-no-len", "mixedsignals", "test01_00s", "test01_00s_skew", "v102s"]
)
def test_sample_records_give_what_wfdb_gives(name, data):
    record = wfdb.rdrecord(str(data / "formats" / name), smooth_frames=False)
    reading = read(data / "formats" / name)
    assert reading.info.fs == record.fs * record.samps_per_frame[0]
    assert reading.info.leads == (0,) and reading.info.length == len(record.e_p_signal[0])
    for channel, values in zip(reading.info.channels, reading.samples.T, strict=True):
        np.testing.assert_array_equal(values, record.e_p_signal[record.sig_name.index(channel.name)])


def test_a_lead_brings_the_channels_of_its_own_rate(data):
    path = data / "formats" / "mixedsignals"
    reading = read(path, leads=["pleth"])
    assert [channel.name for channel in reading.info.channels] == ["ABP", "Pleth"]
    assert "not read or stored" in reading.info.notes[0] and "'Resp' at 62.47" in reading.info.notes[0]
    with pytest.raises(SourceError, match="differ in rate"):
        read(path, leads=["II", "ABP"])


@pytest.mark.parametrize("suffix", ["", ".hea", ".dat"])
def test_voltages_come_in_millivolts_on_the_adc_grid(suffix, tmp_path):
    write(tmp_path)
    reading = read(tmp_path / f"rec{suffix}", leads=["v5", "0"])
    assert reading.info.leads == (1, 0)
    assert [channel.unit for channel in reading.info.channels] == ["mV", "mV", "mmHg"]
    np.testing.assert_allclose(reading.lead, (COUNTS[:, 1] - 3) / 200 / 1000)
    for channel, values, counts in zip(reading.info.channels, reading.samples.T, COUNTS.T, strict=True):
        np.testing.assert_allclose(values * channel.counts_per_unit + channel.zero_count, counts, atol=1e-9)


def test_a_micro_sign_in_the_header_is_not_lost(tmp_path):
    header = write(tmp_path)
    header.write_bytes(header.read_bytes().replace(b"/uV", "/µV".encode()))
    assert read(header, leads=["V5"]).channel.counts_per_unit == 200_000


def test_first_differences_add_up_across_chunks(tmp_path):
    steps = np.random.default_rng(0).integers(-100, 100, 3000).astype(np.int8)
    steps.tofile(tmp_path / "rec.dat")
    (tmp_path / "rec.hea").write_text("rec 1 250 3000\nrec.dat 8 100/mV 12 0 50 0 0 ECG\n")
    np.testing.assert_array_equal(read(tmp_path / "rec").lead, (50 + np.cumsum(steps, dtype=int)) / 100)


def test_segments_are_joined_by_signal_name_with_their_gaps(tmp_path):
    write(tmp_path, "a", COUNTS[:, :2], ("II", "V"), ("mV", "mV"))
    write(tmp_path, "b", COUNTS[:, :1], ("V",), gain=50)
    (tmp_path / "lay.hea").write_text("lay 2 250 0\n~ 0 200/mV 16 0 0 0 0 II\n~ 0 200/mV 16 0 0 0 0 V\n")
    (tmp_path / "all.hea").write_text("all/4 2 250 2700\nlay 0\na 1000\n~ 700\nb 1000\n")
    (tmp_path / "twice.hea").write_text("twice/2 2 250 2000\na 1000\na 1000\n")
    for name in ("all", "twice"):
        np.testing.assert_array_equal(
            read(tmp_path / name).samples, wfdb.rdrecord(str(tmp_path / name)).p_signal
        )


@pytest.mark.parametrize(("fmt", "size", "good"), [("16", 4001, 666), ("212", 3000, 666), ("212", 0, 0)])
def test_a_truncated_record_gives_its_good_samples_first(fmt, size, good, tmp_path):
    header = write(tmp_path, fmt=fmt)
    signal = header.with_suffix(".dat")
    signal.write_bytes(signal.read_bytes()[:size])
    reading = read(header)
    np.testing.assert_array_equal(reading.lead, (COUNTS[:good, 0] - 3) / 200)
    assert f"truncated or damaged: its signal ends after {good} of 1000" in reading.error


def test_a_truncated_flac_record_gives_its_good_samples_first(tmp_path):
    counts = microvolts(250, 60)[:, None]
    header = write(tmp_path, counts=counts, names=["II"], fmt="516")
    signal = header.with_suffix(".dat")
    signal.write_bytes(signal.read_bytes()[: signal.stat().st_size * 2 // 3])
    reading = read(header)
    assert len(reading.lead) > len(counts) / 2 and "truncated" in reading.error
    np.testing.assert_array_equal(reading.lead, (counts[: len(reading.lead), 0] - 3) / 200)


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ("", "not a valid WFDB header"),
        ("<html>404</html>", "not a valid WFDB header"),
        ("rec 0 250", "no signal channels"),
        ("rec 2 250 9\nrec.dat 16", "each of its 2 signals"),
        ("rec 1 250 9\ngone.dat 16", "gone.dat is missing"),
        ("rec 1 250 9\nrec.dat 99", "format 99"),
        ("rec 1 0 9\nrec.dat 16", "rate of 0 Hz"),
        ("rec 9999 250", "limit is 512"),
        ("rec/1 1 250 9\nrec 9", "segments of its own"),
        ("rec 1 250 9\nrec.dat 16 200/mmHg 16 0 0 0 0 ABP", "no ECG .* 0 'ABP'"),
    ],
)
def test_a_bad_header_is_refused_with_its_cause(header, cause, tmp_path):
    write(tmp_path).write_text(header + "\n")
    with pytest.raises(SourceError, match=cause):
        read(tmp_path / "rec")


def test_users_mistakes_are_named(tmp_path):
    header = write(tmp_path)
    for path, options, cause in [
        (tmp_path / "absent", {}, "there is no file"),
        (tmp_path, {}, "not a stored run"),
        ("s3://bucket/rec", {}, "only local files"),
        (header, {"leads": ["V9"]}, "no lead 'V9'; give --lead one of 0 'II', 1 'V5', 2 'ABP'"),
        (header, {"leads": ["3"]}, "no lead '3'"),
        (header, {"fs": float("nan")}, "--fs"),
        (header, {"separator": ";"}, "not a text table"),
    ]:
        with pytest.raises(SourceError, match=cause):
            read(path, **options)


SINE = np.rint(200 * np.sin(np.arange(1000) / 8)).astype("<i2")


def by_hand(folder, header, counts=SINE, encoding="utf-8"):
    counts.tofile(folder / "rec.dat")
    (folder / "rec.hea").write_text(header + "\n", encoding=encoding)
    return folder / "rec.hea"


@pytest.mark.parametrize(
    ("record", "signal"),
    [
        ("rec 1 2.5e2 1000", "rec.dat 16 200 16 0 0 0 0 ECG"),
        ("rec 1 +25E+1/1e3(0.5) 1e3", "rec.dat 16 2e2/mV 16 0 0 0 0 ECG"),
        ("rec 1 250. 1000", "rec.dat 16 2E+05(0)/V 16 0 0 0 0 ECG"),
        ("rec 1", "rec.dat 16x1+0 .2(0.0)/uV 16 0 0 0 0 ECG"),
        ("rec 1 250 1000 2014-05-08 05:05:15 ", "rec.dat 16 200/mV 16 0 -127 0 0 ECG "),
        ("rec 1 250 1000 25:61:00 0/0/0", "rec.dat 16 200/mV 16 0 NaN 0x1F 0 ECG"),
        ("\ufeff# Übung\r\n\r\nmy-rec.v2\t1\t250\t0\r", "rec.dat\t16\t200\tECG\r\nanother.dat 16"),
        ("rec 1 250 unknown", "/db1/data0/rec.dat 16 200 12 0 ECG"),
    ],
)
def test_any_spelling_of_a_header_gives_the_same_samples(record, signal, tmp_path):
    folder = tmp_path / "night [1]"
    folder.mkdir()
    reading = read(by_hand(folder, f"{record}\n{signal}"))
    assert (reading.info.fs, reading.channel.name, reading.channel.unit) == (250, "ECG", "mV")
    np.testing.assert_allclose(reading.lead, SINE / 200)


@pytest.mark.parametrize("scale", ["", "0 12 0 0 0 0 ECG", "0.0(0)/mV", "ECG"])
def test_a_signal_without_a_gain_is_uncalibrated(scale, tmp_path):
    reading = read(by_hand(tmp_path, f"rec 1 250\nrec.dat 16 {scale}"))
    assert not reading.channel.calibrated and "uncalibrated" in reading.info.notes[0]
    np.testing.assert_array_equal(reading.lead, SINE)


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
def test_each_channel_has_its_own_unit(encoding, tmp_path):
    header = "rec 2 250\nrec.dat 16 1/µV 16 0 0 0 0 Dérivation\nrec.dat 16 200/V 16 0 0 0 0 Battery"
    reading = read(by_hand(tmp_path, header, encoding=encoding), leads=["Dérivation"])
    np.testing.assert_allclose(reading.samples, SINE.reshape(-1, 2) * [1e-3, 5])


@pytest.mark.parametrize("null", ["~ 0", "rec.nul 0"])
def test_a_null_signal_keeps_its_place_and_is_not_the_lead(null, tmp_path):
    path = by_hand(tmp_path, f"rec 2 250 1000\n{null} 200 16 0 0 0 0 I\nrec.dat 16 200 16 0 0 0 0 II")
    reading = read(path)
    np.testing.assert_array_equal(reading.samples, np.column_stack([np.full(1000, np.nan), SINE / 200]))
    assert reading.info.leads == (1,)
    with pytest.raises(SourceError, match="no samples"):
        read(path, leads=["I"])


def test_a_skew_counts_frames_and_differences_start_from_the_adc_zero(tmp_path):
    steps = np.random.default_rng(0).integers(-100, 100, 3000).astype(np.int8)
    reading = read(by_hand(tmp_path, "rec 1 125\nrec.dat 8x2:7 100 10 50", steps))
    np.testing.assert_array_equal(reading.lead, [*np.cumsum(steps, dtype=int)[14:] / 100, *[np.nan] * 14])


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        (f"rec 1 250 1000\nrec.dat 16:{10**12} 200", "skew"),
        (f"rec 1 250 {10**13}\nrec.dat 8:{10**12} 200", "skew"),
        (f"rec/2 1 250\npart 1000\n~ {10**12}", "24 hours"),
        ("rec/99 1 250\npart 1000" + "\n~ 20000000" * 98, "24 hours"),
        (f"rec/2 1 250\npart 1000\nnull {10**12}", "24 hours"),
        (f"rec 1 250 {10**12}\n~ 0 200", "no ECG"),
    ],
    ids=range(6),
)
def test_an_absurd_skew_or_gap_is_refused_before_it_is_filled(header, cause, tmp_path):
    (tmp_path / "part.hea").write_text("part 1 250 1000\nrec.dat 16 200\n")
    (tmp_path / "null.hea").write_text("null 1 250\n~ 0 200\n")
    with pytest.raises(SourceError, match=cause), open_recording(by_hand(tmp_path, header)) as source:
        list(islice(source.blocks(), 3))


def test_a_segment_without_a_gain_is_not_mixed_with_millivolts(tmp_path):
    (tmp_path / "a.hea").write_text("a 1 250 1000\nrec.dat 16 200\n")
    (tmp_path / "b.hea").write_text("b 1 250 1000\nrec.dat 16 0\n")
    reading = read(by_hand(tmp_path, "rec/2 1 250\na 1000\nb 1000"))
    np.testing.assert_array_equal(reading.lead, [*SINE / 200, *[np.nan] * 1000])
    assert "missing in b" in reading.warnings[0]


def test_a_counter_is_not_taken_for_the_ecg(tmp_path):
    counts = np.column_stack([np.arange(1000) % 256, COUNTS[:, 0]])
    assert read(write(tmp_path, counts=counts, names=("n", "value"), units=("adu", "adu"))).info.leads == (1,)
