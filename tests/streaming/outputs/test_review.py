"""What the review page is told of a stored run."""

import base64
import json
import random
import shutil
import tracemalloc
import urllib.error
import urllib.request
from pathlib import Path

import numpy as np
import pytest
import wfdb

from drivers.source import Block, Channel
from streaming.outputs.review import table
from streaming.outputs.review.recording import EveryLead
from streaming.outputs.review.run import ReviewedRun
from streaming.outputs.review.server import Review
from tests.streaming.outputs.runs import Scripted, rows
from tests.streaming.outputs.written_run import FS, write_run

RELEASED = Path(__file__).with_name("format_1")


@pytest.fixture
def run(tmp_path):
    return write_run(tmp_path / "run")


def get(url, **headers):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with opener.open(urllib.request.Request(url, headers=headers)) as response:
            return json.load(response)
    except urllib.error.HTTPError as error:
        with error:
            return error.code


def points(text):
    return np.frombuffer(base64.b64decode(text), "<f8")


def texts(outline):
    return {finding["kind"]: finding["text"] for finding in outline["findings"]}


def test_the_findings_are_told_in_plain_words_and_placed_in_the_run(run):
    outline = ReviewedRun(run).outline()
    assert texts(outline) == {
        "irregular_rhythm": "Once, for 2 min 0 s, at 3:20.",
        "pause": "2 times. The longest lasts 5.0 s, at 6:40.",
        "tachycardia": "Once, for 20.0 s, at 3:50.",
        "V": "2 beats, 0.3% of all.",
        "S": "1 beat, 0.2% of all.",
        "Q": "1 beat, 0.2% of all.",
    }
    assert 600 * np.array(outline["findings"][1]["lane"]) == pytest.approx(
        np.array([[100, 104], [400, 405]]), abs=0.5
    )
    assert outline["warnings"] == []


def test_only_a_whole_labelled_run_with_good_signal_is_said_to_hold_nothing(tmp_path):
    run = write_run(tmp_path / "run", 60, episodes_s=[], labels_s={})
    assert ReviewedRun(run).outline()["remark"].startswith("No episode and no S or V beat was found")
    summary = (run / "summary.json").read_text()
    (run / "summary.json").write_text(summary.replace('fraction": 1.0', 'fraction": 0.2'))
    assert "only 20% of the time" in ReviewedRun(run).outline()["remark"]
    (run / "summary.json").write_text(summary.replace('"finished"', '"failed", "error": "x is truncated"'))
    assert "may be missing" in ReviewedRun(run).outline()["remark"]
    (run / "summary.json").write_text(summary)
    for name in ("events.csv", "waves.csv"):
        whole = (run / name).read_text()
        (run / name).write_text("".join(whole.splitlines(keepends=True)[:-1]))
        assert "may be missing" in ReviewedRun(run).outline()["remark"]
        (run / name).write_text(whole)


def test_a_released_run_shows_what_wfdb_reads_in_it():
    run = ReviewedRun(RELEASED)
    window, outline = run.window(1000, 2000, [0, 1], 2000), run.outline()
    raw, clean = (wfdb.rdrecord(str(RELEASED / name)).p_signal[1000:2000] for name in ("raw", "clean"))
    np.testing.assert_allclose(np.column_stack([points(window["raw"][n]) for n in (0, 1)]), raw)
    np.testing.assert_allclose(points(window["clean"][1]), clean[:, 0])
    stored = [int(row["sample"]) for row in rows(RELEASED / "beats.csv")]
    assert [beat["sample"] for beat in window["beats"]] == [n for n in stored if 875 <= n < 2125]
    assert "the board was unplugged" in [event["name"] for event in window["events"]]
    assert (outline["labels"], outline["has_waves"], outline["warnings"]) == (None, False, [])
    assert "no beat labels" in outline["remark"]


def test_thinning_hides_no_peak_and_no_lost_sample(run):
    counts = np.fromfile(run / "raw.dat", "<i2").reshape(-1, 2)
    counts[70_001, 1], counts[90_003, 1] = -1000, -32768
    counts.tofile(run / "raw.dat")
    window = ReviewedRun(run).window(12_345, 140_000, [1], 500)
    values = points(window["raw"][1])
    for index, sample in ((np.nanargmin(values), 70_001), (np.flatnonzero(np.isnan(values))[0], 90_003)):
        assert abs(window["start"] + index * window["stride"] - sample) < 2 * window["stride"]
    assert (np.nanmin(values), len(values) < 520) == (-5, True)


