import edfio
import numpy as np
import pytest

from drivers.files import edf
from drivers.source import SourceError
from tests.drivers.files.reading import microvolts, read

ECG = microvolts(200, 6).astype(float)


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(edf, "BLOCK_VALUES", 2000)


def write(path, labels=("EEG C3", "EKG"), bdf=False):
    signal, recording = (edfio.BdfSignal, edfio.Bdf) if bdf else (edfio.EdfSignal, edfio.Edf)
    signals = [
        signal(ECG * (i + 1) / 5, 200, label=label, physical_dimension="uV", physical_range=(-2000, 2000))
        for i, label in enumerate(labels)
    ]
    slow = signal(np.arange(6.0), 1, label="SpO2", physical_dimension="%")
    patient = edfio.Patient(name="Zoe_Martin")
    recording([*signals, slow], patient=patient, annotations=[edfio.EdfAnnotation(1, None, "up")]).write(path)
    return path


@pytest.mark.parametrize("bdf", [False, True])
def test_a_file_gives_what_edfio_gives_whatever_its_name(bdf, tmp_path):
    path = write(tmp_path / "night.rec", bdf=bdf)
    reading = read(path)
    signal = (edfio.read_bdf if bdf else edfio.read_edf)(path).signals[1]
    assert (reading.info.fs, reading.info.length, reading.channel.name) == (200, 1200, "EKG")
    np.testing.assert_array_equal(reading.lead, signal.data * 1e-3)
    counts = reading.lead * reading.channel.counts_per_unit + reading.channel.zero_count
    np.testing.assert_allclose(counts, 2 * signal.digital.astype(int), atol=1e-6)
    assert "Martin" not in repr(reading.info)


def with_onsets(path, *onsets):
    """Makes the file discontinuous, with these times for its last records."""
    content = path.read_bytes().replace(b"DF+C", b"DF+D")
    for record, onset in zip(range(5, 0, -1), reversed(onsets), strict=False):
        new = b"+%s\x14\x14" % onset
        content = content.replace((b"+%d\x14\x14" % record).ljust(len(new), b"\0"), new, 1)
    path.write_bytes(content)
    return path


@pytest.mark.parametrize("bdf", [False, True])
def test_the_pauses_of_a_discontinuous_file_are_gaps(bdf, tmp_path):
    whole = read(write(tmp_path / "a.edf", bdf=bdf)).lead
    reading = read(with_onsets(tmp_path / "a.edf", b"6.5", b"7.5", b"9"))
    expected = np.concatenate([whole[:600], [np.nan] * 700, whole[600:1000], [np.nan] * 100, whole[1000:]])
    np.testing.assert_array_equal(reading.lead, expected)


@pytest.mark.parametrize("onset", [b"2", b"9999999"])
def test_an_impossible_onset_ends_the_reading(onset, tmp_path):
    reading = read(with_onsets(write(tmp_path / "a.edf"), onset))
    assert len(reading.lead) == 1000 and "damaged after 5 s" in reading.error


def test_a_cut_file_gives_its_whole_records(tmp_path):
    path = write(tmp_path / "a.edf")
    content = path.read_bytes()
    path.write_bytes(content[:-100])
    reading = read(path)
    assert len(reading.lead) == 1000 and "after 5 of 6" in reading.error

    path.write_bytes(content[:236] + b"-1      " + content[244:-100])  # as a recorder leaves it while writing
    reading = read(path)
    assert len(reading.lead) == 1000 and reading.error is None

    for size in (0, 100, 300, 1200):
        path.write_bytes(content[:size])
        with pytest.raises(SourceError, match="EDF header"):
            read(path)


def test_fetal_takes_the_abdominal_leads_and_never_the_scalp(tmp_path):
    path = write(tmp_path / "a.edf", ["Direct_1", "Abdomen_1", "Abdomen_2"])
    reading = read(path, fetal=True)
    assert (
        reading.info.leads == (1, 2) and "abdominal leads 'Abdomen_1', 'Abdomen_2'" in reading.info.notes[0]
    )
    assert read(path, fetal=True, leads=["Abdomen_2"]).info.leads == (2,)
    assert read(write(path, ["Direct", "ch1", "ch2"]), fetal=True).info.leads == (1, 2)


@pytest.mark.parametrize(
    ("name", "listed"),
    [
        ("short_psg.bdf", "0 'EEG Fpz-Cz'"),
        ("test_subsecond.edf", "0 'Fp1'"),
        ("SC4001EC-Hypnogram.edf", "no signal"),
    ],
)
def test_sample_files_without_an_ecg_say_what_they_hold(name, listed, data):
    with pytest.raises(SourceError, match=f"holds no ECG.*{listed}"):
        read(data / "formats" / name)


@pytest.mark.parametrize(
    ("name", "load"), [("short_psg.bdf", edfio.read_bdf), ("test_subsecond.edf", edfio.read_edf)]
)
def test_their_channels_can_still_be_asked_for(name, load, data):
    path = data / "formats" / name
    np.testing.assert_array_equal(read(path, leads=[0]).lead, load(path).signals[0].data * 1e-3)


def by_hand(path, pad=b" ", **changes):
    """Four records of a sine of 200 counts, which are 1 mV."""
    general = {"version": "0", "patient": "X", "recording": "X", "date": "01.01.20", "time": "00.00.00"}
    general |= {"size": "512", "kind": "", "records": "4", "record_s": "0.5", "signals": "1"}
    signal = {"label": "ECG", "transducer": "", "unit": "mV", "low": "-1.5", "high": "1.5"}
    signal |= {"least": "-300", "most": "300", "filters": "", "samples": "125", "reserved": ""}
    widths = (8, 80, 80, 8, 8, 8, 44, 8, 8, 4, 16, 80, 8, 8, 8, 8, 8, 80, 8, 32)
    fields = zip((general | signal | changes).values(), widths, strict=True)
    counts = np.rint(200 * np.sin(np.arange(500) / 8)).astype("<i2")
    path.write_bytes(b"".join(text.encode().ljust(width, pad) for text, width in fields) + counts.tobytes())
    return counts / 200


@pytest.mark.parametrize(
    "changes",
    [
        {"pad": b"\0"},
        {"label": "ECG\0junk", "unit": "mV\0\x07", "samples": "125\0 9"},
        {"low": "-1,5", "high": "1,500", "record_s": "0,5"},
        {"low": "-1,5E3", "high": "1.5e+03", "unit": "µV"},
        {"least": "-300.0", "most": "+300,00", "samples": "125.0"},
        {"low": "1.5", "high": "-1.5", "least": "300", "most": "-300"},
        {"date": "2020-1-1", "time": "", "size": "", "records": "", "patient": "Zoé\r\n"},
        {"size": "256", "records": "unknown"},
    ],
    ids=lambda changes: " ".join(changes),
)
def test_a_header_as_programs_really_write_it(changes, tmp_path):
    path = tmp_path / ("night.edf" if "patient" in changes else "night")
    expected = by_hand(path, **changes)
    reading = read(path)
    assert (reading.info.fs, reading.channel.name, reading.channel.unit) == (250, "ECG", "mV")
    np.testing.assert_allclose(reading.lead, expected, atol=1e-12)


def test_records_beyond_the_headers_count_are_told(tmp_path):
    by_hand(tmp_path / "a.edf", records="3")
    assert "counts 3 data records" in read(tmp_path / "a.edf").info.notes[0]
