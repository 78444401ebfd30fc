"""A rate's chart, and the controls of its range of time."""

import pytest
from playwright.sync_api import expect

LIMITS = """
[[derived]]
name = "Étage"
kind = "difference"
points = ["P2", "P1"]
[[limits]]
derived = "Étage"
quantity = "rate"
of = "difference"
window = "5d"
warning = 1.0
[[limits]]
points = ["P1"]
quantity = "rate"
of = "height"
window = "24h"
alarm = 50.0
[[limits]]
points = ["P1"]
quantity = "rate"
of = "height"
window = "5d"
warning = 1.0
"""
RANGES = ["2 days", "Week", "All"]


@pytest.fixture
def settling(studs):
    """P1 settles fast, and then hardly at all."""
    studs.configure(LIMITS)
    studs.level(0, 0, 0, 0, 4, 8, 12, 16, 20, 20.3).run()
    return studs.folder


def follow_and_compare(dashboard, view, event):
    """Follow an event's link, and find its value in the first chart in every range."""
    dashboard.show("alarms").page.locator(f'td a[href$="{event["id"][:8]}"]').click()
    expect(dashboard.drawn(view).chart("Rate")).to_be_in_viewport(ratio=0.9)
    for text in RANGES:
        dashboard.drawn(view).page.get_by_role("button", name=text, exact=True).click()
        dashboard.page.wait_for_timeout(50)
        traces = dashboard.drawn(view).traces("Rate")
        (line,) = [trace for trace in traces if trace["name"] == event["point"]]
        assert line["y"][-1] == pytest.approx(event["latest_value"], abs=1e-6)
    assert "Rate" in dashboard.page.inner_text("figcaption")
    (marks,) = [trace for trace in traces if trace["name"] == "event"]
    assert marks["y"] == pytest.approx([event["value"]], abs=1e-6)


@pytest.mark.parametrize("served", [True, False])
def test_a_rates_chart_equals_its_alarm_in_every_range(
    browse, deform, settling, served
):
    events = {
        e["point"]: e for e in deform.table(settling, "alarms") if e["kind"] == "limit"
    }
    dashboard = browse(settling, served)
    follow_and_compare(dashboard, "derived", events["Étage"])
    follow_and_compare(dashboard, "series", events["P1"])
    quick = dashboard.traces("over 24h")
    assert [trace["name"] for trace in quick] == ["P1"]
    assert quick[0]["y"][-1] == pytest.approx(-0.3, abs=0.2)


def test_a_sensors_rate_is_the_published_one(browse, gauges):
    limit = 'sensors = ["PZ1"]\nquantity = "rate"\nwindow = "3d"\nalarm = 0.3'
    gauges.configure(f"[[limits]]\n{limit}")
    gauges.read(40)
    gauges.read(8, PZ1=2)
    gauges.alarms("limit")
    follow_and_compare(browse(gauges.folder, True), "behaviour", gauges.events[0])


def test_a_date_alone_is_its_whole_day_and_the_last_minute_counts(browse, settling):
    dashboard = browse(settling, served=True)
    page = dashboard.drawn("overview").page
    page.get_by_label("Find a point").fill("etage")
    page.keyboard.press("Enter")
    expect(page.locator("main h2").first).to_have_text("Étage")
    rows = page.locator('[data-table="values"] tbody tr')
    page.get_by_label("From, date").fill("2025-03-03")
    expect(rows).to_have_count(8)
    page.get_by_label("To, date").fill("2025-03-06")
    expect(rows).to_have_count(4)
    page.get_by_label("To, time").fill("00:00")
    page.wait_for_url("**until=2025-03-06T00%3A01%3A00Z*")
    assert len(dashboard.drawn("derived").table("values")) == 4
    with page.expect_download() as download:
        page.get_by_role("button", name="Download CSV").last.click()
    assert "values-of-Étage" in download.value.suggested_filename
