"""Tell people of a run's changes, by mail, chat or SMS, through Apprise.

What each recipient has been told is remembered, and a message is the difference between
that and the present. So one that cannot be sent now is part of the next, and nothing
is lost. The URLs are secrets. Notices name a recipient by its place in the config.
"""

from __future__ import annotations

import logging
import os
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

from deformtasks.errors import DeformError
from deformtasks.site.loading import Site
from deformtasks.store import manifest
from deformtasks.store.files import digest
from deformtasks.store.lock import holding
from deformtasks.store.records import Record

from .connection import forget_stale_certificates
from .deadline import Attempt
from .state import site_state
from .wording import Letter, News, Told

if TYPE_CHECKING:
    from apprise import Apprise

logger = logging.getLogger(__name__)

_DEADLINE = 20.0  # seconds, for all recipients at once
_MESSAGE_TYPES = {"alarm": "failure", "warning": "warning", "ok": "success"}


class _Recipients(Record):
    """The content of `messages.json`: what each recipient has been `told`."""

    told: dict[str, Told] = {}


def deliver_and_log(site: Site, is_served: bool = False) -> None:
    """Do as `deliver` does for a `site` that maybe `is_served`, and log its notices."""
    for notice in deliver(site, is_served):
        logger.warning(notice)


def deliver(site: Site, is_served: bool = False) -> list[str]:
    """Send each recipient of `site` what is new to them, and return any notices.

    If it `is_served`, runs that do not come count as failing.
    """
    if not site.config.alarms.notify:
        return []
    try:
        with holding(site.output, 2 * _DEADLINE, "messages"):
            return _deliver(site, is_served)
    except (OSError, DeformError) as error:
        return [f"No message could be sent: {error}. The next run tries again."]


def _deliver(site: Site, is_served: bool) -> list[str]:
    entries, path = site.config.alarms.notify, site.output / "messages.json"
    # So little of a hash tells the URLs apart, and gives none away.
    hashes = [digest(entry)[:4] for entry in entries]
    keys = [f"{text}-{hashes[:n].count(text)}" for n, text in enumerate(hashes)]
    before = (_Recipients.load(path) or _Recipients()).told
    told = {key: before.get(key, Told()) for key in keys}
    current = manifest.latest(site.output)
    news = News(site, current, site_state(site.output, current, is_served))

    attempts = {}
    for key, entry in zip(keys, entries):
        if news.is_known_to(told[key]):
            continue
        if letter := news.letter(told[key]):
            attempts[key] = Attempt(partial(_send, entry, letter), _DEADLINE)
        else:
            told[key] = news.told
    notices = []
    for key, attempt in attempts.items():
        try:
            attempt.result()
            told[key] = news.told
        except DeformError as problem:
            notices.append(
                f"The message to entry {keys.index(key) + 1} of alarms.notify was not "
                f"sent ({problem}). The next run sends it."
            )
    if told != before:
        _Recipients(told=told).save(path)
    return notices


def unusable_urls(entries: Sequence[str]) -> list[str]:
    """Return a sentence for each of the `entries` that no message could be sent to."""
    problems = []
    for number, entry in enumerate(entries, 1):
        try:
            Attempt(partial(_sender, entry), _DEADLINE).result()
        except DeformError as problem:
            problems.append(f"Entry {number} of alarms.notify is unusable: {problem}.")
    return problems


def _sender(entry: str) -> Apprise:
    url = entry
    if entry.startswith("env:"):
        url = os.environ.get(entry.removeprefix("env:"), "").strip()
        if not url:
            raise DeformError(f"the variable {entry.removeprefix('env:')} is not set")
    # These libraries log hosts, paths and addresses, which would reach Prefect too.
    for name in ("apprise", "urllib3"):
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    from apprise import Apprise, AppriseAsset

    asset = AppriseAsset(app_id="deform", app_desc="deform", async_mode=False)
    sender = Apprise(asset=asset)
    if not sender.add(url):
        raise DeformError("Apprise does not understand its URL")
    return sender


def _send(entry: str, letter: Letter) -> None:
    forget_stale_certificates()
    was_sent = _sender(entry).notify(
        title=letter.title,
        body=letter.body,
        notify_type=_MESSAGE_TYPES[letter.level],
        body_format="text",
    )
    if not was_sent:
        raise DeformError("its server could not be reached, or refused it")
