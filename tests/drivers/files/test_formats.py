import hdf5storage
import numpy as np
import pandas as pd
import pytest
import scipy.io

from drivers.source import SourceError
from streaming import detect_beats
from tests.drivers.files import formats
from tests.drivers.files.formats import FS, MV, UV
from tests.drivers.files.reading import read

VARIABLES = {"ecg": MV, "Fs": float(FS), "units": "mV"}
WRITERS = {
    "a.atc": lambda path: path.write_bytes(formats.atc_bytes(UV)),
    "a.mat": lambda path: scipy.io.savemat(path, VARIABLES, do_compression=True),
    "v4.mat": lambda path: scipy.io.savemat(path, VARIABLES, format="4"),
    "v73.mat": lambda path: hdf5storage.savemat(str(path), VARIABLES, store_python_metadata=False),
    "a.npy": lambda path: np.save(path, np.column_stack([formats.TIMES_S, MV])),
    "a.npz": lambda path: np.savez(path, **VARIABLES),
    "a.wav": lambda path: formats.write_wav(path, UV),
    "a.xlsx": lambda path: formats.write_xlsx(path, ECG=formats.table_rows()),
    "a.ods": lambda path: pd.DataFrame(formats.table_rows()).to_excel(path, header=False, index=False),
    "a.zip": lambda path: formats.write_zip(path, {"a.csv": formats.watch_csv()}),
}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("formats")
    for name, write in WRITERS.items():
        write(folder / name)
    formats.write_wfdb(folder)
    return folder


def assert_reads_as_wfdb(path, files):
    reading, reference = read(path), read(files / "rec")
    assert (reading.info.fs, reading.error, reading.warnings) == (FS, None, [])
    per_mv = 1000 if ".wav" in path.name else 1
    np.testing.assert_allclose(reading.lead, per_mv * reference.lead, atol=1e-9)
    assert reading.channel.calibrated == (".wav" not in path.name and ".npy" not in path.name)
    beats = detect_beats(reference.lead, FS)
    assert len(beats) > 10
    np.testing.assert_array_equal(detect_beats(reading.lead, FS), beats)


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_gives_the_samples_and_beats_of_wfdb(name, files):
    formats.require_reader(name)
    assert_reads_as_wfdb(files / name, files)


@pytest.mark.parametrize("name", ["a.atc", "a.npy", "a.wav", "a.xlsx", "a.zip"])
def test_and_so_it_does_when_packed(name, files, tmp_path):
    formats.require_reader(name)
    (tmp_path / name).write_bytes((files / name).read_bytes())
    packed = formats.gzipped(tmp_path / name)
    assert_reads_as_wfdb(
        formats.write_zip(tmp_path / f"{name}.zip", {packed.name: packed.read_bytes()}), files
    )


@pytest.mark.parametrize("name", ["a.atc", "a.mat", "v73.mat", "a.npy", "a.npz", "a.xlsx", "a.ods", "a.zip"])
def test_a_file_that_is_cut_short_gets_one_line(name, files, tmp_path):
    content = (files / name).read_bytes()
    (tmp_path / name).write_bytes(content[: len(content) // 2])
    with pytest.raises(SourceError, match=rf"^{name} is truncated or damaged[^\n]*\Z"):
        read(tmp_path / name)


def test_the_content_tells_the_format_whatever_the_name(files, tmp_path):
    for name in "a.atc", "a.wav", "a.npy":
        (tmp_path / "file.txt").write_bytes((files / name).read_bytes())
        assert len(read(tmp_path / "file.txt").lead) == len(UV)
    (tmp_path / "text.mat").write_text(formats.watch_csv(), encoding="utf-8")
    np.testing.assert_allclose(read(tmp_path / "text.mat").lead, MV)
