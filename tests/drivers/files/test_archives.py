import gzip
import tempfile
from pathlib import Path

import numpy as np
import pytest

from drivers.files import open_recording
from drivers.files.archives import limits
from drivers.source import SourceError
from streaming.cli import main
from tests.drivers.files.formats import MV, UV, atc_bytes, gzipped, watch_csv, write_wfdb, write_zip
from tests.drivers.files.reading import drain, read

STORED_RUN = Path(__file__).parents[2] / "streaming" / "outputs" / "format_1"


@pytest.fixture(autouse=True)
def nothing_is_left_behind(tmp_path_factory, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(folder := tmp_path_factory.mktemp("temporary")))
    yield
    assert not list(folder.iterdir())


def health_export(path, days):
    route = '<?xml version="1.0"?>' + '<trkpt lon="13.404954" lat="52.520008"/>' * 500
    files = {f"electrocardiograms/ecg_2024-03-{day:02}.csv": watch_csv(UV + day) for day in days}
    files |= {"export.xml": route, "workout-routes/route_2024-03-01.gpx": route, "README.txt": "Version 2"}
    files = {f"apple_health_export/{name}": content for name, content in files.items()}
    return write_zip(path, files | {"__MACOSX/._ecg.csv": watch_csv(), "empty/": ""})


def test_the_only_recording_in_a_health_export_needs_no_choice(tmp_path):
    reading = read(health_export(tmp_path / "export.zip", [5]))
    np.testing.assert_allclose(reading.lead, MV + 0.005, atol=1e-12)
    assert reading.info.name == "ecg_2024-03-05.csv"
    assert "Martin" not in repr(reading.info)


def test_several_are_listed_in_full_and_picked_by_number_or_name(tmp_path, capsys):
    path = health_export(tmp_path / "export.zip", range(1, 31))
    assert main(["replay", str(path)]) == 1
    cause, *listed = capsys.readouterr().err.splitlines()
    assert "holds 30 recordings; give --pick" in cause
    assert len(listed) == 30 and listed[11].split()[0] == "11" and "2024-03-12" in listed[11]
    for pick in 11, "2024-03-12", "ecg_2024-03-12.csv":
        np.testing.assert_allclose(drain(open_recording(path, pick=pick)).lead, MV + 0.012, atol=1e-12)
    for pick in 30, "2024-04", "2024-03", [11, "more"]:
        with pytest.raises(SourceError, match="--pick"):
            open_recording(path, pick=pick)


def test_picks_go_from_the_outside_in(tmp_path):
    inner = health_export(tmp_path / "inner.zip", [1, 2]).read_bytes()
    for others, pick in ({}, 1), ({"a.atc": atc_bytes(UV)}, ["inner", 1]):
        path = write_zip(tmp_path / "outer.zip", {"inner.zip": inner, **others})
        assert drain(open_recording(path, pick=pick)).info.name == "ecg_2024-03-02.csv"


def test_a_wfdb_record_counts_once_and_brings_its_files(tmp_path):
    write_wfdb(tmp_path)
    files = {f"db/{path.name}": path.read_bytes() for path in tmp_path.iterdir()}
    np.testing.assert_array_equal(read(write_zip(tmp_path / "db.zip", files)).lead, MV)
    np.testing.assert_array_equal(read(gzipped(tmp_path / "rec.dat")).lead, MV)
    np.testing.assert_array_equal(read(gzipped(tmp_path / "rec.hea")).lead, MV)


@pytest.mark.parametrize("folder", ["", "night\\"])
def test_a_stored_run(folder, tmp_path):
    path = write_zip(tmp_path / "a.zip", {folder + p.name: p.read_bytes() for p in STORED_RUN.iterdir()})
    reading, plain = read(path), read(STORED_RUN)
    np.testing.assert_array_equal(reading.samples, plain.samples)
    assert (reading.info.leads, reading.info.name) == (plain.info.leads, folder.strip("\\") or "a")


def test_a_name_leads_nowhere_outside_the_temporary_folder(tmp_path):
    assert read(write_zip(tmp_path / "a.zip", {"../a.atc": atc_bytes(UV)})).info.name == "a.atc"


def test_a_changed_byte_is_noticed(tmp_path):
    (tmp_path / "a.atc").write_bytes(atc_bytes(UV))
    for path in write_zip(tmp_path / "a.zip", {"a.csv": watch_csv()}), gzipped(tmp_path / "a.atc"):
        content = bytearray(path.read_bytes())
        content[len(content) // 2] ^= 4
        path.write_bytes(content)
        with pytest.raises(SourceError, match="truncated or damaged"):
            read(path)


def test_what_grows_too_much_is_refused_as_it_is_opened(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "ALWAYS_ALLOWED_BYTES", 2 << 20)
    flat = b"0\n" * (2 << 20)
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(flat))
    books = write_zip(tmp_path / "a.xlsx", {"xl/workbook.xml": flat})
    for path in tmp_path / "a.csv.gz", write_zip(tmp_path / "a.zip", {"a.csv": flat}), books:
        with pytest.raises(SourceError, match="over 500 times its size, the limit"):
            open_recording(path, fs=250)


def test_what_is_too_large_or_too_deep_is_refused(tmp_path, monkeypatch):
    (path := tmp_path / "a.atc").write_bytes(atc_bytes(UV))
    for _ in range(4):
        path = gzipped(path)
    with pytest.raises(SourceError, match="within 3 other archives, the limit"):
        read(path)
    monkeypatch.setattr(limits, "MOST_BYTES", 5000)
    (tmp_path / "a.atc").write_bytes(atc_bytes(UV))
    for path in write_zip(tmp_path / "a.zip", {"a.atc": atc_bytes(UV)}), gzipped(tmp_path / "a.atc"):
        with pytest.raises(SourceError, match="MiB, the limit"):
            read(path)


@pytest.mark.parametrize("files", [{}, {"a.pdf": "%PDF-1.7", "b.txt": "Dear reader"}])
def test_an_archive_with_no_recording(files, tmp_path):
    with pytest.raises(SourceError, match="holds no recording"):
        read(write_zip(tmp_path / "a.zip", files))
