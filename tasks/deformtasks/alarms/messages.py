"""Notify people of a run's changes, by mail, chat or SMS, through Apprise.

We store what each recipient has been told, and send what has changed since. So if a
message fails, the next one includes its content. The URLs are secrets, so notices refer
to an entry by its position in the config.
"""

from __future__ import annotations

import datetime as dt
import logging
from collections.abc import Mapping, Sequence
from functools import partial

from deformtasks.errors import DeformError
from deformtasks.site.loading import Site
from deformtasks.store import manifest
from deformtasks.store.files import digest
from deformtasks.store.lock import holding
from deformtasks.store.records import Record

from .channels import channels_of, length_limits_of, send
from .connection import as_the_user_connects
from .deadline import Attempt
from .state import site_state
from .wording import News, RecipientState

logger = logging.getLogger(__name__)

_DEADLINE = 20.0  # seconds, for all recipients at once


class _Recipients(Record):
    """The content of `messages.json`: what each recipient has been told.

    There is one key for each entry of `alarms.notify`. While one recipient of an entry
    cannot be reached, each of the others has its own key, `<entry key>/<number>`.
    """

    told: dict[str, RecipientState] = {}


def deliver_and_log(site: Site, served_since: dt.datetime | None = None) -> None:
    """Call `deliver`, and log its notices."""
    for notice in deliver(site, served_since):
        logger.warning(notice)


def deliver(site: Site, served_since: dt.datetime | None = None) -> list[str]:
    """Send each recipient what is new to them, and return notices of failures.

    `served_since` is as for `site_state`.
    """
    if not site.config.alarms.notify:
        return []
    try:
        with holding(site.output, 2 * _DEADLINE, "messages"):
            return _deliver(site, served_since)
    except (OSError, DeformError) as error:
        return [f"No message could be sent: {error}. The next run tries again."]


def _deliver(site: Site, served_since: dt.datetime | None) -> list[str]:
    entries, path = site.config.alarms.notify, site.output / "messages.json"
    # Four characters of the hash distinguish the URLs without revealing them.
    hashes = [digest(entry)[:4] for entry in entries]
    keys = [f"{text}-{hashes[:n].count(text)}" for n, text in enumerate(hashes)]
    # Keep the keys that this run's config lacks, so that a recipient who is added again
    # gets no message twice.
    before = (_Recipients.load(path) or _Recipients()).told
    told = dict(before)
    current = manifest.latest(site.output)
    news = News(site, current, site_state(site.output, current, served_since))

    waiting = {
        key: entry
        for key, entry in zip(keys, entries)
        if not news.is_known_to(told.get(key, RecipientState()))
    }
    with as_the_user_connects():
        problems = _send_to_all(waiting, news, told)
    for key in waiting.keys() - problems.keys():
        told[key] = news.told
        for own in _ahead_of_entry(key, told):
            del told[own]
    if told != before:
        _Recipients(told=told).save(path)
    return [
        f"The message to entry {keys.index(key) + 1} of alarms.notify was not sent "
        f"({problem}). The next run sends it."
        for key, problem in problems.items()
    ]


def _send_to_all(
    entries: Mapping[str, str], news: News, told: dict[str, RecipientState]
) -> dict[str, DeformError]:
    """Record in `told` who was reached, and return the errors by entry key."""
    problems = {}
    attempts = {}
    for key, entry in entries.items():
        of_entry = told.get(key, RecipientState())
        if not (news.has_news_for(of_entry) or _ahead_of_entry(key, told)):
            continue
        try:
            channels = Attempt(partial(channels_of, entry), _DEADLINE).result()
        except DeformError as problem:
            problems[key] = problem
            continue
        for number, channel in enumerate(channels):
            known = told.get(f"{key}/{number}", of_entry)
            if news.has_news_for(known):
                notification = news.notification(known, length_limits_of(channel))
                attempts[key, number] = Attempt(
                    partial(send, channel, notification), _DEADLINE
                )
    for (key, number), attempt in attempts.items():
        try:
            attempt.result()
            told[f"{key}/{number}"] = news.told
        except DeformError as problem:
            problems[key] = problem
    return problems


def _ahead_of_entry(key: str, told: Mapping[str, RecipientState]) -> list[str]:
    """The keys of an entry's recipients who were reached while another was not."""
    return [own for own in told if own.startswith(f"{key}/")]


def unusable_urls(entries: Sequence[str]) -> list[str]:
    """Return a sentence for each entry of `alarms.notify` that is unusable."""
    problems = []
    for number, entry in enumerate(entries, 1):
        try:
            Attempt(partial(channels_of, entry), _DEADLINE).result()
        except DeformError as problem:
            problems.append(f"Entry {number} of alarms.notify is unusable: {problem}.")
    return problems
