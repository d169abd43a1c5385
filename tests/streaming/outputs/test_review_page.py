"""`ecgstream view` and its page, in a real browser."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from streaming.cli.main import main
from streaming.outputs.review.server import Review
from tests.streaming.outputs.pages import expect
from tests.streaming.outputs.runs import FS, LIMIT_S, ecg, summary_of
from tests.streaming.outputs.written_run import write_run

RELEASED = Path(__file__).with_name("format_1")
# For each column, the first row that is as dark as a trace, between the beat marks and the words at the foot.
TOPS = """canvas => {
  const { data, width, height } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  const rows = Array.from({ length: height - 70 }, (_, y) => y + 40);
  return Array.from({ length: width }, (_, x) => rows.find((y) => data[4 * (y * width + x)] < 130));
}"""


def press(page, *keys):
    for key in keys:
        page.keyboard.press(key)
    page.wait_for_selector("#strips[aria-busy=false]")


def pulse_px(page):
    """The height of the pulses on the first strip, and the distance between them."""
    tops = np.array(page.locator("#strips canvas").first.evaluate(TOPS)[45:], float)
    rises = np.flatnonzero(np.diff((tops < np.nanmin(tops) + 5).astype(int)) == 1)
    return np.nanmax(tops) - np.nanmin(tops), np.median(np.diff(rises))


def test_keys_and_clicks_go_to_any_time_and_from_finding_to_finding(page, tmp_path):
    with Review(write_run(tmp_path / "run")) as review:
        page.goto(f"{review.url}#1:30")
        expect(page.locator("#time")).to_have_value("1:30.0")
        reading = page.locator("#reading")
        press(page, "n")
        expect(reading).to_have_text("Pause: 1:40.0 to 1:44.0 (4.0 s)")
        press(page, "n", "n")
        expect(reading).to_have_text("Fast rate: 3:50.0 to 4:10.0 (20.0 s)")
        press(page, "p")
        expect(reading).to_contain_text("Irregular rhythm: 3:20.0")
        expect(page.locator("#time")).to_have_value(re.compile(r"3:1\d"))
        for when in ("7:30", "0:50"):
            page.click("#findings >> text=Ventricular beats")
            expect(reading).to_contain_text(when)
        press(page, "p")
        expect(reading).to_have_text("There is none before this.")

        press(page, "g", *"8:00", "Enter")
        expect(page.locator("#time")).to_have_value("8:00.0")
        press(page, "g", *"soon", "Enter")
        expect(reading).to_contain_text("Give a time")
        press(page, "Escape", "End")
        expect(page.locator("#time")).to_have_value(re.compile(r"9:5\d"))
        page.click("#trend")
        expect(page.locator("#time")).to_have_value(re.compile(r"4:[01]\d"))  # the lanes' names take room
    assert page.errors == []
    press(page, "Home")
    expect(page.locator("#link")).to_contain_text("no longer running")


def test_the_paper_is_to_scale_at_any_zoom_and_the_calipers_agree(page, tmp_path):
    """The grid has 4 pixels a millimetre."""
    with Review(write_run(tmp_path / "run", 60)) as review:
        page.goto(review.url)
        expect(page.locator("#strips figcaption b")).to_have_text(["II", "V5"])
        press(page)
        assert pulse_px(page) == pytest.approx((40, 100), abs=1.5)
        expect(page.locator("#strips figcaption").last).to_contain_text("not cleaned")
        paper = page.locator("#strips canvas").first
        paper.click(position={"x": 240, "y": 100})
        expect(page.locator("#reading")).to_have_text(
            "Beat at 0:02.00: N (normal), R-R 1000 ms, PR 160 ms, QRS 100 ms"
        )
        tint = "canvas => [...canvas.getContext('2d').getImageData(225, 62, 1, 1).data]"  # within a P wave
        unmarked = paper.evaluate(tint)
        press(page, "w")
        assert paper.evaluate(tint)[0] < unmarked[0] - 20

        press(page, "w", "c")
        paper.drag_to(paper, source_position={"x": 140, "y": 100}, target_position={"x": 220, "y": 140})
        expect(page.locator("#reading")).to_have_text("Calipers: 800 ms, 75 bpm, 1.00 mV")
        press(page, "c", "+", "r")
        assert pulse_px(page) == pytest.approx((80, 200), abs=1.5)
        press(page, "-", "-", "[", "l")
        assert pulse_px(page) == pytest.approx((40, 40), abs=1.5)
        expect(page.locator("#strips figcaption b")).to_have_text(["II"])
    assert page.errors == []


def test_on_a_phone_with_a_token_text_stays_text_and_a_released_run_opens(page, tmp_path):
    nasty = "<img src=x onerror=alert(1)>" * 3
    page.set_viewport_size({"width": 360, "height": 700})
    with Review(write_run(tmp_path / "run", 20, names=("II", f"ECG {nasty}")), host="127.0.0.1") as review:
        page.goto(review.url)
        expect(page.locator("#strips figcaption b")).to_have_text(["II", f"ECG {nasty}"])
        press(page)
        assert page.locator("img").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") == 360
    with Review(RELEASED) as review:
        page.goto(review.url)
        press(page)
        expect(page.locator("#remark")).to_contain_text("--reanalyse")
        expect(page.locator("#waves")).to_be_disabled()
    assert page.errors == []


@pytest.mark.skipif(sys.platform == "win32", reason="needs a POSIX signal")
def test_the_command_analyses_a_recording_and_leaves_nothing_behind(page, tmp_path, monkeypatch):
    signal = ecg(20, heart_rate_bpm=90)
    np.savetxt(
        tmp_path / "two.csv", np.hstack([signal, -signal]), "%.4f", ",", header="I (mV),II (mV)", comments=""
    )
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setenv("TMPDIR", str(scratch))
    words = [sys.executable, "-m", "streaming", "view", tmp_path / "two.csv", "--fs", str(FS)]
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as command:
        try:
            page.goto(command.stderr.readline().removeprefix("Review: "))
            expect(page.locator("#rates")).to_contain_text(re.compile("mean (89|90|91) bpm"), timeout=600_000)
            expect(page.locator("#strips figcaption")).to_contain_text([re.compile(r"clean25 mm/s")] * 2)
            assert [summary_of(run)["leads"] for run in scratch.iterdir()] == [[0, 1]]
        finally:
            command.terminate()
        assert command.wait(LIMIT_S) == 0
    assert list(scratch.iterdir()) == []


def test_the_command_names_what_is_wrong(tmp_path, capsys):
    for words, cause in (
        ([str(tmp_path / "absent")], "there is no file"),
        ([str(tmp_path)], "not a stored run"),
        ([str(RELEASED), "--preset", "monitor"], "add --reanalyse"),
    ):
        assert main(["view", *words]) == 1
        assert cause in capsys.readouterr().err
