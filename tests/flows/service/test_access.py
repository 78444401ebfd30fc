"""Who may reach what."""

import re
import time

import pytest
from fastapi.routing import iter_route_contexts
from fastapi.testclient import TestClient

from deformflows.service import sign_ins
from deformflows.service.access import Access
from deformflows.service.users import add_user, remove_user
from services import PASSWORD, served, web_application

pytestmark = pytest.mark.precomputed

NOTE = {"action": "note", "text": "Rain"}
JOURNAL = "/sites/north/api/journal"


def access_of(app):
    return app if isinstance(app, Access) else access_of(app.app)


def routes_of(app):
    """Each method and path of an application, also those that it does not list."""
    found = set()
    for route in iter_route_contexts(app.routes):
        path = re.sub(r"{\w+}", "points", route.path)
        found |= {(method, path) for method in route.methods}
    return sorted(found)


@pytest.mark.parametrize("alone", [False, True])
def test_every_route_of_a_site_is_closed_to_all_but_its_users(firm, alone):
    app = web_application(firm.sites[:1], firm.users) if alone else firm.app
    client = TestClient(app, "http://127.0.0.1", follow_redirects=False)
    site = access_of(app).sites["north"].app
    site.get("/added-later")(lambda: "north's secret")
    routes = routes_of(site)
    assert {("POST", "/api/journal"), ("GET", "/views/site")} < set(routes)
    for prefix in ("/sites/north", "") if alone else ("/sites/north",):
        for method, path in routes:

            def ask(user, url=prefix + path, method=method):
                return client.request(method, url, auth=user and (user, PASSWORD))

            assert ask(None).status_code == 401, path
            refused, absent = ask("rival"), ask("rival", f"/sites/west{path}")
            assert (refused.status_code, refused.text) == (404, absent.text), path
            allowed = (403,) if method == "POST" else (200, 422)
            assert ask("client").status_code in allowed, path
            assert ask("duty").status_code in (200, 422), path


def test_the_services_own_routes_need_a_user_and_show_only_that_users_sites(firm):
    nobody, client = firm.client(), firm.client("client")
    routes = routes_of(access_of(firm.app).portal)
    assert ("GET", "/api/sites") in routes
    for method, path in [*routes, ("GET", "/nothing")]:
        is_form = path == "/sign-in" and method != "POST"
        assert nobody.request(method, path).status_code == (200 if is_form else 401)
        shown = client.request(method, path).text
        assert "south" not in shown and "quay" not in shown, path
    duty = firm.client("duty")
    north, south = duty.get("/api/sites").json()
    assert south == {
        "slug": "south",
        "name": "Secret <b>quay",
        "state": "incomplete",
        "severity": 1,
        "published": None,
    }
    health = duty.get("/sites/north/health").json()
    assert all(north[key] == health[key] for key in ("state", "severity", "published"))
    assert "Secret &lt;b&gt;quay" in duty.get("/").text


@pytest.mark.parametrize(
    "path",
    [
        "/sites/south/%2e%2e/north/health",
        "/sites/south%2f..%2fnorth/health",
        "/sites/%2e%2e/north/health",
        "/sites//north/health",
        "/sites/south/api/tables/..%2f..%2f..%2fnorth%2fsite.toml",
        "/sites/south/downloads/..%2f..%2fusers.json",
        "/sites/south/sites/north/health",
    ],
)
def test_no_path_leads_out_of_a_site(firm, path):
    assert firm.client("rival").get(path).status_code == 404


def test_a_slug_is_only_a_name(firm, tmp_path):
    odd = firm.north.rename(tmp_path / "Přehrada #1 {x}?")
    app = web_application([*served(odd), firm.sites[1]])
    client = TestClient(app, "http://127.0.0.1")
    (address,) = re.findall(r'href="(sites/P.*?)/"', client.get("/").text)
    assert "Arch dam" in client.get(address).text
    first = client.get(f"{address}/api/tables/epochs?limit=9")
    assert len(client.get(first.links["next"]["url"]).json()) == 1


def test_a_session_ends_on_signing_out_and_when_its_user_changes(firm):
    browser, thief = firm.client("client", by_session=True), firm.client()
    thief.cookies.update(browser.cookies)
    assert thief.get("/sites/north/health").status_code == 200
    assert browser.post("/sign-out").status_code == 303
    assert thief.get("/sites/north/health").status_code == 401

    duty, rival, client = (firm.client(n, True) for n in ("duty", "rival", "client"))
    program = firm.client("client")
    assert program.get("/").status_code == 200
    add_user(firm.users, "duty", "viewer", ["north"], None)
    remove_user(firm.users, "client")
    statuses = [each.get("/").status_code for each in (duty, rival, client, program)]
    assert statuses == [401, 200, 401, 401]
    firm.users.write_text("[{")
    assert rival.get("/").status_code == 503


def test_wrong_passwords_are_slowed_and_lock_nobody_else_out(firm, monkeypatch, caplog):
    guesser = firm.client()
    statuses = [
        guesser.get("/", auth=("duty", f"try{n}")).status_code for n in range(7)
    ]
    assert statuses == [401] * 5 + [429] * 2
    form = {"username": "duty", "password": PASSWORD}
    assert guesser.post("/sign-in", data=form).status_code == 429
    assert firm.client("client").get("/").status_code == 200
    assert firm.client("duty", client=("192.0.2.7", 1)).get("/").status_code == 200
    assert "try" not in caplog.text
    monkeypatch.setattr(sign_ins, "WINDOW_SECONDS", 0.01)
    time.sleep(0.02)
    assert firm.client("duty").get("/").status_code == 200


def test_another_page_cannot_write_or_frame_ours(firm, deform):
    browser = firm.client("duty", by_session=True)
    for headers in (
        {"Origin": "https://other.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:9000"},
        {"Sec-Fetch-Site": "same-site"},
    ):
        for path in (JOURNAL, "/sign-out", "/sign-in"):
            assert browser.post(path, json=NOTE, headers=headers).status_code == 403
    assert deform.table(firm.north, "journal") == []
    own = browser.post(JOURNAL, json=NOTE, headers={"Origin": "http://127.0.0.1"})
    assert (own.status_code, own.headers["X-Frame-Options"]) == (200, "DENY")


def test_the_cookie_is_for_https_alone_and_the_form_leads_nowhere_else(firm):
    app = web_application(firm.sites, firm.users, public_url="https://firm.example/m/")
    client = TestClient(app, "http://firm.example", follow_redirects=False)
    form = {"username": "duty", "password": PASSWORD, "site": "//other.example"}
    answer = client.post("/sign-in", data=form)
    assert answer.headers["Location"] == "sites/%2F%2Fother.example/"
    flags = set(answer.headers["Set-Cookie"].split("; "))
    assert flags >= {"httponly", "secure", "samesite=lax", "path=/m"}
