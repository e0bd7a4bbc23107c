import shutil

import pytest
from playwright.sync_api import sync_playwright
from support import write_pair

NAME = "<img src=x onerror=alert(1)> & $after.png"


@pytest.fixture
def report(cli, tmp_path):
    before, after, truth = write_pair(tmp_path)
    cli(
        "detect", before, after.rename(tmp_path / NAME), "--out", "map.tif", "--truth", truth, "--report", "report.html"
    )
    return tmp_path / "report.html"


def test_names_are_escaped_and_folders_left_out(report, tmp_path):
    page = report.read_text()
    assert "<img src=x" not in page and "&lt;img src=x" in page and str(tmp_path) not in page


def test_the_report_works_in_a_browser(report):
    if not (chromium := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("needs chromium on the PATH")
    with sync_playwright() as playwright:
        page, events = playwright.chromium.launch(executable_path=chromium).new_page(), []
        for kind in ("dialog", "pageerror", "console", "requestfailed"):
            page.on(kind, lambda event: events.append(event))
        page.goto(report.as_uri())
        assert page.evaluate("[...document.images].map(image => image.naturalWidth)") == [112] * 3
        assert NAME in page.inner_text("#settings") and "Kappa" in page.inner_text("#metrics")
        assert page.locator("#threshold").count() == 1
        views = [page.locator("#view").screenshot()]
        page.locator("#slider").fill("95")
        views.append(page.locator("#view").screenshot())
        page.locator("#show").uncheck()
        views.append(page.locator("#view").screenshot())
        assert len(set(views)) == 3 and not events
