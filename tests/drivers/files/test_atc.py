from datetime import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.source import SourceError
from tests.drivers.files.formats import UV, atc_block, atc_bytes
from tests.drivers.files.reading import read

LEADS_UV = [UV + 7 * lead for lead in range(12)]
SHORT_UV = np.column_stack(LEADS_UV[:6])[:40]
SHORT = atc_bytes(*SHORT_UV.T)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("atc") / "kardia.atc"


@pytest.mark.parametrize("count", [1, 6, 12])
def test_the_leads_their_scale_and_the_date(count, path):
    path.write_bytes(atc_bytes(*LEADS_UV[:count], fs=600, nanovolts=250) + atc_block(b"new!", b"unknown"))
    reading = read(path)
    np.testing.assert_array_equal(reading.samples, np.column_stack(LEADS_UV[:count]) / 1000)
    assert [c.name for c in reading.info.channels][:7] == ["I", "II", "III", "aVR", "aVL", "aVF", "V1"][
        :count
    ]
    assert (reading.info.fs, reading.info.leads, reading.error) == (600, (0,), None)
    assert reading.info.started == datetime.fromisoformat("2024-03-05T05:54:23.245Z")
    assert "58E0" not in repr(reading.info)


def test_a_wrong_checksum_withholds_the_lead(path):
    content = bytearray(SHORT)
    content[content.index(b"ecg3") + 20] ^= 1
    path.write_bytes(content)
    reading = read(path)
    assert reading.samples.shape == (40, 2)
    assert "lead III has a wrong checksum" in reading.error
    with pytest.raises(SourceError, match="lead III has a wrong checksum"):
        read(path, leads=["III"])


def read_or_refused(path):
    try:
        return read(path)
    except SourceError as error:
        assert str(error).startswith(path.name) and "\n" not in str(error)
        return None


@settings(max_examples=300)
@given(st.integers(0, len(SHORT)), st.integers(0, 40) | st.just(len(SHORT)), st.binary(max_size=20))
def test_damaged_bytes_give_a_clear_error_and_never_a_wrong_sample(path, start, removed, inserted):
    content = SHORT[:start] + inserted + SHORT[start + removed :]
    path.write_bytes(content)
    if reading := read_or_refused(path):
        width = reading.samples.shape[1]
        np.testing.assert_array_equal(reading.samples, SHORT_UV[:, :width] / 1000)
        is_cut_between_blocks = SHORT.startswith(content) and SHORT[len(content) :].startswith(b"ecg")
        assert width == 6 or reading.error or is_cut_between_blocks


@settings(max_examples=200)
@given(
    st.lists(
        st.tuples(
            st.sampled_from([b"info", b"fmt ", b"ecg ", b"ecg2", b"ann "]),
            st.binary(max_size=40) | st.binary(min_size=7, max_size=7).map(lambda rest: b"\1" + rest),
        ),
        max_size=6,
    )
)
def test_any_blocks_with_right_checksums_are_read_or_refused(path, blocks):
    path.write_bytes(SHORT[:12] + b"".join(atc_block(*block) for block in blocks))
    if reading := read_or_refused(path):
        assert len(reading.samples) == reading.info.length > 0
        assert reading.info.fs > 0
