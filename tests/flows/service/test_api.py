import datetime as dt
import io
from urllib.parse import urljoin

import pandas as pd
import pytest
from fastapi.testclient import TestClient

from deformtasks.store import heartbeat
from services import served, web_application

pytestmark = pytest.mark.precomputed


@pytest.fixture
def client(dam):
    return TestClient(web_application(served(dam)), base_url="http://127.0.0.1")


def test_before_the_first_run_the_feed_says_so(client):
    assert client.get("/health").json()["run"] is None
    assert client.get("/api/tables/points").status_code == 503
    assert "Nothing is published yet" in client.get("/").text


def test_tables_are_filtered_paged_and_tagged(client, deform, dam):
    deform.run(dam)
    rows = []
    url = "/api/tables/displacements?point=C5&point=R4&significant=true&limit=7"
    while url:
        answer = client.get(url)
        rows += answer.json()
        url = answer.links.get("next", {}).get("url")
    assert rows == [
        row
        for row in deform.table(dam, "displacements")
        if row["point"] in ("C5", "R4") and row["significant"]
    ]
    assert len(rows) > 50

    first = client.get("/api/tables/points?format=csv")
    assert len(pd.read_csv(io.StringIO(first.text))) == 15
    again = {"If-None-Match": first.headers["ETag"]}
    assert client.get("/api/tables/points?format=csv", headers=again).status_code == 304
    deform.run(dam, "--set", "tests.alpha=0.01")
    renewed = client.get("/api/tables/points?format=csv", headers=again)
    assert renewed.headers["X-Run"] == "2"
    assert "Arch dam" in client.get("/").text


def test_wrong_requests_get_clear_answers_and_nothing_can_be_written(
    client, deform, dam
):
    deform.run(dam)
    misspelt = client.get("/api/tables/points?pont=C5")
    assert "Did you mean point?" in misspelt.json()["detail"]
    no_match = client.get("/api/tables/points", params={"point": "' OR 1=1 --"})
    assert no_match.json() == []
    statuses = {
        "points?d_mm=far": 400,
        "pairs?datum_points=R1": 400,
        "nothing": 404,
        "points?limit=0": 422,
        "points?limit=999999": 422,
    }
    for url, status in statuses.items():
        assert client.get(f"/api/tables/{url}").status_code == status, url
    assert client.post("/api/tables/points").status_code == 405
    assert client.get("/health", headers={"Host": "other.example"}).status_code == 400
    assert set(client.get("/openapi.json").json()["paths"]) == {
        "/",
        "/health",
        "/api/tables",
        "/api/tables/{name}",
    }


def test_head_and_the_list_of_tables_are_answered(client, deform, dam):
    deform.run(dam)
    for path in ("/", "/health", "/api/tables/points"):
        head, whole = client.head(path), client.get(path)
        assert head.status_code == 200
        assert head.content == b""
        assert head.headers["content-type"] == whole.headers["content-type"]
    tables = {table["name"]: table for table in client.get("/api/tables").json()}
    assert tables["points"]["columns"] == list(deform.table(dam, "points")[0])
    assert client.get("/health").json()["severity"] == 4


def test_the_next_page_is_found_behind_a_proxy(client, deform, dam):
    deform.run(dam)
    answer = client.get("/api/tables/series?limit=9", headers={"Host": "localhost"})
    public = "https://dam.example/deform/api/tables/series?limit=9"
    following = urljoin(public, answer.links["next"]["url"])
    assert following == f"{public}&offset=9"


def test_a_host_name_passes_only_if_it_is_allowed(dam):
    client = TestClient(web_application(served(dam), host_names=["Dam.example"]))
    statuses = {"dam.example:80": 200, "192.0.2.7:8765": 200, "other.example": 400}
    for host, status in statuses.items():
        assert client.get("/health", headers={"Host": host}).status_code == status


def test_a_date_without_dashes_is_a_date(client, deform, dam):
    deform.run(dam)
    rows = client.get("/api/tables/epochs?since=20210501&until=20220501").json()
    assert [row["epoch"] for row in rows] == ["2021-10-15", "2022-04-15"]


def test_one_site_is_also_under_its_slug_and_takes_no_entry(client, deform, dam):
    deform.run(dam)
    assert client.get("/sites/dam/health").json() == client.get("/health").json()
    assert [site["slug"] for site in client.get("/api/sites").json()] == ["dam"]
    note = {"action": "note", "text": "Rain"}
    assert client.post("/sites/dam/api/journal", json=note).status_code == 405
    assert deform.table(dam, "journal") == []


def test_a_fresh_service_is_not_failing_until_its_runs_stay_away(deform, dam):
    deform.run(dam)
    yesterday = dt.datetime.now(dt.UTC) - dt.timedelta(days=1)
    heartbeat.note_look(dam / "output", dam / "inbox", yesterday, emptied=False)
    (site,) = served(dam)
    client = TestClient(web_application([site]), base_url="http://127.0.0.1")
    health = client.get("/health").json()
    assert health["status"] == "ok"
    assert health["headline"].startswith("The service has just started")
    site.started = yesterday
    assert client.get("/health").json()["status"] == "failing"
