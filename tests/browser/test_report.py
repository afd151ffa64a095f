"""The report in headless Chromium, which must be on the PATH. `make test-browser` runs these."""

import os
import shutil

import pytest
from playwright.sync_api import sync_playwright

from hri.cli import main
from tests.pictures.support import AWKWARD, incident

OFFLINE = ["gpu", "quic", "background-networking", "component-update", "sync"]
BRIGHTNESS = "name => getComputedStyle(document.body)[name].match(/\\d+/g).slice(0, 3).reduce((a, b) => +a + +b) / 3"
RIGHT_EDGE = "Math.max(...[...document.querySelectorAll('body *:not(bdi)')].map(e => e.getBoundingClientRect().right))"


@pytest.fixture(scope="module")
def browser():
    program = os.environ.get("CHROMIUM") or shutil.which("chromium")
    assert program, "install Chromium, or set CHROMIUM to its path"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=program, args=["--no-first-run", *(f"--disable-{name}" for name in OFFLINE)]
        )


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder, ((before, truth), (after, _)) = tmp_path_factory.mktemp("report"), map(incident, range(2))
    after.add("huge", time=after.starts[0], weight=2**52 + 1)
    before.save(folder / "before.hri")
    after.save(folder / f"{'long' * 50}.hri")
    assert main(["report", *map(str, sorted(folder.iterdir())), "-o", str(folder / "report.html")]) == 0
    return (folder / "report.html").as_uri(), truth, before


@pytest.mark.parametrize(("width", "scheme"), [(375, "light"), (375, "dark"), (1200, "light")])
def test_the_page_stands_alone_fits_and_shows_the_true_numbers(browser, report, width, scheme):
    (address, truth, line), events = report, []
    page = browser.new_page(viewport={"width": width, "height": 700}, color_scheme=scheme)
    for name in ("console", "pageerror", "dialog", "request"):
        page.on(name, lambda event: events.append(getattr(event, "url", event)))
    page.goto(address, wait_until="networkidle")
    assert events == [address]
    assert page.evaluate("document.documentElement.scrollWidth") <= width >= page.evaluate(RIGHT_EDGE)
    ink, paper = (page.evaluate(BRIGHTNESS, name) for name in ("color", "backgroundColor"))
    assert (paper - ink if scheme == "light" else ink - paper) > 180

    rows = page.locator("table").nth(1).locator("tbody > tr:first-child")
    assert rows.locator("b").all_inner_texts() == [f"{count:,}" for _, count in truth.most_common(10)]
    assert rows.locator("bdi").first.inner_text() == AWKWARD[0]
    text = page.inner_text("body")
    assert f"{truth.total():,}" in text and f"{2**52 + 1:,}" in text
    assert all(f"{value:,} (exact)" in text for _, _, value, _ in line.bursts())


def test_paper_is_white_even_in_dark_mode(browser, report):
    page = browser.new_page(color_scheme="dark")
    page.goto(report[0])
    page.emulate_media(media="print")
    assert page.evaluate(BRIGHTNESS, "color") < 60 and page.evaluate(BRIGHTNESS, "backgroundColor") == 255
