"""For the tests of a page in a real browser. The `page` fixture is in conftest.py."""

import pytest

expect = pytest.importorskip("playwright.sync_api").expect

# For each column of a canvas, the first and last row that is as dark as a trace, below the beat marks.
INK = """canvas => {
  const { data, width, height } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  return Array.from({ length: width }, (_, x) => {
    const rows = Array.from({ length: height }, (_, y) => y);
    const dark = rows.filter((y) => y > 22 && data[4 * (y * width + x)] < 130);
    return dark.length ? [dark[0], dark.at(-1)] : null;
  });
}"""


def picture(page, name):
    page.evaluate("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")
    return page.locator(f"#{name}").evaluate("canvas => canvas.toDataURL()")
