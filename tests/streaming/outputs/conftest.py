import shutil

import pytest

from streaming.outputs import status
from tests.streaming.outputs.runs import LIMIT_S

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
QUIET = "gpu", "quic", "background-networking", "component-update", "sync"


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    if CHROMIUM is None:
        pytest.skip("needs chromium on PATH")
    playwright.expect.set_options(timeout=1000 * LIMIT_S)
    with playwright.sync_playwright() as driver:
        flags = ["--no-first-run", *(f"--disable-{name}" for name in QUIET)]
        yield driver.chromium.launch(executable_path=CHROMIUM, args=flags, timeout=1000 * LIMIT_S)


@pytest.fixture
def page(browser, monkeypatch):
    monkeypatch.setattr(status, "SILENCE_S", 1e6)  # the tests feed in bursts
    page = browser.new_page(viewport={"width": 1200, "height": 900})
    page.set_default_timeout(1000 * LIMIT_S)
    page.errors = []
    page.on("console", lambda message: message.type == "error" and page.errors.append(message.text))
    page.on("pageerror", lambda error: page.errors.append(str(error)))
    yield page
    page.close()
