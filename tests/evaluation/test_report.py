import shutil

import numpy as np
import pytest
from playwright.sync_api import sync_playwright
from rasterio.warp import transform
from support import UTM, disc, flood_pair, quiet_dates, stepped, write, write_pair

import sarcd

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


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("needs chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture(params=[1100, 360])
def visit(browser, request):
    """Opens a file at a desktop's and at a phone's width, and checks that nothing overflows or goes wrong."""
    page, events = browser.new_page(viewport={"width": request.param, "height": 800}), []
    for kind in ("dialog", "pageerror", "console", "requestfailed"):
        page.on(kind, lambda event: events.append(event))

    def visit(path):
        page.goto(path.as_uri())
        return page

    yield visit
    assert page.evaluate("document.documentElement.scrollWidth") <= request.param and not events
    page.close()


def test_the_report_works_in_a_browser(report, visit):
    page = visit(report)
    assert page.evaluate("[...document.querySelectorAll('#view img')].map(image => image.naturalWidth)") == [112] * 3
    assert NAME in page.inner_text("#settings") and "Kappa" in page.inner_text("#metrics")
    assert page.locator("#threshold").count() == 1 and "read as amplitude" in page.inner_text("#notes")
    views = [page.locator("#view").screenshot()]
    page.locator("#slider").fill("95")
    views.append(page.locator("#view").screenshot())
    page.locator("#show").uncheck()
    views.append(page.locator("#view").screenshot())
    assert len(set(views)) == 3


def test_a_field_of_a_large_scene_can_be_found_and_seen(cli, tmp_path, visit):
    before, after, _ = flood_pair((300, 4200), looks=30, box=np.s_[100:120, 3000:3030])
    files = write("20240201.tif", before), write("20240101.tif", after)
    cli("detect", *files, "--out", "map.tif", "--report", "report.html", "--scale", "amplitude")
    page = visit(tmp_path / "report.html")
    assert "is later than AFTER" in page.inner_text("#warnings")
    kind, area, step, place = page.locator("#regions tbody tr").first.locator("td").all_inner_texts()[:4]
    (longitude,), (latitude,) = transform(UTM["crs"], "EPSG:4326", [530_150], [4_998_900])
    assert (kind, float(area.split()[0]), float(step.split()[0])) == (
        "darker",
        pytest.approx(6, abs=0.2),
        pytest.approx(-14, abs=1),
    )
    assert page.evaluate("[...document.querySelectorAll('#regions img')].map(image => image.naturalWidth)") == [96] * 2

    def position():
        return [float(part) for part in page.inner_text("#position").split(",")]

    def metres_per_pixel():
        length, unit = page.inner_text("#scale").split()
        return float(length) * {"km": 1000, "m": 1}[unit] / page.locator("#scale").bounding_box()["width"]

    assert metres_per_pixel() == pytest.approx(42_000 / page.locator("#view").bounding_box()["width"], rel=0.02)
    page.locator("#regions tbody tr").first.press("Enter")
    assert position() == pytest.approx([latitude, longitude], abs=1e-4) == [float(part) for part in place.split(",")]
    assert (close := metres_per_pixel()) < 10 and page.locator("#after img[data-box]").is_visible()
    box = page.locator("#view").bounding_box()
    page.mouse.move(box["x"] + 200, box["y"] + 100)
    page.mouse.down()
    page.mouse.move(box["x"] + 100, box["y"] + 100)
    assert (position()[1] - longitude) * 78_600 == pytest.approx(100 * close, rel=0.1)
    page.mouse.up()
    page.locator("#zoom-out").click()
    assert metres_per_pixel() == pytest.approx(2 * close, rel=0.02)


def test_a_series_report_steps_through_its_dates(cli, tmp_path, visit):
    dates = quiet_dates(4)
    dates[2:] = stepped(dates[2:], disc((96, 96), 15), -8)
    sarcd.series(dates, [f"2024-01-0{day}" for day in range(1, 5)], scale="power").save("out")
    page = visit(tmp_path / "out/report.html")
    assert page.inner_text("#date").startswith("2024-01-03") and page.locator("#chart g").count() == 4
    busiest = page.locator("#view").screenshot()
    page.locator("#slider").fill("0")
    assert page.inner_text("#date") == "2024-01-01: 0 pixels changed" and page.locator("#view").screenshot() != busiest
    page.locator("#regions tbody tr").first.click()
    assert page.inner_text("#date").startswith("2024-01-03")
    assert page.locator("#curves figure:visible polyline").count() == 2
    plain = page.locator("#view").screenshot()
    page.locator("#show-firsts").check()
    assert page.locator("#view").screenshot() != plain
