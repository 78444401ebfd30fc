"""Users sign in to a service of several sites, and operators act on its page."""

import re
from contextlib import ExitStack
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect

from services import PASSWORD, Service, served, web_application, write_users

pytestmark = pytest.mark.precomputed


@pytest.fixture
def firm(dam, deform, tmp_path):
    deform.run(dam)
    quay = tmp_path / "quay"
    quay.mkdir()
    (quay / "site.toml").write_text('name = "A quay"')
    users = write_users(
        tmp_path / "users", duty=("operator", "dam", "quay"), client=("viewer", "dam")
    )
    sites = served(dam, quay)

    def start(port=0):
        service = Service(web_application(sites, users), port)
        stack.callback(service.stop)
        return service

    with ExitStack() as stack:
        yield SimpleNamespace(start=start, dam=sites[0])


def sign_in(page, name, password=PASSWORD):
    page.get_by_label("Name").fill(name)
    page.get_by_label("Password").fill(password)
    page.get_by_role("button", name="Sign in").click()


def submit(page, choice, **fields):
    dialog = page.get_by_role("dialog")
    for label, text in fields.items():
        dialog.get_by_label(label).fill(text)
    dialog.get_by_role("button", name=choice, exact=True).click()


def only_refusals(dashboard):
    """The browser logs each answer that asks to sign in, and each lost connection."""
    dashboard.page.close()
    assert all(re.search("status of 40[01]|net::ERR", f) for f in dashboard.faults)
    dashboard.faults.clear()


@pytest.mark.parametrize("phone", [False, True])
def test_an_operator_acts_and_the_result_outlasts_a_restart(
    firm, browse, deform, dam, phone
):
    service = firm.start()
    dashboard = browse(dam, service, phone)
    page = dashboard.page
    sign_in(page, "duty", "wrong")
    expect(page.get_by_role("alert")).to_contain_text("is wrong")
    sign_in(page, "duty")
    expect(page.locator("#sites a")).to_have_text([re.compile("Arch dam"), "A quay"])
    page.get_by_role("link", name="Arch dam").click()

    def take_in():
        expect(page.locator("#toast")).to_contain_text("That run is starting")
        assert firm.dam.run_wanted.is_set()
        firm.dam.run_wanted.clear()
        deform.run(dam)
        expect(page.locator("#toast")).to_contain_text("has taken", timeout=30_000)

    worst = dashboard.drawn("overview").page.locator(".events li").first
    worst.get_by_role("button", name="Acknowledge").click()
    submit(page, "Acknowledge", Note="On site")
    expect(worst).to_contain_text("Seen by duty · On site")
    expect(worst.get_by_role("button")).to_have_count(0)

    reading = (
        dashboard.show("series", "point=C5").chart("East").locator(".point").nth(8)
    )
    reading.scroll_into_view_if_needed()
    (reading.tap if phone else reading.click)(force=True)
    expect(page.get_by_role("dialog").get_by_role("combobox")).to_have_value(
        "2025-04-15"
    )
    submit(page, "Veto", Reason="Wrong prism")
    take_in()
    expect(page.locator('[data-table="values"]')).not_to_contain_text("2025-04-15")

    page.get_by_role("button", name="Veto or re-zero").click()
    submit(page, "Re-zero", Reason="New bolt")
    take_in()
    assert deform.table(dam, "points", by="point")["C5"]["zero_epoch"] == "2025-10-15"

    page.get_by_role("button", name="Write a note").click()
    submit(page, "Save the note", Text="Rain", Time="soon")
    expect(page.get_by_role("dialog").get_by_role("alert")).to_contain_text("'soon'")
    submit(page, "Save the note", Time="")
    expect(page.get_by_role("dialog")).to_have_count(0)
    dashboard.show("alarms").page.get_by_role("button", name="Undo").last.click()
    submit(page, "Undo", Reason="It was right")
    take_in()
    assert page.evaluate("document.body.scrollWidth <= screen.width")

    service.stop()
    expect(page.locator("#lost")).to_be_in_viewport(timeout=30_000)
    firm.start(service.port)
    sign_in(page, "duty")
    shown = dashboard.drawn("alarms").table("journal")[::-1]
    stored = deform.table(dam, "journal")
    assert [(r["Action"], r["By"]) for r in shown] == [
        (row["action"], "duty") for row in stored
    ]
    assert [row["action"] for row in stored[-4:]] == ["veto", "rezero", "note", "undo"]
    only_refusals(dashboard)


def test_a_viewer_follows_a_messages_link_downloads_and_cannot_act(
    firm, browse, deform, dam
):
    service, event = firm.start(), deform.table(dam, "alarms")[-1]
    dashboard = browse(dam, service)
    page = dashboard.page
    page.goto(f"{service.url}sites/dam/#/alarms?event={event['id'][:8]}")
    sign_in(page, "client")
    first = dashboard.drawn("alarms").page.locator(".card").first
    expect(first).to_contain_text(event["message"])
    for view in ("alarms", "overview", "series"):
        assert not re.search(
            "Acknowledge|Veto|Write", dashboard.show(view).page.inner_text("main")
        )

    dashboard.show("downloads")
    with page.expect_download() as download:
        page.get_by_role("button", name="GeoJSON").click()
    assert download.value.suggested_filename == "Arch-dam-simulated-results.geojson"
    assert "FeatureCollection" in download.value.path().read_text()

    page.goto(f"{service.url}sites/quay/")
    assert "A quay" not in page.content()
    page.get_by_role("button", name="Sign out").click()
    expect(page.get_by_label("Password")).to_be_visible()
    dashboard.faults[:] = [f for f in dashboard.faults if "status of 404" not in f]
    only_refusals(dashboard)
