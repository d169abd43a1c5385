import json

import numpy as np
import pytest

from drivers.files import wfdb_segment
from drivers.source import Block, Channel, SourceError
from streaming.outputs.recorder import Recorder
from streaming.run import run_stream
from tests.drivers.files.reading import microvolts, read
from tests.streaming.outputs.runs import Scripted

COUNTS = np.column_stack([microvolts(250, 4), -microvolts(250, 4)]).astype("<i2")


@pytest.fixture
def killed_run(tmp_path, monkeypatch):
    """Written by hand, as a kill leaves it: no length, half a frame, and an event that has not ended."""
    monkeypatch.setattr(wfdb_segment, "BLOCK_VALUES", 500)
    (tmp_path / "raw.hea").write_text(
        "raw 2 250\n" + "".join(f"raw.dat 16 1000/mV 16 0 0 0 0 {n}\n" for n in "AB")
    )
    (tmp_path / "raw.dat").write_bytes(COUNTS.tobytes() + b"\x01\x02\x03")
    (tmp_path / "summary.json").write_text(json.dumps({"format_version": 1, "leads": [1], "ended": None}))
    (tmp_path / "events.csv").write_text("kind,start,end\ngap,5,9\nlead_off,200,300\nlead_off,900,\nlead_o")
    return tmp_path


def test_a_killed_run_gives_its_samples_its_leads_and_its_lead_off_spells(killed_run):
    reading = read(killed_run)
    assert (reading.info.leads, reading.error) == ((1,), None)
    np.testing.assert_array_equal(reading.samples, COUNTS / 1000)
    assert np.flatnonzero(reading.lead_off).tolist() == [*range(200, 300), *range(900, 1000)]
    assert read(killed_run, leads=["A"]).info.leads == (0,)


def test_the_record_alone_is_enough(killed_run):
    (killed_run / "summary.json").write_text("{")
    (killed_run / "events.csv").unlink()
    np.testing.assert_array_equal(read(killed_run).samples, COUNTS / 1000)


def test_a_newer_format_is_refused(killed_run):
    (killed_run / "summary.json").write_text('{"format_version": 2}')
    with pytest.raises(SourceError, match="upgrade"):
        read(killed_run)


@pytest.mark.parametrize("part", ["", "raw.hea", "raw.dat", "clean.hea"])
def test_a_run_and_its_records_know_its_lead_and_the_full_names(part, tmp_path):
    channels = (Channel("ECG"), Channel("Отведение"))
    run_stream(Scripted([Block(COUNTS / 1000)], channels=channels, leads=(1,)), Recorder(tmp_path))
    assert read(tmp_path / part).channel.name == "Отведение"
    assert read(tmp_path / part, leads=["отведение"]).channel.name == "Отведение"
