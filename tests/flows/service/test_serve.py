"""The service, in a real process on loopback."""

import contextlib
import datetime as dt
import os
import re
import shutil
import signal
import subprocess
import sys
from types import SimpleNamespace

import httpx
import psutil
import pytest

from processes import ask_prefect, call, eventually
from receiver import receiver
from services import PASSWORD, write_users
from sites import add
from trials.kills import survivors, tagged


@contextlib.contextmanager
def serving(command, site, *options):
    log = site / "serve.log"
    environment = tagged() | {"XDG_STATE_HOME": str(site.parent / "state")}
    with log.open("w") as sink:
        process = subprocess.Popen(
            [*command, "serve", site, *options, "--port", "0"],
            env=environment,
            stdout=sink,
            stderr=sink,
        )
    try:
        found = eventually(
            lambda: (
                re.search(r"at (\S+) \(Prefect: (\S+)\)", log.read_text())
                or process.poll()
            )
        )
        assert process.poll() is None, log.read_text()
        with httpx.Client(base_url=found[1], trust_env=False, timeout=60) as client:
            yield process, client, found[2] + "/api"
    finally:
        process.kill()
        process.wait()
    assert survivors(environment) == []
    assert "Traceback" not in log.read_text()


def test_the_service_publishes_a_dropped_file_and_comes_back_after_a_kill(command, dam):
    (dam / "site.toml").write_text(
        (dam / "site.toml").read_text()
        # In the ninth epoch C5 has truly moved 8 mm, which is the example's own limit.
        + '[[limits]]\npoints = ["C5"]\nquantity = "horizontal"\nalarm = 6.0\n'
        + "[schedule]\ninterval_seconds = 3\nsettle_seconds = 1\n"
    )
    held = [
        path.rename(dam / path.name) for path in sorted((dam / "inbox").iterdir())[-2:]
    ]

    def epochs(client):
        answer = client.get("/api/tables/epochs")
        return len(answer.json()) if answer.is_success else 0

    with (
        receiver() as chat,
        serving(
            command, dam, "--set", f"alarms.notify={chat.url.replace('http', 'json')}"
        ) as (_, client, _),
    ):
        eventually(lambda: epochs(client) == 8)
        shutil.copy(held[0], dam / "inbox")
        eventually(lambda: epochs(client) == 9)
        config = (dam / "site.toml").read_text()
        add(dam, "[broken")
        eventually(lambda: chat.received[-1]["title"].startswith("RUNS ARE FAILING"))
        health = client.get("/health").json()
        assert health["status"] == "failing"
        assert health["state"] == "alarm"
        assert "not valid TOML" in health["error"]
        (dam / "site.toml").write_text(config)
        assert (
            "is held by deform serve"
            in call(*command, "serve", dam, "--port", "0").stderr
        )
    shutil.copy(held[1], dam / "inbox")
    with serving(command, dam) as (process, client, prefect):
        eventually(lambda: epochs(client) == 10)
        assert "Arch dam" in client.get("/").text
        eventually(lambda: client.get("/health").json()["status"] == "ok")
        (manual,) = [
            d
            for d in ask_prefect(client, f"{prefect}/deployments/filter")
            if not d["schedules"]
        ]
        parameters = {"parameters": {"overrides": ["tests.alpha=0.01"]}}
        ask_prefect(
            client, f"{prefect}/deployments/{manual['id']}/create_flow_run", parameters
        )
        eventually(
            lambda: any(
                '"alpha": 0.01' in path.read_text()
                for path in (dam / "output/runs").glob("*.json")
            )
        )
        process.send_signal(signal.SIGTERM)
        assert process.wait(40) == 0


def test_the_service_keeps_its_cron_and_keeps_the_secrets_out_of_prefect(command, dam):
    add(
        dam,
        '[schedule]\ncron = "30 6 * * *"\ntimezone = "Asia/Tokyo"\nsettle_seconds = 0',
    )
    with (
        receiver() as hook,
        receiver() as chat,
        serving(
            command,
            dam,
            *("--set", f"alarms.webhook={hook.url}"),
            *("--set", f"alarms.notify={chat.url.replace('http', 'json')}"),
        ) as served,
    ):
        process, client, prefect = served
        eventually(lambda: hook.received)
        assert len(chat.received) == 1
        runs = eventually(
            lambda: [
                run
                for run in ask_prefect(client, f"{prefect}/flow_runs/filter")
                if run["auto_scheduled"]
            ]
        )
        process.send_signal(signal.SIGTERM)
        assert process.wait(40) == 0
    starts = [dt.datetime.fromisoformat(run["expected_start_time"]) for run in runs]
    assert {start.astimezone(dt.UTC).strftime("%H:%M") for start in starts} == {"21:30"}
    token = hook.url.rpartition("/")[2].encode()
    for path in [dam / "serve.log", *(dam / "output").rglob("*")]:
        assert not path.is_file() or token not in path.read_bytes(), path


