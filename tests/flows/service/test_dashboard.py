import os
import shutil

import pytest
from playwright.sync_api import sync_playwright

QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
]


@pytest.fixture
def browse(deform):
    """Open a site's report, which may show no error and request nothing else."""
    program = (
        shutil.which("chromium")
        or shutil.which("chromium-browser")
        or shutil.which("google-chrome")
    )
    if not program and not os.environ.get("CI"):
        pytest.skip("Chromium is not installed")
    faults = []

    def note_request(request):
        if not request.url.endswith("report.html"):
            faults.append(request.url)

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=QUIET)
        page = browser.new_page()
        page.on("console", lambda message: faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(error))
        page.on("request", note_request)

        def show(site):
            deform.run(site)
            assert deform("report", site).status == 0
            page.goto((site / "output/report.html").as_uri())
            return page

        yield show
    assert faults == []


def test_the_page_draws_and_a_click_shows_a_points_series(browse, dam):
    name = "<script>alert(1)</script>"
    for path in [dam / "points.csv", *(dam / "inbox").iterdir()]:
        path.write_text(path.read_text().replace("R4", name))
    page = browse(dam)
    assert page.inner_text("#verdict h2") == "4 of 15 points moved"
    assert f"Reference points that moved: {name}" in page.inner_text("#verdict")
    assert page.locator("#plan ellipse").count() == 15
    assert page.locator("#plan .vector").count() == 16
    assert "C5: moved" in page.inner_text("#series")
    assert page.locator("#series line.alarm").count() == 1
    page.locator("#plan .point.moved .halo").first.click()
    assert page.inner_text("#series").startswith(
        f"{name}: moved. Stepped in 2023-10-15"
    )
    assert page.locator("#series .band").count() == 2
    assert page.locator("script").count() == 2
    opacity = page.evaluate(
        "document.querySelector('#matrix canvas').getContext('2d')"
        ".getImageData(5, 790, 1, 1).data[3]"
    )
    assert opacity == 255


@pytest.mark.parametrize(
    ("example", "title", "charts"),
    [("building", "Settlement profile", 2), ("tunnel", "Plan", 3)],
)
def test_each_kind_of_site_gets_a_fitting_view(
    browse, deform, tmp_path, example, title, charts
):
    deform("init", tmp_path, "--example", example)
    page = browse(tmp_path)
    assert page.inner_text("#plan-title") == title
    assert page.locator("#series svg").count() == charts
    assert page.locator("#plan .point.moved").count() == 3


@pytest.mark.parametrize("epochs", [0, 1])
def test_a_site_with_nothing_to_compare_says_so(browse, dam, epochs):
    for path in sorted((dam / "inbox").iterdir())[epochs:]:
        path.unlink()
    assert browse(dam).inner_text("#verdict h2").startswith("No verdict yet")
