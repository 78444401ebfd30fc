"""Messages fit their channel, take the user's proxy, and reach each person once."""

import os
import time

import pytest
from apprise.plugins.custom_json import NotifyJSON

from deformflows.orchestration.environment import connect_directly
from deformflows.service import watchdog
from receiver import chat_url, mail_server, receiver
from services import served
from sites import add
from station import Station

pytestmark = pytest.mark.precomputed


@pytest.fixture
def alarmed(tmp_path, deform):
    station = Station(tmp_path, deform)
    station.log(range(3))
    station.log([3, 4], drop_mm=30)
    return station


@pytest.mark.parametrize("length", [160, 600])
def test_a_message_is_cut_to_its_channel_with_the_worst_first(
    deform, dam, monkeypatch, length
):
    monkeypatch.setattr(NotifyJSON, "body_maxlen", length)
    monkeypatch.setattr(NotifyJSON, "title_maxlen", 0)
    with receiver() as sms:
        sms.judge = lambda body: 200 if len(body["message"]) <= length else 400
        add(dam, f'[alarms]\nnotify = "{chat_url(sms)}"')
        deform.run(dam)
    (text,) = [each["message"] for each in sms.received]
    assert text.startswith("Arch dam (simulated) (and 7 more)")
    assert "ALARM: C5: horizontal" in text[:70]


def test_a_message_takes_the_proxy_that_prefect_must_not(alarmed, monkeypatch):
    environment = {k: v for k, v in os.environ.items() if "proxy" not in k.lower()}
    monkeypatch.setattr(os, "environ", environment)
    with receiver() as proxy:
        environment["HTTP_PROXY"] = f"http://127.0.0.1:{proxy.server_port}"
        connect_directly()
        with receiver() as chat:
            add(alarmed.folder, f'[alarms]\nnotify = "{chat_url(chat)}"')
            alarmed.run()
    assert proxy.paths == [chat.url]
    assert environment["NO_PROXY"] == "*"


def test_one_recipient_of_two_who_fails_makes_the_other_hear_nothing_twice(alarmed):
    refused = {"b@a.invalid"}
    with mail_server(refused) as (url, mails):
        add(alarmed.folder, f'[alarms]\nnotify = "{url},b@a.invalid"')
        for _ in range(2):
            assert "was not sent" in alarmed.run().result.err
        refused.clear()
        for _ in range(2):
            assert "was not sent" not in alarmed.run().result.err
    assert [mail["To"] for mail in mails] == ["duty@a.invalid", "b@a.invalid"]


def test_a_run_for_other_recipients_makes_the_usual_ones_hear_nothing_twice(alarmed):
    with receiver() as usual, receiver() as other:
        add(alarmed.folder, f'[alarms]\nnotify = "{chat_url(usual)}"')
        alarmed.run()
        alarmed.deform.run(alarmed.folder, "--set", f"alarms.notify={chat_url(other)}")
        alarmed.run()
    assert len(usual.received) == len(other.received) == 1


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("limits=[]", "a setting was changed (limits)"),
        ("baseline=2025-03-13T0300", "baseline was changed from 2025-03-13T0000 to"),
    ],
)
@pytest.mark.slow
def test_an_alarm_that_a_setting_ends_is_told_with_that_cause(alarmed, setting, cause):
    with receiver() as chat, receiver() as hook:
        recipients = f'notify = "{chat_url(chat)}"\nwebhook = "{hook.url}"'
        add(alarmed.folder, f"[alarms]\n{recipients}")
        alarmed.run()
        alarmed.deform.run(alarmed.folder, "--set", setting)
    assert cause in chat.received[-1]["message"]
    assert cause in hook.received[-1]["message"]


def test_the_service_tells_the_present_recipients_of_a_broken_config(
    alarmed, monkeypatch
):
    monkeypatch.setattr(watchdog, "_POLL", 0.01)
    with receiver() as former, receiver() as present:
        alarmed.configure(f'cycle = "1h"\n[alarms]\nnotify = "{chat_url(former)}"')
        sites = served(alarmed.run().folder)
        alarmed.configure(f'cycle = "1h"\n[alarms]\nnotify = "{chat_url(present)}"')
        with watchdog.watching(sites):
            alarmed.configure("broken")
            end = time.monotonic() + 30
            while not present.received and time.monotonic() < end:
                time.sleep(0.05)
    assert "RUNS ARE FAILING" in present.received[0]["message"]
    assert len(former.received) == 1
