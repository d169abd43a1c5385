import os

import hdf5storage
import numpy as np
import pytest
import scipy.io

from drivers.files import isolation, open_recording
from drivers.files.arrays import variables
from drivers.source import SourceError
from tests.drivers.files.formats import FS, MV, TIMES_S, UV, write_wfdb
from tests.drivers.files.reading import drain, read

NOISE = np.random.default_rng(0).normal(size=len(UV))


@pytest.fixture
def mat(tmp_path, monkeypatch):
    """Saves variables. They are parsed in this process, to save starting another."""
    monkeypatch.setattr(variables, "parse_apart", lambda parse, path, folder, _: parse(path, folder))

    def save(content, write=scipy.io.savemat):
        write(str(tmp_path / "a.mat"), content)
        return tmp_path / "a.mat"

    return save


@pytest.mark.parametrize(
    "array",
    [
        UV.astype(">i2"),
        UV[None, :, None],
        np.stack([NOISE, UV]),
        np.asfortranarray(np.column_stack([NOISE, UV])),
        np.rec.fromarrays([NOISE, UV], names="resp,ecg"),
    ],
)
def test_an_array_of_any_layout(array, tmp_path):
    np.save(tmp_path / "a.npy", array)
    np.testing.assert_allclose(read(tmp_path / "a.npy", fs=FS, unit="uV").lead, MV)


def test_a_column_of_times_gives_the_rate_and_the_gaps(tmp_path):
    np.save(tmp_path / "a.npy", np.delete(np.column_stack([TIMES_S, MV]), np.s_[1000:1100], axis=0))
    reading, expected = read(tmp_path / "a.npy"), MV.copy()
    expected[1000:1100] = np.nan
    np.testing.assert_array_equal(reading.lead, expected)
    assert reading.info.fs == FS


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (MV, "give the rate with --fs"),
        (np.zeros(0), "no samples"),
        (MV * 1j, "not of real numbers"),
        (np.zeros((4, 100, 12)), "shape"),
        (np.zeros((600, 700), np.int8), "limit is 512"),
        (np.array([{"ecg": 1}]), "Python objects"),
    ],
)
def test_an_array_that_is_no_recording(array, cause, tmp_path):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(SourceError, match=cause):
        read(tmp_path / "a.npy")


@pytest.mark.parametrize("write", [scipy.io.savemat, hdf5storage.savemat])
@pytest.mark.parametrize(
    "content",
    [
        {"rec": {"data": MV, "sampling_rate": FS, "unit": "mV"}, "fs": 99.0},
        {"t": TIMES_S, "x": MV, "units": "mV", "r_peaks": np.arange(100) * 30},
        {"resp": NOISE, "ecg_uV": UV, "fs": FS},
        {"acc": NOISE[:500], "ECG": MV[:, None], "fs": FS, "units": "mV"},
        {
            "data": np.column_stack([NOISE, MV]),
            "labels": np.array(["Resp", "ECG100C"], object),
            "units": np.array(["Volts", "mV"], object),
            "isi": 1000 / FS,
            "isi_units": "ms",
        },
    ],
)
def test_the_signal_its_rate_and_its_unit_are_found_among_the_variables(content, write, mat):
    reading = read(mat(content, write))
    np.testing.assert_allclose(reading.lead, MV)
    assert (reading.info.fs, reading.channel.calibrated) == (FS, True)


def test_several_signals_are_listed_and_picked(mat):
    path = mat({"rest": {"x": NOISE[:999], "fs": 100}, "run": {"x": MV, "fs": FS}})
    with pytest.raises(SourceError, match=r"--pick.*0 'rest.x', 1 'run.x'"):
        read(path)
    reading = drain(open_recording(path, pick="run"))
    np.testing.assert_array_equal(reading.lead, MV)
    assert reading.info.fs == FS


def test_labcharts_channels_are_not_read_as_one(mat):
    ends = {"datastart": [[1], [1000]], "dataend": [[999], [999 + len(MV)]], "samplerate": [[100], [FS]]}
    reading = read(mat({"data": np.append(NOISE[:999], MV), "titles": ["Pulse", "ECG"], **ends}))
    np.testing.assert_array_equal(reading.lead, MV)
    assert reading.info.fs == FS


def test_a_header_of_the_same_name_claims_only_its_own_signal_file(mat, tmp_path):
    write_wfdb(tmp_path, "a")
    np.testing.assert_array_equal(read(mat({"x": -MV, "fs": FS})).lead, -MV)


def test_a_file_that_unpacks_beyond_the_limit_is_refused(tmp_path, monkeypatch):
    if not hasattr(os, "sched_getaffinity"):
        pytest.skip("only Linux limits a process's memory")
    monkeypatch.setattr(isolation, "MOST_MEMORY_BYTES", 400 << 20)
    scipy.io.savemat(tmp_path / "a.mat", {"x": MV})
    content = bytearray((tmp_path / "a.mat").read_bytes())
    size_at = content.index(MV.tobytes()) - 4
    content[size_at : size_at + 4] = (1 << 30).to_bytes(4, "little")
    (tmp_path / "a.mat").write_bytes(content)
    with pytest.raises(SourceError, match="over 400 MiB to unpack, the limit"):
        read(tmp_path / "a.mat")


def test_damage_that_crashes_the_parser_is_one_line_too(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"x": MV})
    content = bytearray((tmp_path / "a.mat").read_bytes())
    content[content.index(MV.tobytes()) - 8] = 0  # the type of the numbers
    (tmp_path / "a.mat").write_bytes(content)
    with pytest.raises(SourceError, match="truncated or damaged"):
        read(tmp_path / "a.mat")
