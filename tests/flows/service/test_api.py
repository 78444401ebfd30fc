import io

import pandas as pd
import pytest
from fastapi.testclient import TestClient

from deformflows.service.api import application
from deformtasks.site.loading import load_site


@pytest.fixture
def client(dam):
    return TestClient(application(load_site(dam)), base_url="http://127.0.0.1")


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
        "/api/tables/{name}",
    }
