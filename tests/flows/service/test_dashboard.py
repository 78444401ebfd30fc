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
    """Open a site's report. Afterwards, no error may have shown and nothing else may have been requested."""
    program = (
        shutil.which("chromium")
        or shutil.which("chromium-browser")
        or shutil.which("google-chrome")
    )
    if not program and not os.environ.get("CI"):
        pytest.skip("Chromium is not installed")
    faults = []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(
            executable_path=program, args=QUIET
        ).new_page()
        page.on("console", lambda message: faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(error))
        page.on(
            "request",
            lambda request: (
                request.url.endswith("report.html") or faults.append(request.url)
            ),
        )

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
    assert (
        page.locator("#plan ellipse").count()
        == page.locator("#plan .vector").count() - 1
        == 15
    )
    assert (
        "C5: moved" in page.inner_text("#series")
        and page.locator("#series line.alarm").count() == 1
    )
    page.locator("#plan .point.moved .halo").first.click()
    assert page.inner_text("#series").startswith(
        f"{name}: moved. Stepped in 2023-10-15"
    )
    assert page.locator("#series .band").count() == 2
    assert page.locator("script").count() == 2
    assert (
        page.evaluate(
            "document.querySelector('#matrix canvas').getContext('2d').getImageData(5, 790, 1, 1).data[3]"
        )
        == 255
    )


@pytest.mark.parametrize(
    ("example", "title", "charts"),
    [("building", "Settlement profile", 2), ("tunnel", "Plan", 3)],
)
def test_each_kind_of_site_gets_a_fitting_view(
    browse, deform, tmp_path, example, title, charts
):
    deform("init", tmp_path, "--example", example)
    page = browse(tmp_path)
    assert (page.inner_text("#plan-title"), page.locator("#series svg").count()) == (
        title,
        charts,
    )
    assert page.locator("#plan .point.moved").count() == 3


@pytest.mark.parametrize("epochs", [0, 1])
def test_a_site_with_nothing_to_compare_says_so(browse, dam, epochs):
    for path in sorted((dam / "inbox").iterdir())[epochs:]:
        path.unlink()
    assert browse(dam).inner_text("#verdict h2").startswith("No verdict yet")
