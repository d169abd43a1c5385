import pytest

from drivers.leads import Content, content_of, find_name

NAMES = {
    Content.ECG: "MLII|V5|aVR|ECG1|EKG II|Lead I|AECG2|ECG_LL-RA_24BIT_CAL|MCL1|ЭКГ",
    Content.OTHER: "PLETH|ABP|EEG Fpz-Cz|Fp1|O2-M1|SpO2|Heart rate|ECG_RESP_24BIT|ECG_EMG_Status1|lead_off",
    Content.UNKNOWN: "col 0|Abdomen_1|noise1|A2|EXG Channel 1|",
}


@pytest.mark.parametrize("content", NAMES)
def test_a_name_tells_what_a_channel_holds(content):
    assert [name for name in NAMES[content].split("|") if content_of(name) is not content] == []


@pytest.mark.parametrize(
    ("wanted", "index"),
    [
        ("Lead II", 1),
        ("lead ii", 1),
        ("II", 1),
        ("I", 0),
        ("1", 2),
        ("0", 0),
        (1, 1),
        ("Lead", None),
        ("-1", None),
    ],
)
def test_a_name_comes_before_an_index_and_a_word_must_be_unique(wanted, index):
    assert find_name(["Lead I", "Lead II", "1"], wanted) == index
