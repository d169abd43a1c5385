import numpy as np
import pytest
from scipy.io import wavfile

from drivers.source import SourceError
from drivers.synthetic import synthetic_ecg
from streaming import detect_beats
from tests.drivers.files.formats import FS, MV, UV, write_wav
from tests.drivers.files.reading import read


@pytest.mark.parametrize(("width", "counts"), [(1, UV // 20), (2, UV), (3, UV * 999), (4, UV * 99_999)])
def test_whole_numbers_stay_as_they_are(width, counts, tmp_path):
    reading = read(write_wav(tmp_path / "a.wav", counts, 10_000, width))
    np.testing.assert_array_equal(reading.lead, counts)
    assert (reading.info.fs, reading.channel.bits, reading.channel.calibrated) == (10_000, 8 * width, False)


def test_floats(tmp_path):
    wavfile.write(tmp_path / "a.wav", FS, MV.astype(np.float32))
    np.testing.assert_array_equal(read(tmp_path / "a.wav").lead, MV.astype(np.float32))


def test_a_sound_cards_rate_is_lowered_and_the_ecgs_wire_is_found(tmp_path):
    signal, r_peaks = synthetic_ecg(7.5, 44_100)
    counts = np.random.default_rng(0).normal(0, 40, (len(signal), 2))
    counts[:, 1] += 8000 * signal + 3000 * np.sin(2 * np.pi * 15_010 / 44_100 * np.arange(len(signal)))
    reading = read(write_wav(tmp_path / "a.wav", counts.astype(int), 44_100))
    assert (reading.info.fs, reading.info.leads, len(reading.lead)) == (1000, (1,), 7500)
    assert "resampled from 44100 Hz" in reading.info.notes[-1]
    np.testing.assert_allclose(detect_beats(reading.lead, 1000) / 1000, r_peaks / 44_100, atol=0.005)


@pytest.mark.parametrize("size", [bytes(4), b"\xff" * 4, b"\xff\xff\xff\x7f"])
def test_a_recorder_that_was_killed_loses_nothing(size, tmp_path):
    content = write_wav(tmp_path / "a.wav", UV).read_bytes()
    (tmp_path / "a.wav").write_bytes(content[:4] + size + content[8:40] + size + content[44:])
    reading = read(tmp_path / "a.wav")
    np.testing.assert_array_equal(reading.lead, UV)
    assert reading.error is None


def test_a_cut_file_gives_its_samples_and_then_an_error(tmp_path):
    content = write_wav(tmp_path / "a.wav", UV).read_bytes()
    (tmp_path / "a.wav").write_bytes(content[:-1000])
    reading = read(tmp_path / "a.wav")
    np.testing.assert_array_equal(reading.lead, UV[:-500])
    assert "truncated" in reading.error
    for length, cause in (30, "damaged"), (44, "no samples"):
        (tmp_path / "a.wav").write_bytes(content[:length])
        with pytest.raises(SourceError, match=cause):
            read(tmp_path / "a.wav")
