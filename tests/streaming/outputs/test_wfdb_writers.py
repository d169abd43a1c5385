"""Whatever is written here is read back by `wfdb`."""

import errno
import sys
from pathlib import Path

import numpy as np
import pytest
import wfdb
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.source import UNCALIBRATED, Channel
from streaming.outputs.recorder.annotations import AnnotationWriter
from streaming.outputs.recorder.signals import SignalWriter, _SignalFile

MV, ADU = Channel("ECG"), Channel("ECG", UNCALIBRATED)
WAVE = np.sin(np.arange(200) / 7)


def stored(folder, channels, *pieces, fs=250):
    writer = SignalWriter(folder, "raw", fs, channels)
    for piece in pieces:
        writer.append(np.array(piece, float).reshape(-1, len(channels)))
    writer.close()
    assert {path.stem for path in folder.iterdir()} == {"raw", *writer.kept_records}
    return wfdb.rdrecord(folder / "raw"), writer


@pytest.mark.parametrize(
    ("gain", "zero", "bits", "counts", "fmt"),
    [
        (200, 1024, 11, [0, 1024, 2047], "16"),
        (200, 1024, 11, [0, 5, 100_000], "32"),  # beyond the width that it stated
        (10.48, 0, 16, [32767, 1, -32768], "32"),  # the lower rail would read as missing in format 16
        (44739.242, 0, 24, [-(2**23), 1, 2**23 - 1], "32"),
        (-3.3, -70_000, None, [-5, 0, 5], "32"),
    ],
)
def test_a_known_grid_is_stored_as_its_counts(tmp_path, gain, zero, bits, counts, fmt):
    values = (np.array(counts) - zero) / gain
    record, _ = stored(tmp_path, [Channel("ECG", "mV", gain, zero, bits)], values[:2], [np.nan], values[2:])
    np.testing.assert_array_equal(record.p_signal[:, 0], np.insert(values, 2, np.nan))
    assert (record.fmt, record.adc_gain, record.baseline) == ([fmt], [gain], [zero])


@pytest.mark.parametrize(
    ("channel", "pieces", "tolerance"),
    [
        (MV, [WAVE.round(6) + 187.5], 1e-12),
        (MV, [WAVE, WAVE + 90_000], 1e-4),
        (ADU, [WAVE / 1000], 1e-9),
        (ADU, [np.zeros(50), (WAVE * 8e6).round(), [2**31 - 1]], 0),
        (ADU, [WAVE.round(2), (WAVE * 1e5).round(2)], 1e-10),
        (Channel("ECG", "mV", 200, 0, 12), [[0.005, 0.01], WAVE], 1e-6),  # leaves the grid that it stated
    ],
)
def test_an_unknown_grid_is_kept_whatever_its_range(tmp_path, channel, pieces, tolerance):
    record, writer = stored(tmp_path, [channel], *pieces)
    error = np.abs(record.p_signal[:, 0] - np.concatenate(pieces)).max()
    assert error <= tolerance
    assert (writer.unstorable, writer.blurred) == (0, False)


@pytest.mark.parametrize("wild", [1e8, 1e308])
def test_one_wild_value_is_counted_and_spoils_no_other(tmp_path, wild):
    volts = WAVE / 1000
    record, writer = stored(tmp_path, [ADU], volts, [*volts, wild])
    np.testing.assert_allclose(record.p_signal[:, 0], [*volts, *volts, np.nan], atol=1e-9)
    assert writer.unstorable == 1


def test_rounding_that_takes_detail_is_reported_and_the_earlier_record_is_kept(tmp_path):
    record, writer = stored(tmp_path, [ADU], WAVE / 1000, (WAVE * 8e6).round())
    assert writer.blurred
    np.testing.assert_allclose(
        wfdb.rdrecord(tmp_path / "raw_until_200").p_signal[:, 0], WAVE / 1000, atol=1e-9
    )
    assert writer.largest_rounding == pytest.approx(
        np.abs(record.p_signal[:200, 0] - WAVE / 1000).max(), 1e-3
    )


def test_the_closing_header_has_the_length_first_values_and_checksums(tmp_path):
    samples = np.column_stack([WAVE, WAVE[::-1] * 1000])
    stored(tmp_path, [MV, ADU], samples[:1] / 1e4, samples[1:], fs=192.3)
    record = wfdb.rdrecord(tmp_path / "raw", physical=False)
    assert (wfdb.rdheader(tmp_path / "raw").sig_len, record.fs) == (200, 192.3)
    assert record.init_value == record.d_signal[0].tolist()
    assert [total % 65536 for total in record.checksum] == record.calc_checksum()


@pytest.mark.parametrize("width", [2, 200])
def test_a_record_that_is_never_closed_is_whole_after_each_append(tmp_path, width):
    writer = SignalWriter(tmp_path, "raw", 250, [MV] * width)
    samples = np.tile(WAVE[:12, None].round(3), width)
    for count in range(3, 13, 3):
        writer.append(samples[count - 3 : count])
        np.testing.assert_array_equal(wfdb.rdrecord(tmp_path / "raw").p_signal, samples[:count])
        assert wfdb.rdheader(tmp_path / "raw").sig_len == (count if width == 2 else None)
    writer.close()


