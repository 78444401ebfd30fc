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

from processes import call, eventually
from receiver import receiver
from sites import add
from trials.kills import survivors, tagged


@contextlib.contextmanager
def serving(command, site, *options):
    environment, log = tagged(), site / "serve.log"
    with log.open("w") as sink:
        process = subprocess.Popen(
            [*command, "serve", str(site), "--port", "0", *options],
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


def ask_prefect(client, url, body=None):
    """Prefect answers 503 while its database is busy, and wants another try."""
    answer = eventually(
        lambda: (reply := client.post(url, json=body)).status_code != 503 and reply
    )
    return answer.raise_for_status().json()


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
    async def run_schedule(site, parameters, ready):
        ready()

    # With no schedule, nothing calls the server at this URL.
    schedule = SimpleNamespace(run_schedule=run_schedule)
    monkeypatch.setitem(sys.modules, "deformflows.service.schedule", schedule)
    url = "http://surveyor:plumb-line@prefect.invalid/api"
    monkeypatch.setattr(os, "environ", os.environ | {"PREFECT_API_URL": url})
    result = deform("serve", dam, "--port", "0")
    assert "(Prefect: http://prefect.invalid)" in result.err
    assert "plumb-line" not in result.err
