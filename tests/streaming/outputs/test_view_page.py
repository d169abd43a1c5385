"""The page, in a real browser."""

import re
from urllib.parse import urlsplit

import numpy as np
import pytest

from drivers.source import UNCALIBRATED, Block, Channel, SourceEvent
from streaming.outputs.view.server import LiveView
from tests.streaming.outputs.pages import INK, expect, picture
from tests.streaming.outputs.runs import FS, Fed, ecg, in_blocks, running, wait_until
from tests.streaming.test_labels_and_episodes import AFTER_V, N, V, drawn

NOTE_TEXTS = """
window.written = [];
const { fillText } = CanvasRenderingContext2D.prototype;
CanvasRenderingContext2D.prototype.fillText = function (text, ...place) {
  written.push(text);
  fillText.call(this, text, ...place);
};"""


def test_the_trace_moves_the_rate_is_right_and_lead_off_shows(page):
    signal = ecg(16, heart_rate_bpm=90)
    signal[10:15] = np.nan
    blocks = in_blocks(signal, FS)
    with LiveView() as view, running(source := Fed(), view):
        page.goto(view.url)
        source.feed(blocks[:12])
        expect(page.locator("#clock")).to_have_text("0:12")
        assert int(page.inner_text("#rate")) == pytest.approx(90, abs=4)
        assert (page.inner_text("#state"), page.inner_text("#lost")) == ("Good signal", "5")
        before = picture(page, "raw"), picture(page, "clean")

        page.click("#pause")
        source.feed(blocks[12:])
        expect(page.locator("#clock")).to_have_text("0:16")
        assert (picture(page, "raw"), picture(page, "clean")) == before
        page.click("#pause")
        assert picture(page, "raw") != before[0]
        assert picture(page, "clean") != before[1]
        expect(page.locator("#template-note")).to_contain_text("of the last")
        assert page.inner_text("#template-name") == "Median beat"
        assert int(page.inner_text("#qrs_ms").removesuffix(" ms")) == pytest.approx(130, abs=25)

        source.feed([Block(np.full((FS, 1), np.nan), lead_off=True)])
        expect(page.locator("#state")).to_have_text("Lead off")
        assert page.inner_text("#rate") == "--"
        assert "electrode" in page.inner_text("#advice")
    expect(page.locator("#link")).to_have_text("The run has ended")
    assert page.errors == []


def test_beats_get_their_labels_and_the_present_episode_is_named(page):
    page.add_init_script(NOTE_TEXTS)
    with LiveView() as view, running(source := Fed(), view):
        page.goto(view.url)
        signal = drawn([N] * 12 + [V, AFTER_V] * 8 + [N] * 12)[:, None]
        source.feed(in_blocks(signal[: 21 * FS]))
        expect(page.locator("#episodes")).to_contain_text("Bigeminy since 0:")
        picture(page, "raw")
        assert "VNVNV" in page.evaluate("written.join('')")
        source.feed(in_blocks(signal[21 * FS :]))
        expect(page.locator("#messages li")).to_contain_text(["Bigeminy: "])
        expect(page.locator("#episodes")).to_be_hidden()
    assert page.errors == []


@pytest.mark.parametrize(("gain", "height_px"), [("10 mm/mV", 40), ("20 mm/mV", 80)])
def test_a_millivolt_and_a_second_are_drawn_to_scale(page, gain, height_px):
    """The grid has 4 pixels a millimetre."""
    steps = np.repeat([0.0, 1.0, 0.0], FS)[:, None]
    with LiveView() as view, running(source := Fed(), view):
        page.goto(view.url)
        source.feed([Block(steps)])
        expect(page.locator("#clock")).to_have_text("0:03")
        page.select_option("#gain", label=gain)
        picture(page, "raw")
        ink = page.locator("#raw").evaluate(INK)[45:335]  # past the calibration pulse
    tops = np.array([column[0] for column in ink if column])
    assert np.ptp(tops) == pytest.approx(height_px, abs=1)
    assert np.count_nonzero(tops < tops.mean()) == pytest.approx(25 * 4, abs=3)


def test_on_a_phone_with_a_token_leads_can_be_chosen_and_text_stays_text(page):
    nasty = "<img src=x onerror=alert(1)>" * 3
    source = Fed(name=nasty, notes=(nasty,), channels=(Channel("ECG"), Channel(nasty, UNCALIBRATED)))
    page.set_viewport_size({"width": 360, "height": 700})
    with LiveView(host="127.0.0.1") as view, running(source, view):
        page.goto(view.url)
        source.feed(
            [Block(np.hstack([ecg(5), ecg(5) * -300 + 512]), events=(SourceEvent("warning", nasty),))]
        )
        expect(page.locator("#messages li")).to_have_text([nasty, re.compile(re.escape(nasty))])
        expect(page.locator("#raw-scale")).to_have_text("25 mm/s, 10 mm/mV")
        page.select_option("#lead", index=1)
        expect(page.locator("#raw-scale")).to_have_text("25 mm/s, uncalibrated")
        wait_until(lambda: sum(column is not None for column in page.locator("#raw").evaluate(INK)) > 200)
        assert page.locator("img").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert page.errors == []


def test_the_page_reconnects_by_itself_and_shows_no_stale_rate(page):
    with LiveView() as view, running(source := Fed(name="first"), view):
        page.goto(view.url)
        source.feed(in_blocks(ecg(10)))
        expect(page.locator("#rate")).not_to_have_text("--")
        view._feed.frame = lambda _: (_ for _ in ()).throw(ConnectionResetError())  # the link drops
        expect(page.locator("#link")).to_have_text("Reconnecting…")
        assert page.inner_text("#rate") == "--"
        del view._feed.frame
        expect(page.locator("#rate")).not_to_have_text("--")


def test_the_page_follows_the_next_run_on_a_chosen_port(page):
    with LiveView() as view:
        port = urlsplit(view.url).port
    for name in ("first", "second"):
        with LiveView(port=port) as view, running(Fed(name=name), view):
            if name == "first":
                page.goto(view.url)
            expect(page.locator("#source")).to_have_text(name)
