"""Messages and the webhook, against servers that the tests start on loopback."""

import pytest

from deformtasks.alarms import messages, webhook
from receiver import chat_url, mail_server, receiver
from sites import add

pytestmark = pytest.mark.precomputed

LIMIT = '[[limits]]\npoints = ["P*"]\nquantity = "height"\nalarm = 10\n'


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    monkeypatch.setattr(webhook, "_PAUSES", (0, 0, 0))


def test_one_runs_changes_are_one_message_to_each_and_no_url_is_kept(site, monkeypatch):
    with mail_server() as (address, mails), receiver() as chat:
        monkeypatch.setenv("DUTY_CHAT", chat_url(chat))
        site.configure(f'{LIMIT}[alarms]\nnotify = ["{address}", "env:DUTY_CHAT"]')
        site.survey(3)
        site.alarms()
        assert mails == chat.received == []
        site.survey(P1=(0, 0, -20), P2=(15, 0, 0))
        site.alarms()
        site.alarms()
        assert len(mails) == len(chat.received) == 1
        site.survey(P1=(0, 0, -20))
        site.alarms()
    first, second = chat.received
    assert mails[0]["Subject"] == first["title"]
    assert first["title"].startswith("ALARM at Site (and 2 more): P1: height is -")
    lines = first["message"].splitlines()
    assert "past the alarm limit of 10. Not yet confirmed" in lines[0]
    assert "Point P2 moved" in first["message"]
    assert "State: alarm." in first["message"]
    assert "Point P2 moved" in mails[0].get_body(["plain"]).get_content()
    assert (
        site.deform(*lines[-1].replace("CONFIG", str(site.folder)).split()[1:]).status
        == 0
    )
    assert second["title"].startswith("ALARM CONFIRMED")
    assert "Withdrawn: Point P2" in second["message"]
    for path in (site.folder / "output").rglob("*"):
        for secret in (b"token-7f3a9c", b"duty@"):
            assert not path.is_file() or secret not in path.read_bytes(), path


def test_what_one_recipient_missed_reaches_it_later_and_the_others_only_once(site):
    with receiver(refusals=1) as down, receiver() as up:
        site.configure(f"{LIMIT}[alarms]\nnotify = {[chat_url(down), chat_url(up)]}")
        site.survey(3)
        site.survey(P1=(0, 0, -20))
        site.alarms()
        assert "entry 1 of alarms.notify was not sent" in site.result.err
        assert "token" not in site.result.err
        site.survey()
        site.alarms()
        site.configure(f"{LIMIT}[alarms]\nnotify = {[chat_url(up), chat_url(down)]}")
        site.alarms()
    assert len(down.received) == 1
    assert len(up.received) == 2
    assert "Raised and withdrawn: P1: height was" in down.received[0]["message"]


def test_people_hear_of_a_refused_file_and_of_runs_that_fail(site):
    with receiver() as chat:
        site.configure(f'[alarms]\nnotify = "{chat_url(chat)}"')
        site.survey(2)
        (site.folder / "inbox/2020-06-01.csv").write_text("from,to,dh\nR1,R2,high\n")
        site.alarms(status=3)
        for _ in range(2):
            site.deform.run(site.folder, "--set", "baseline=1999-01-01", status=2)
        site.alarms()
    labels = [message["title"].split(" at ")[0] for message in chat.received]
    assert labels == ["FILE REFUSED", "RUNS ARE FAILING", "Running again"]


def test_servers_that_drip_hold_up_nothing_and_lose_nothing(deform, dam, monkeypatch):
    with receiver() as hook, receiver() as chat:
        add(dam, f'[alarms]\nwebhook = "{hook.url}"\nnotify = "{chat_url(chat)}"')
        hook.drips = chat.drips = True
        with monkeypatch.context() as patch:
            patch.setattr(webhook, "_DEADLINE", 0.5)
            patch.setattr(messages, "_DEADLINE", 0.5)
            assert deform.run(dam).err.count("no answer in time") == 2
        assert (dam / "output/feed/alarms.csv").exists()
        hook.drips = chat.drips = False
        deform.run(dam)
    events = deform.table(dam, "alarms")
    assert [change["id"] for change in hook.received] == [row["id"] for row in events]
    assert all(row["message"] in chat.received[-1]["message"] for row in events)


@pytest.mark.parametrize(("status", "runs"), [(400, 1), (500, 3)])
def test_a_change_that_the_webhook_refuses_waits_and_the_rest_go_on(
    deform, dam, status, runs
):
    deform.run(dam)
    first, *others = (row["id"] for row in deform.table(dam, "alarms"))
    with receiver() as hook:
        add(dam, f'[alarms]\nwebhook = "{hook.url}"')
        hook.judge = lambda change: status if change["id"] == first else 200
        for _ in range(runs):
            assert hook.received == []
            assert f"status {status}" in deform.run(dam).err
        assert [change["id"] for change in hook.received] == others
        hook.judge = lambda _: 200
        assert "webhook" not in deform.run(dam).err
    assert [change["id"] for change in hook.received] == [*others, first]


@pytest.mark.parametrize(
    "setting",
    [
        'alarms.notify=["nowhere://token-7f3a9c"]',
        'alarms.notify=["token-7f3a9c"]',
        'alarms.notify=[["mailto://token-7f3a9c"]]',
        "alarms.notify mailto://token-7f3a9c?to=x",
        "precision.notify=mailto://token-7f3a9c",
        "alarms.notify=env:NO_SUCH_VARIABLE",
    ],
)
def test_an_unusable_url_is_named_and_never_shown(site, setting):
    site.survey()
    result = site.deform("check", site.folder, "--set", setting)
    assert result.status in (2, 3)
    assert "notify" in result.out + result.err
    assert "token" not in result.out + result.err