def test_the_service_does_not_print_the_password_in_prefects_url(
    deform, dam, monkeypatch
):
    def run_schedule(sites, most, ready):
        ready()

    # With no schedule, nothing calls the server at this URL.
    schedule = SimpleNamespace(run_schedule=run_schedule)
    monkeypatch.setitem(sys.modules, "deformflows.service.schedule", schedule)
    url = "http://surveyor:plumb-line@prefect.invalid/api"
    monkeypatch.setattr(os, "environ", os.environ | {"PREFECT_API_URL": url})
    result = deform("serve", dam, "--port", "0")
    assert "(Prefect: http://prefect.invalid)" in result.err
    assert "plumb-line" not in result.err
    assert "There are no users" not in result.err
    opened = deform("serve", dam, "--port", "0", "--public-url", "https://a.example")
    assert "There are no users, so anyone who can reach" in opened.err


def runs_of(service):
    children = psutil.Process(service.pid).children()
    return [
        c
        for c in children
        if "prefect.engine" in (c.as_dict(["cmdline"])["cmdline"] or [])
    ]


# A hang is found in seconds, and the only place is given up at once.
IMPATIENT = """
from deformflows.cli import entry
from deformflows.service import runs
runs.LONG_RUN, runs.HANG, runs._SAMPLE = 1, 8, 2
entry()
"""


@pytest.mark.precomputed
def test_a_broken_and_a_hanging_site_hold_up_no_other(command, dam, tmp_path, deform):
    add(dam, '[schedule]\ncron = "0 6 1 1 *"\nsettle_seconds = 0')
    broken, hanging = tmp_path / "broken", tmp_path / "hanging"
    for folder, config in (broken, "[broken"), (hanging, "[run]\nwait_seconds = 0"):
        (folder / "inbox").mkdir(parents=True)
        (folder / "site.toml").write_text(config)
    os.mkfifo(hanging / "points.csv")  # reading it waits for ever
    users = write_users(
        tmp_path / "users", duty=("operator", "dam", "broken", "hanging")
    )
    options = "--users", users, "--runs", "1", "--public-url", "http://firm.example"
    impatient = [sys.executable, "-c", IMPATIENT]
    with (
        receiver() as chat,
        serving(
            impatient,
            *(hanging, broken, dam, *options),
            *("--set", f"alarms.notify={chat.url.replace('http', 'json')}"),
        ) as (process, client, prefect),
    ):
        assert client.post(f"{prefect}/flow_runs/filter").status_code == 401
        client.auth = "duty", PASSWORD

        def states():
            return [(s["slug"], s["state"]) for s in client.get("/api/sites").json()]

        wanted = [("dam", "alarm"), ("broken", "failing"), ("hanging", "failing")]
        eventually(lambda: states() == wanted)
        assert "not valid TOML" in client.get("/sites/broken/").text
        assert "did nothing" in client.get("/sites/hanging/health").json()["error"]
        eventually(lambda: len(chat.received) == 2)
        texts = " ".join(message["message"] for message in chat.received)
        assert "RUNS ARE FAILING" in texts
        assert "http://firm.example/sites/dam/#/alarms?event=" in texts

        veto = {"action": "veto", "epoch": "2025-10-15", "reason": "Fog"}
        eventually(lambda: not runs_of(process))
        client.post("/sites/dam/api/journal", json=veto).raise_for_status()
        eventually(lambda: runs_of(process))[0].kill()  # it is tried again
        (broken / "site.toml").write_text("")
        eventually(lambda: deform.table(dam, "epochs")[-1]["status"] == "excluded")
        eventually(lambda: ("broken", "incomplete") in states())
        eventually(lambda: client.get("/sites/broken/health").json()["run"])
        eventually(lambda: not runs_of(process))
        process.send_signal(signal.SIGTERM)
        assert process.wait(40) == 0
    log = (hanging / "serve.log").read_text()
    assert "dam: a run's process ended with the status -9" in log
    assert PASSWORD not in log


def test_two_sites_cannot_have_one_address(deform, dam, tmp_path):
    result = deform("serve", dam, tmp_path / "other/dam/site.toml")
    assert (result.status, "folders named dam" in result.err) == (2, True)