def test_searching_the_parts_of_a_table_gives_what_reading_it_all_would(tmp_path, monkeypatch):
    monkeypatch.setattr(table, "SMALLEST_PART_BYTES", 200)
    chance = random.Random(1)
    starts = chance.sample(range(10_000), 300)
    events = [(chance.choice("aaab"), n, n + chance.choice([1, 9, 900])) for n in starts]
    events.sort(key=lambda event: event[2])
    (tmp_path / "t.csv").write_text("kind,start,end\n" + "".join(f'"{k}",{a},{b}\n' for k, a, b in events))
    found = table.Table(
        tmp_path / "t.csv",
        ("start", "end"),
        ("kind",),
        lambda c: table.Spans(c["kind"], c["start"], c["end"]),
    )
    assert len(list(found.scan(("start", "end")))) > 10
    for at in [-1, 10_001, *starts[:40]]:
        within = [(row["kind"], row["start"], row["end"]) for row in found.between(at, at + 50)]
        assert within == [event for event in events if event[1] < at + 50 and event[2] > at]
        for step in (1, -1):
            beyond = [event for event in events if event[0] == "b" and step * (event[1] - at) > 0]
            assert found.nearest({"b"}, at, step) == min(beyond, key=lambda e: step * e[1], default=None)


@pytest.mark.parametrize(
    "name",
    ["raw.hea", "raw.dat", "clean.hea", "clean.dat", "beats.csv", "waves.csv", "events.csv", "summary.json"],
)
@pytest.mark.parametrize("damage", ["cut", "zeroed", "emptied"])
def test_a_run_that_a_power_cut_damaged_opens_with_a_warning(run, name, damage):
    shutil.copy(run / "raw.hea", run / "raw.hea.bak")
    whole = (run / name).read_bytes()
    half = whole[: len(whole) // 2 + 1]
    zeros = bytes(len(whole) - len(half)) if not name.endswith(".dat") else b""
    (run / name).write_bytes({"cut": half, "zeroed": half + zeros, "emptied": b""}[damage])
    with Review(run) as review:
        outline = get(f"{review.url}outline")["run"]
        window = get(f"{review.url}window?start=2500&end=5000&channels=0,1&points=4000")
        assert isinstance(get(f"{review.url}finding?kinds=V,pause&before={600 * FS}"), dict | None)
    assert name in " ".join(outline["warnings"])
    left = "clean" if (name, damage) == ("raw.dat", "emptied") else "raw"
    assert points(window[left]["0"]).max() == {"raw": 2, "clean": 1}[left]


def test_a_row_that_is_not_whole_costs_only_itself(run):
    lines = (run / "waves.csv").read_text().splitlines(keepends=True)
    lines[20], lines[21] = "x" + lines[20], '"' + lines[21]
    (run / "waves.csv").write_text("".join(lines))
    beats = ReviewedRun(run).window(19 * FS, 22 * FS, [0], 1000)["beats"]
    assert [beat.get("label") for beat in beats] == ["N", "N", None, None, "N"]


def test_a_growing_run_is_followed(tmp_path):
    folder, progress = tmp_path / "run", ["Analysing…"]
    with Review(folder, progress=lambda: progress[0]) as review:
        assert get(f"{review.url}outline")["run"] is None
        write_run(folder, 30)
        assert get(f"{review.url}outline")["run"]["length"] == 30 * FS
        for path in write_run(tmp_path / "longer", 40).iterdir():
            shutil.copy(path, folder)
        progress[0] = None
        answer = get(f"{review.url}outline")
    assert (answer["run"]["length"], answer["refresh_s"]) == (40 * FS, None)


def test_memory_does_not_grow_with_the_run(tmp_path):
    peaks = []
    for duration_s in (2000, 12_000):
        folder = write_run(tmp_path / str(duration_s), duration_s)
        tracemalloc.start()
        ReviewedRun(folder).window(0, 2500, [0, 1], 2000)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 5 * 10_000  # five bytes for each further beat


def test_the_access_rules_are_the_live_pages_and_a_bad_question_is_refused(run):
    with Review(run) as review:
        assert get(f"{review.url}outline", Host="elsewhere.example") == 403
        assert get(f"{review.url}outline", Origin="http://elsewhere.example") == 403
        assert get(f"{review.url}raw.dat") == 404
        for question in ("", "start=0&end=999999999&channels=0", "start=0&end=9&channels=2", "start=x&end=9"):
            assert get(f"{review.url}window?points=500&{question}") == 400
    with Review(run, host="127.0.0.1") as review:
        assert get(f"{review.url}outline")["run"]["beats"] == 592
        assert get(f"{review.url.rsplit('/', 2)[0]}/outline") == 403


def test_every_ecg_channel_that_has_samples_is_cleaned():
    channels = tuple(map(Channel, ("I", "Resp", "II", "V1", "V2")))
    samples = np.ones((10, 5))
    samples[:, 3] = np.nan
    source = EveryLead(Scripted([Block(samples[:0]), Block(samples)] * 2, channels=channels, leads=(2,)))
    assert source.info.leads == (2, 0, 4)
    assert [len(block.samples) for block in source.blocks()] == [0, 10, 0, 10]
