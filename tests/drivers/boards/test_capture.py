import numpy as np
import pytest
from numpy.testing import assert_array_equal

from drivers.boards import BOARD_NAMES
from drivers.boards.capture import open_capture
from drivers.source import SourceError
from tests.drivers.rig import olimex_frame, record, wire_frames


@pytest.fixture
def saved(tmp_path):
    def save(frames):
        (tmp_path / "capture.bin").write_bytes(b"".join(frames))
        return tmp_path / "capture.bin"

    return save


@pytest.mark.parametrize("name", BOARD_NAMES)
def test_every_boards_capture_gives_its_wave(saved, name):
    samples = record(open_capture(saved(wire_frames(name, 3000)), name, fs=250), lambda _: False).samples
    assert len(samples) == 3000
    assert np.corrcoef(samples[:, 0], np.sin(0.7 * np.arange(3000)))[0, 1] > 0.999


def test_counter_gaps_are_kept_and_an_assumed_rate_is_told(saved):
    source = open_capture(
        saved([b"\x00\x01", *(olimex_frame(n) for n in range(2000) if n != 1500)]), "olimex"
    )
    assert source.info.fs == 250
    assert any("--fs" in note for note in source.info.notes)
    recording = record(source, lambda _: False)
    assert recording.gaps == [(1500, 1)]
    assert_array_equal(recording.samples[:1024, 0], range(1024))


def test_a_name_at_the_start_of_a_chords_capture_gives_its_rate(saved):
    with open_capture(saved([b"UNO-R4\r\n", *wire_frames("chords", 100)]), "chords") as source:
        assert source.info.fs == 500


@pytest.mark.parametrize(
    ("frames", "board", "message"),
    [
        (wire_frames("ascii", 100), "ascii", "--fs"),
        (wire_frames("olimex", 3000), "cyton", "looks like --board olimex"),
        ([np.random.default_rng(0).bytes(100_000)], "cyton", "no cyton frames"),
        ([], "olimex", "no olimex frames"),
        ([], "olimax", "choose from"),
    ],
)
def test_refusals(saved, frames, board, message):
    with pytest.raises(SourceError, match=message):
        open_capture(saved(frames), board)
