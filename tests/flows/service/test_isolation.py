"""What goes wrong at one site stays there, and is shown."""

import contextlib
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from fastapi.testclient import TestClient

from deformflows.service import threads, watchdog
from deformflows.service.served import ServedSite
from deformtasks.errors import ConfigError
from processes import eventually
from receiver import receiver
from services import served, web_application
from sites import add

pytestmark = pytest.mark.precomputed


def test_a_folder_that_hangs_takes_only_its_own_threads(firm, monkeypatch):
    monkeypatch.setattr(threads, "PATIENCE", 0.2)
    answering = threading.Event()
    standing = firm.sites[1].standing
    firm.sites[1].standing = lambda: answering.wait(60) and standing()
    with firm.client("duty") as duty, ThreadPoolExecutor(50) as pool:
        stuck = [pool.submit(duty.get, "/sites/south/health") for _ in range(50)]
        eventually(
            lambda: sum(each.done() for each in stuck) == 50 - threads.THREADS, 30
        )
        assert duty.get("/sites/north/health").json()["state"] == "alarm"
        answering.set()
    assert {each.result().status_code for each in stuck} == {200, 503}


def test_a_config_that_is_broken_from_the_start_hides_no_alarm(firm):
    add(firm.north, "[broken")
    site = ServedSite(firm.north / "site.toml")
    with contextlib.suppress(ConfigError):
        site.load()
    client = TestClient(web_application([site]), "http://127.0.0.1")
    health = client.get("/health").json()
    assert (health["state"], health["status"]) == ("alarm", "failing")
    assert "not valid TOML" in health["error"]
    assert len(client.get("/api/tables/alarms").json()) == 8
    assert "Arch dam" in client.get("/").text


def test_a_folder_that_is_moved_away_is_told_of_and_not_made_anew(firm, monkeypatch):
    monkeypatch.setattr(watchdog, "_POLL", 0.01)
    with receiver() as chat:
        add(firm.north, f'[alarms]\nnotify = "{chat.url.replace("http", "json")}"')
        (site,) = served(firm.north)
        with watchdog.watching([site]):
            away = firm.north.rename(firm.north.with_name("away"))
            eventually(lambda: chat.received, 30)
            assert not firm.north.exists()
            away.rename(firm.north)
            assert site.run_wanted.wait(30)
    assert chat.received[0]["title"].startswith("RUNS ARE FAILING")
