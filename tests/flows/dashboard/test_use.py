"""What a user does with the page: search, sort, slide, read, save and wait."""

import csv
import re

import pytest
from playwright.sync_api import expect

from examples import FORMULA, LONG
from sites import add

pytestmark = pytest.mark.precomputed


def test_the_keyboard_finds_a_point_and_back_returns(browse, example):
    dashboard = browse(example("dam"))
    page = dashboard.show("series", "point=C4").page
    page.get_by_label("Find a point").fill("n105")
    page.keyboard.press("Enter")
    expect(page.locator("main h2").first).to_have_text(LONG)
    page.go_back()
    expect(page.locator("main h2").first).to_have_text("C4")
    assert {row["Name"] for row in dashboard.table("values")} == {"C4"}

    dashboard.show("pairs")
    page.locator("td a").first.focus()
    page.keyboard.press("Enter")
    expect(page.get_by_text("the change of shape")).to_be_in_viewport()


def test_a_table_is_sorted_filtered_kept_in_the_address_and_saved(
    browse, deform, example
):
    points = deform.table(example("dam"), "points")
    dashboard = browse(example("dam"))
    page = dashboard.show("points").page
    page.get_by_role("button", name="Length, mm").click()
    page.get_by_label("Filter the points").fill("reference")
    page.reload()
    pillars = sorted(
        (p for p in points if p["role"] == "reference"), key=lambda p: p["d_mm"]
    )
    rows = dashboard.drawn("points").table("points")
    assert [row["Point"] for row in rows] == [point["point"] for point in pillars]

    with page.expect_download() as download:
        page.get_by_role("button", name="Download CSV").click()
    with download.value.path().open(encoding="utf-8-sig", newline="") as file:
        saved = list(csv.DictReader(file))
    assert [float(row["Length, mm"]) for row in saved] == [p["d_mm"] for p in pillars]
    assert f"'{FORMULA}" in [row["Point"] for row in saved]


def test_the_slider_the_pointer_and_a_range_of_time(browse, deform, example):
    series = [
        row for row in deform.table(example("dam"), "series") if row["point"] == "C5"
    ]
    dashboard = browse(example("dam"), served=True)
    page = dashboard.show("overview").page
    page.get_by_role("slider").press("ArrowLeft")
    expect(page.locator("output")).to_have_text(series[-2]["epoch"])
    texts = [
        t for trace in dashboard.traces("in plan") for t in trace.get("hovertext", [])
    ]
    (text,) = [text for text in texts if "C5" in text]
    assert f"north {series[-2]['d_north_mm']:.2f} mm" in text

    dashboard.show("series", "point=C5&since=2024-01-01T00:00:00Z")
    assert len(dashboard.table("values")) == 4
    chart = dashboard.chart("North, mm")
    chart.locator(".points .point").nth(2).hover(force=True)
    expect(chart.locator(".hovertext")).to_contain_text(
        f"{series[-2]['d_north_mm']:.2f} ±"
    )
    with page.expect_download() as download:
        page.get_by_role("button", name="Save picture").first.click()
    assert download.value.path().read_bytes().startswith(b"\x89PNG")


def test_a_condition_is_drawn_below_the_series(browse, deform, dam):
    epochs = sorted(path.stem for path in (dam / "inbox").iterdir())
    levels = [400 + number % 3 for number in range(len(epochs))]
    rows = "".join(f"{epoch},{level}\n" for epoch, level in zip(epochs, levels))
    (dam / "lake.csv").write_text(f"time,water level\n{rows}")
    add(dam, '[series]\nconditions = "lake.csv"\n')
    deform.run(dam)
    (trace,) = browse(dam).show("series").traces("water level")
    assert trace["y"] == pytest.approx(levels)


def test_an_open_page_follows_the_runs_and_says_when_it_is_cut_off(browse, deform, dam):
    last = dam / "inbox/2025-10-15.csv"
    last.rename(dam / last.name)
    dashboard = browse(dam, served=True)
    state = dashboard.page.locator("#state")
    expect(state).to_contain_text("Nothing is published yet")
    deform.run(dam)
    expect(state).to_contain_text("Latest epoch: 2025-04-15", timeout=30_000)

    dashboard.show("epochs")
    (dam / last.name).rename(last)
    (dam / "inbox/2025-11-01.csv").write_text("not a survey\n")
    deform.run(dam, status=3)
    expect(state).to_contain_text("2025-11-01.csv", timeout=30_000)
    expect(dashboard.page.locator("td a").first).to_have_text("2025-10-15")
    state.get_by_role("link", name="See the files").click()
    assert dashboard.drawn("files").table("files")[0]["Status"] == "rejected"

    assert dashboard.faults == []
    dashboard.service.stop()
    expect(state).to_contain_text("Last known", timeout=30_000)
    dashboard.page.close()
    assert all("net::ERR" in fault for fault in dashboard.faults)
    dashboard.faults.clear()


def test_the_plans_zoom_is_in_the_address_and_can_be_reset(browse, example):
    dashboard = browse(example("dam"))
    page = dashboard.show("overview").page

    def width():
        chart = dashboard.drawn("overview").chart("in plan")
        return chart.evaluate("c => c.layout.xaxis.range[1] - c.layout.xaxis.range[0]")

    whole = width()
    page.get_by_label("Zoom in").click()
    page.wait_for_url(re.compile("zoom="))
    page.reload()
    assert width() == pytest.approx(whole / 2, rel=0.05)
    page.get_by_label("Reset axes").click()
    page.wait_for_url(lambda url: "zoom=" not in url)
    assert width() == pytest.approx(whole, rel=0.05)


def test_a_fetch_that_fails_once_is_tried_again(browse, example):
    dashboard = browse(example("dam"), served=True)
    page = dashboard.show("points").page
    page.route("**/views/points?*", lambda route: route.abort(), times=1)
    page.get_by_role("link", name="C5", exact=True).click()
    expect(page.locator("main")).to_contain_text("This cannot be shown")
    expect(page.locator("main h2").first).to_have_text("C5", timeout=30_000)
    assert all("net::ERR" in fault for fault in dashboard.faults)
    dashboard.faults.clear()


def test_the_overview_leads_with_the_datum_and_has_a_card_for_each_point(
    browse, deform, example
):
    page = browse(example("dam")).drawn("overview").page
    expect(page.get_by_role("heading", name="Datum")).to_be_in_viewport()
    events = deform.table(example("dam"), "alarms")
    opened = {e["point"] for e in events if e["state"].endswith("confirmed")}
    names = page.locator(".events strong a").all_inner_texts()
    assert (names[0], sorted(names)) == ("C5", sorted(opened))
    page.locator(".nsewdrag").first.hover()
    before = page.evaluate("scrollY")
    page.mouse.wheel(0, 60)
    page.wait_for_function("before => scrollY > before", arg=before)
