"""The webhook under the user's proxy and certificate settings."""

import os

import pytest

from deformtasks.alarms.connection import USERS_NO_PROXY, _proxy_for
from receiver import receiver

pytestmark = pytest.mark.precomputed

ELSEWHERE = "http://alarms.invalid/token"  # a name that is reserved never to exist


@pytest.fixture(autouse=True)
def no_proxies(monkeypatch):
    for name in list(os.environ):
        if name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)


@pytest.mark.parametrize(
    ("variable", "value"),
    [
        ("ALL_PROXY", "socks5://127.0.0.1:9"),
        ("all_proxy", "socks://127.0.0.1:9"),
        ("NO_PROXY", "[::1],fe80::/10"),
        ("SSL_CERT_FILE", "gone.pem"),
    ],
)
def test_a_setting_that_the_webhook_has_no_need_of_does_not_stop_it(
    deform, dam, monkeypatch, variable, value
):
    monkeypatch.setenv(variable, value)
    with receiver() as hook:
        deform.run(dam, "--set", f"alarms.webhook={hook.url}")
    assert len(hook.received) == len(deform.table(dam, "alarms")) > 0
    assert (dam / "output/feed/points.csv").exists()


def test_a_webhook_elsewhere_goes_through_the_proxy(deform, dam, monkeypatch):
    with receiver() as proxy:
        monkeypatch.setenv("HTTP_PROXY", f"127.0.0.1:{proxy.server_port}")
        deform.run(dam, "--set", f"alarms.webhook={ELSEWHERE}")
    assert set(proxy.paths) == {ELSEWHERE}


def test_an_unusable_proxy_is_named_and_the_feed_is_written(deform, dam, monkeypatch):
    monkeypatch.setenv("ALL_PROXY", "gopher://127.0.0.1:9")
    result = deform.run(dam, "--set", f"alarms.webhook={ELSEWHERE}")
    assert "ALL_PROXY" in result.err
    assert "wait for the next run" in result.err
    assert "token" not in result.err
    assert (dam / "output/feed/points.csv").exists()


def test_the_users_no_proxy_outlasts_its_widening_for_prefect(monkeypatch):
    monkeypatch.setenv("HTTP_PROXY", "http://127.0.0.1:9")
    monkeypatch.setenv("NO_PROXY", "*")
    monkeypatch.setenv(USERS_NO_PROXY, "inside.invalid")
    assert _proxy_for("http://alarms.inside.invalid/") is None
    assert _proxy_for(ELSEWHERE) == "http://127.0.0.1:9"


@pytest.mark.parametrize(
    ("no_proxy", "url", "exempt"),
    [
        ("localhost, *", ELSEWHERE, True),
        ("http://alarms.invalid", ELSEWHERE, True),
        ("https://alarms.invalid", ELSEWHERE, False),
        ("2001:db8::1", "http://[2001:db8::1]:8080/token", True),
        ("2001:db8::2", "http://[2001:db8::1]:8080/token", False),
        ("alarms.invalid:8080", "http://user:word@alarms.invalid:8080/", True),
        ("alarms.invalid:8080", ELSEWHERE, False),
    ],
)
def test_no_proxy_exempts_a_host_in_each_usual_spelling(
    monkeypatch, no_proxy, url, exempt
):
    monkeypatch.setenv("HTTP_PROXY", "http://127.0.0.1:9")
    monkeypatch.setenv("NO_PROXY", no_proxy)
    assert (_proxy_for(url) is None) == exempt