def test_names_and_units_cannot_break_the_header(tmp_path):
    channels = [Channel("a\nb\t#c", "µV (x)"), Channel("心電図", ""), Channel("1 Ableitung ä", "°C")]
    record, _ = stored(tmp_path, channels, [1, 2, 3])
    assert record.sig_name == ["a b #c", "channel 1", "1 Ableitung a"]
    assert record.units == ["uVx", "NU", "degC"]
    assert record.p_signal.tolist() == [[1, 2, 3]]


def test_the_record_is_whole_after_every_step_even_while_it_is_rescaled(tmp_path):
    """A kill between any two lines of the writer leaves what the disk holds at that moment."""
    pieces = [np.array([[3.0]]), np.array([[1.0], [np.nan]]), np.array([[0.5]]), np.array([[5e7]])]
    (folder := tmp_path / "run").mkdir()
    writer, moments = SignalWriter(folder, "raw", 250, [ADU]), {}

    def note_disk(frame, *_):
        if Path(frame.f_code.co_filename).name in ("signals.py", "files.py"):
            moments.setdefault(tuple((p.name, p.read_bytes()) for p in sorted(folder.iterdir())), appended)
            return note_disk
        return None

    appended, tracer = 0, sys.gettrace()
    sys.settrace(note_disk)
    try:
        for piece in pieces:
            writer.append(piece)
            appended += len(piece)
        writer.close()
    finally:
        sys.settrace(tracer)

    assert len(moments) > 15
    for number, (files, appended) in enumerate(moments.items()):
        (copy := tmp_path / str(number)).mkdir()
        for name, content in files:
            (copy / name).write_bytes(content)
        found = wfdb.rdrecord(copy / "raw").p_signal
        assert len(found) >= appended
        if appended or not np.isnan(found).all():
            np.testing.assert_array_equal(found, np.concatenate(pieces)[: len(found)])


@settings(max_examples=25)
@given(st.lists(st.sampled_from([1, 300, 1023, 1024, 65536, 2**31 - 1, 2**31, 2**32 + 5]), max_size=8))
def test_annotations_are_right_after_each_append_at_any_distance(tmp_path_factory, intervals):
    folder = tmp_path_factory.mktemp("run")
    samples = np.cumsum([0, *intervals]).tolist()
    writer = AnnotationWriter(folder / "raw.qrs")
    for count, sample in enumerate(samples):
        assert wfdb.rdann(str(folder / "raw"), "qrs").sample.tolist() == samples[:count]
        writer.add([sample])
    writer.close()
    found = wfdb.rdann(str(folder / "raw"), "qrs")
    assert (found.sample.tolist(), set(found.symbol)) == (samples, {"N"})


@pytest.mark.parametrize(("step", "gain"), [(1, 1), (0.004, 1000)])
def test_a_counter_that_grows_tenfold_is_stored_as_it_is_and_never_copied(tmp_path, step, gain):
    pieces = [np.round(step * (10.0**power + np.arange(5)), 3) for power in range(9)]
    writer = SignalWriter(tmp_path, "raw", 250, [ADU])
    files = set()
    for piece in [*pieces[:4], np.array([1e12]), *pieces[4:]]:  # two lines ran together
        writer.append(piece[:, None])
        files.add((tmp_path / "raw.dat").stat().st_ino)
    writer.close()
    record = wfdb.rdrecord(tmp_path / "raw")
    np.testing.assert_array_equal(record.p_signal[:, 0], np.insert(np.concatenate(pieces), 20, np.nan))
    assert (len(files), record.adc_gain, record.baseline, writer.unstorable) == (1, [gain], [0], 1)


def test_an_unsigned_counter_keeps_all_its_32_bits(tmp_path):
    pieces = [5, 2**31 - 1], [2**31, 2**32 - 2], [0, -3]
    record, _ = stored(tmp_path, [ADU], *pieces)
    np.testing.assert_array_equal(record.p_signal[:, 0], [5, 2**31 - 1, 2**31, 2**32 - 2, 0, np.nan])


def test_without_room_for_a_new_scale_the_record_goes_on_and_counts_what_does_not_fit(tmp_path, monkeypatch):
    store = _SignalFile.store

    def store_but_no_copy(file, frames):
        if file.path.name != "raw.dat":
            raise OSError(errno.ENOSPC, "No space left on device")
        store(file, frames)

    monkeypatch.setattr(_SignalFile, "store", store_but_no_copy)
    record, writer = stored(tmp_path, [Channel("ECG", "mV", 1, 0, 16)], [1, 2], [1e6, 3], [4])
    np.testing.assert_array_equal(record.p_signal[:, 0], [1, 2, np.nan, 3, 4])
    assert writer.unstorable == 1


def test_a_record_takes_a_new_scale_on_a_disk_that_has_no_links(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError(errno.EPERM, "Operation not permitted")

    monkeypatch.setattr(Path, "hardlink_to", refuse)
    assert stored(tmp_path, [ADU], [1], [0.5], [2])[0].p_signal[:, 0].tolist() == [1, 0.5, 2]
